"""The measured evidence on a bin's page: each claim beside its reference, and the peak shapes."""

from collections import Counter
from collections.abc import Sequence

from mzlore.kb.bins.peak_shapes import PeakShape, PeakShapes
from mzlore.kb.naming.evidence import ClaimedCompound, Reference
from mzlore.kb.spectra import Spectrum
from mzlore.web.parts import figures
from mzlore.web.parts.layout import (
    Block,
    Columns,
    Drawing,
    Drawings,
    Empty,
    Facts,
    Link,
    Section,
    Statements,
    drawn,
    is_tentative,
    shown,
    url,
)

_STANDING = {
    "names the bin": "Named",
    "agrees": "Agrees",
    "conflicts": "Conflicting claim",
    "isomer": "Isomer of",
    "candidate": "Only a candidate",
    "rejected": "Rejected",
    "rejects": "Rejected",
}
LOOKED_UP = "No claim rests on this record: it was looked up by its InChIKey, and may be of a stereoisomer."
MARGIN = "The margin is the score's lead over the next compound."
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
_PLOT_PIXELS, _LEGEND_ROW_PIXELS = 360, 14


def _sources(claimed: ClaimedCompound) -> str:
    counts = Counter(claimed.claims["source"].to_pylist())
    return ", ".join(
        source + (f" ({count} claims)" if source == "curator" else f" ({count} studies)") * (count > 1)
        for source, count in counts.items()
    )


def retention_in_words(claimed: ClaimedCompound) -> str:
    if not (measured := claimed.retention):
        return "not compared"
    within = "within" if abs(measured.error) <= measured.limit else "beyond"
    return f"{measured.error:+z.1f} {measured.unit}, {within} the limit of {measured.limit:.1f}"


def _facts(claimed: ClaimedCompound) -> Facts:
    chances = [chance for chance in claimed.claims["probability"].to_pylist() if chance is not None]
    facts = [("claimed by", Link(_sources(claimed)))]
    facts += [("probability", Link(shown(max(chances), "probability")))] if chances else []
    facts += [("retention error", Link(retention_in_words(claimed)))]
    if claimed.mass_error_ppm is not None:
        facts.append(("mass error", Link(f"{claimed.mass_error_ppm:+z.1f} ppm")))
    if claimed.study:
        facts.append(("best hit in", Link(claimed.study, url("/study", name=claimed.study))))
    if reference := claimed.reference:
        address = url("/library/record", name=reference.library, id=reference.record.id)
        facts.append(("reference", Link(f"{reference.library}, record {reference.record.id}", address)))
        own = Facts.of({"ri": reference.record.ri, "rt_s": reference.record.rt_s}, "ri", "rt_s")
        where = "" if claimed.retention or reference.record.ri else ", in its own method"
        facts += [(f"the record's {name}{where}", value) for name, value in own.facts]
    if not claimed.smiles:
        inchikey = next(filter(None, claimed.claims["inchikey"].to_pylist()), None)
        facts.append(("structure", Link(f"none to draw; {inchikey}" if inchikey else "none was given")))
    return Facts(facts)


def _mirror(spectrum: Spectrum, reference: Reference | None) -> Block:
    if not reference:
        return Empty("No library has a spectrum of this compound to compare.")
    record = reference.record
    theirs = Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz)
    if not len(spectrum) or not len(theirs):
        return Empty(f"The {'record' if len(spectrum) else 'bin'} has no spectrum to compare.")
    caption = "The bin above, and the library's record below."
    caption += f" {LOOKED_UP}" * (not reference.is_hit)
    return figures.mirror(spectrum, theirs, ("this bin", record.name or f"record {record.id}"), caption)


def _claim_section(claimed: ClaimedCompound, spectrum: Spectrum) -> Section:
    first = claimed.claims[:1].to_pylist()[0]
    hit = max(claimed.claims.to_pylist(), key=lambda claim: claim["probability"] or 0)
    beside: list[Block] = [Drawings([Drawing(claimed.smiles, "")])] if claimed.smiles else []
    beside += [_facts(claimed)]
    beside += [Statements([("Evidence", hit["evidence"])])] * (hit["evidence"] not in ("", "source"))
    mirror = _mirror(spectrum, claimed.reference)
    blocks = [*beside, mirror] if isinstance(mirror, Empty) else [Columns(beside, [mirror])]
    doubtful = first["status"] == "names the bin" and is_tentative(hit)
    return Section(f"{'Tentative name' if doubtful else _STANDING[first['status']]}: {first['name']}", blocks)


def claim_sections(compounds: Sequence[ClaimedCompound], spectrum: Spectrum) -> list[Section]:
    return [_claim_section(claimed, spectrum) for claimed in compounds]


def _overlay(shapes: Sequence[PeakShape], labels: Sequence[str], caption: str) -> figures.Figure:
    data = [
        figures.scatter(shape.rt_s, 100 * shape.intensity / shape.intensity.max(), "lines", label)
        for shape, label in zip(shapes, labels, strict=True)
    ]
    layout = figures.axes(figures.RT_AXIS, "Height (% of its own apex)", showlegend=True, legend=_LEGEND)
    layout["height"] = _PLOT_PIXELS + _LEGEND_ROW_PIXELS * len(shapes)
    return figures.Figure(caption, data, layout)


def chromatogram_sections(shapes: PeakShapes) -> list[Section]:
    studies, ions = shapes.across_studies, shapes.of_ions
    caption = "Its best sample in each of the newest studies, at that run's own times."
    across = drawn(
        _overlay(studies, [shape.study for shape in studies], caption),
        "No study has a peak shape of it. Imported tables have none.",
    )
    sections = [Section("Chromatograms across studies", [across], half=len(ions) > 1)]
    if len(ions) > 1:
        labels = [f"{shape.mz:.4f} {shape.ion or ''}" for shape in ions]
        caption = f"In {ions[0].study}, each in its best sample. Ions of one compound have one shape."
        sections.append(Section("Do its ions elute together?", [_overlay(ions, labels, caption)], half=True))
    return sections
