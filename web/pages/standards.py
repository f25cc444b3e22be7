"""The report of a library build: each compound's chromatogram, isotopes and spectrum."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.library.findings import CandidatePeak, Finding, Status
from mzlore.kb.spectra import Spectrum
from mzlore.web.parts import figures
from mzlore.web.parts.figures import BLUE, GREY, ORANGE, RT_AXIS, Attributes, Figure, plain
from mzlore.web.parts.layout import Block, Empty, Page, Section, table

FIGURE_PIXELS, DRAWN_PEAKS = 260, 4
INK, FLANK_S = "#22303c", 60
_ORDER = (Status.REVIEW, Status.NOT_FOUND, Status.ADDED)


def _layout(x: str, y: str) -> Attributes:
    axes = {"xaxis": x, "yaxis": y}
    return {axis: {"title": {"text": text}, "automargin": True} for axis, text in axes.items()} | {
        "height": FIGURE_PIXELS
    }


def chromatogram(finding: Finding) -> Figure:
    """The compound's traces, with the number of each candidate peak."""
    data: list[Attributes] = [
        {"type": "scatter", "mode": "lines", "name": plain(f"{trace.signal} in {trace.run}")}
        | {"x": trace.rt_s.tolist(), "y": trace.intensity.tolist(), "line": {"width": 1.3}}
        for trace in finding.chromatograms
    ]
    marks = [
        {"x": peak.rt_s, "y": _top(finding, peak), "text": str(peak.number), "ax": 0}
        | {"font": {"color": ORANGE if peak.number in finding.chosen else INK}, "arrowcolor": GREY}
        | {"ay": -18 - 14 * (peak.number % 2), "arrowwidth": 1, "arrowhead": 0}  # neighbours take turns
        for peak in finding.peaks
    ]
    layout: Attributes = _layout(RT_AXIS, "Intensity (counts)") | {"annotations": marks, "showlegend": True}
    if finding.peaks and finding.chromatograms:
        layout["xaxis"]["range"] = _around_peaks(finding)
    return Figure("Chromatogram, with the candidate peaks numbered.", data, layout)


def _around_peaks(finding: Finding) -> list[float]:
    """In a whole run of an hour, the numbers of close peaks would cover each other."""
    times = np.concatenate([trace.rt_s for trace in finding.chromatograms])
    apexes = [peak.rt_s for peak in finding.peaks]
    return [
        max(min(apexes) - FLANK_S, float(times.min(initial=min(apexes)))),
        min(max(apexes) + FLANK_S, float(times.max(initial=max(apexes)))),
    ]


def _top(finding: Finding, peak: CandidatePeak) -> float:
    traces = [trace for trace in finding.chromatograms if trace.run == peak.run]
    return max((float(np.interp(peak.rt_s, t.rt_s, t.intensity)) for t in traces), default=peak.height)


def isotopes(peak: CandidatePeak) -> Figure:
    series = ("measured", peak.isotopes, BLUE), ("from the formula", peak.expected_isotopes, GREY)
    data: list[Attributes] = [
        {"type": "bar", "name": name, "x": ["M", "M+1", "M+2"], "marker": {"color": colour}}
        | {"y": [100, *(round(100 * ratio, 2) for ratio in ratios)]}
        for name, ratios, colour in series
    ]
    return Figure(
        f"Isotopes of peak {peak.number}, {peak.adduct}.", data, _layout("", "Relative intensity (%)")
    )


def _spectra(peak: CandidatePeak) -> list[Figure]:
    """Each record's spectrum over the raw scan that it was cleaned from."""
    drawn = []
    for record in (record for record in peak.records if len(record.peak_mz)):
        pairs = [pair.split(":") for pair in dict(record.fields).get("raw spectrum", "").split()]
        raw = Spectrum(*np.array(pairs, float).reshape(-1, 2).T)
        energy = f" at energy {record.collision_energy}" if record.collision_energy else ""
        caption = f"Spectrum of peak {peak.number}, {record.adduct or peak.adduct}{energy}."
        kept = Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz)
        figure = figures.mirror(kept, raw, ("kept", "raw"), caption)
        drawn.append(replace(figure, layout=figure.layout | {"height": FIGURE_PIXELS + 60}))
    return drawn


def finding_sections(finding: Finding) -> list[Section]:
    """The chromatogram and the candidates, and then the evidence of the chosen or tallest peaks."""
    rows = [asdict(replace(peak, records=[])) | {"peak": peak.number} for peak in finding.peaks]
    peaks = table_of(
        rows, peak=INT, rt_s=FLOAT, ri=FLOAT, adduct=TEXT, mz=FLOAT, height=FLOAT, run=TEXT, note=TEXT
    )
    traced: Block = (
        chromatogram(finding) if finding.chromatograms else Empty("No run has a signal of its mass.")
    )
    draft = f", draft {finding.draft}" if finding.draft else ""
    title = f"{finding.name}: {finding.status.value}{draft}"
    sections = [Section(title, [traced, table(peaks, "No candidate peak.")], finding.reason)]
    tallest = sorted(finding.peaks, key=lambda peak: (bool(peak.note), -peak.height))[:DRAWN_PEAKS]
    numbers = finding.chosen or sorted(peak.number for peak in tallest if finding.status == Status.REVIEW)
    for peak in (finding.peaks[number - 1] for number in numbers):
        spectra: Sequence[Block] = _spectra(peak) or [Empty("It has no MS/MS spectrum.")]
        place = f"Peak {peak.number} at {peak.rt_s:.1f} s"
        note = "" if peak.isotopes else "No isotope peaks were measured."
        sections.append(Section(f"{place}: spectra", spectra, note, half=True))
        if peak.isotopes:
            sections.append(Section(f"{place}: isotopes", [isotopes(peak)], half=True))
    return sections


def findings_page(title: str, findings: Sequence[Finding]) -> Page:
    """Those that need a person come first."""
    findings = sorted(findings, key=lambda finding: _ORDER.index(finding.status))
    rows = [
        {"name": f.name, "status": f.status.value, "draft": f.draft, "reason": f.reason} for f in findings
    ]
    overview = table(
        table_of(rows, name=TEXT, status=TEXT, draft=INT, reason=TEXT), "No compound waits for review."
    )
    sections = [section for finding in findings for section in finding_sections(finding)]
    counts = Counter(finding.status.value for finding in findings)
    subtitle = ", ".join(f"{count} {status}" for status, count in counts.items())
    return Page(title, [Section("Compounds", [overview]), *sections], subtitle)
