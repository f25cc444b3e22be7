"""Whether a study went well: in words first, and then the figures behind them."""

import numpy as np

from mzlore.kb.formats.columns import POLARITY_NAMES, floats
from mzlore.kb.health.drift import LEAST_RETENTION_LIMIT_S, MASS_LIMIT_PPM
from mzlore.kb.health.records import Health
from mzlore.web.parts import health_figures
from mzlore.web.parts.figures import Attributes, Figure
from mzlore.web.parts.layout import Link, Links, Place, Section, Verdict, Verdicts, table, url

_TONES = {"look": "warning", "fine": "good", "not checked": "quiet"}
_JOINING = "Joined features found a bin that another study made. Doubtful ones fit a second bin too."


def _verdicts(health: Health) -> Section:
    count = len(health.problems)
    title = {0: "Nothing looks wrong", 1: "One thing needs a look"}.get(count, f"{count} things need a look")
    if unchecked := len({check.topic for check in health.checks if check.verdict == "not checked"}):
        topics = len({check.topic for check in health.checks})
        title += f"{';' if count else ', but'} {unchecked} of {topics} checks could not be made"
    verdicts = [
        Verdict(check.topic, check.text, _TONES[check.verdict], check.verdict) for check in health.checks
    ]
    return Section(title, [Verdicts(verdicts)])


def _around_zero(health: Health, column: str, least: float) -> Attributes:
    """The axis spans at least what would matter, so that a harmless scatter looks small."""
    reach = 1.15 * max(least, np.nanmax(np.abs(floats(health.runs, column)), initial=0))
    return {"range": [-reach, reach]}


def _drift_figures(health: Health) -> dict[str, Figure]:
    signal = floats(health.runs, "signal")
    return {
        title: health_figures.along_injections(health.runs, column, axis, caption, scale)
        for title, column, axis, caption, scale in (
            (
                "Signal",
                "signal",
                "Signal (1 is the median run)",
                "Each run's median ratio to the features' usual heights.",
                {"range": [0, 1.15 * max(1.5, np.nanmax(signal, initial=0))]},
            ),
            (
                "Mass drift",
                "mass_shift_ppm",
                "Mass shift (ppm)",
                "Each run's median shift from the other runs. An error that all share does not show.",
                _around_zero(health, "mass_shift_ppm", MASS_LIMIT_PPM),
            ),
            (
                "Retention drift",
                "retention_shift_s",
                "Retention shift (s)",
                "Each run's median shift from the other runs, before alignment.",
                _around_zero(health, "retention_shift_s", LEAST_RETENTION_LIMIT_S),
            ),
        )
    }


def _chromatogram_sections(health: Health) -> list[Section]:
    signs = sorted({trace.polarity for trace in health.chromatograms}, reverse=True)
    return [
        Section(
            "Total ion chromatograms"
            + f", {POLARITY_NAMES.get(sign, 'of unknown polarity')}" * (len(signs) > 1),
            [health_figures.total_ions([t for t in health.chromatograms if t.polarity == sign], health.runs)],
        )
        for sign in signs
    ]


def health_sections(health: Health, place: Place | None = None) -> list[Section]:
    """A figure without data is left out, since the verdicts say why it has none."""
    figures = _drift_figures(health) | {"QC variation": health_figures.qc_histogram(health.qc_variation)}
    figures["Principal components, by group"] = health_figures.principal_components(health, "group")
    if len(health.runs["batch"].unique()) > 1:
        figures["Principal components, by batch"] = health_figures.principal_components(health, "batch")
    runs = health.runs.drop_columns(["pc1", "pc2"]).sort_by(
        [("stands_out", "ascending"), ("order", "ascending")]
    )
    download = Links([Link("Download CSV", url("/api/study/health/runs", name=health.study, format="csv"))])
    return [
        _verdicts(health),
        *_chromatogram_sections(health),
        *(Section(title, [figure], half=True) for title, figure in figures.items() if figure.data),
        Section("Background", [table(health.background, "No feature is flagged as background.")], half=True),
        Section("Joining the bins", [table(health.joining, "")], _JOINING),
        Section(
            "Each run",
            [table(runs, "It has no samples.", place=place), download],
            "Those that need a look come first. They are red in every figure, whichever check found them.",
        ),
    ]
