"""One bin: where it has been seen, and what it may be."""

from collections.abc import Sequence

import pyarrow as pa

from mzlore.kb.bins.occurrence import CAUTION
from mzlore.kb.formats.columns import FLOAT, TEXT, table_of
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web.parts import figures
from mzlore.web.parts.layout import (
    Block,
    Drawing,
    Drawings,
    Empty,
    Facts,
    Link,
    Links,
    Page,
    Place,
    Row,
    Section,
    bin_link,
    drawn,
    table,
    url,
)
from mzlore.web.parts.notices import collected_notices

CANDIDATES = 8
LEVELS = {1: "1, authentic standard", 2: "2, library match", 3: "3, class or candidate", 4: "4, formula only"}
_FACTS = ("mz", "rt_s", "ri", "adduct", "polarity", "method", "studies", "confidence", "inchikey", "artefact")


def rule_hits(store: Store, spectrum: Spectrum) -> pa.Table:
    """The default rules that a spectrum meets, with their precision in the newest validation."""
    rules, precision = store.rules.show().to_pylist(), store.rules.precision()
    met: list[pa.ChunkedArray] = []
    if rules:
        with collected_notices():  # that a GC spectrum has no precursor is no news
            met = store.rules.scan([spectrum], matrix=True).columns[-len(rules) :]
    hits = [
        rule | {"rule": rule["name"], "precision": precision.get(rule["name"])}
        for rule, column in zip(rules, met, strict=True)
        if column[0].as_py()
    ]
    return table_of(hits, rule=TEXT, kind=TEXT, mass=FLOAT, precision=FLOAT)


def _title(summary: Row) -> str:
    return f"Bin {summary['bin']}: {summary['name'] or 'unknown'}"


def _figures(
    occurrence: pa.Table, rings: Sequence[str], size: str, spectrum: Spectrum
) -> tuple[Block, Block]:
    return (
        drawn(figures.sunburst(occurrence, rings, size), "It is in no biological sample of a current study."),
        drawn(
            figures.spectrum(spectrum, "The consensus over its studies."), "No spectrum was recorded for it."
        ),
    )


def _candidates(store: Store, number: int) -> Block:
    drawings = [
        Drawing(
            row["smiles"],
            f"{row['rank']}. {row['name'] or row['inchikey'] or row['formula']}",
            f"{row['formula']}, score {row['score']:.2f}"
            + f", predicted by {row['reaction']}" * bool(row["predicted"])
            + f"; assumes that {row.get('assumed')}" * bool(row.get("assumed")),
        )
        for row in store.structures.elucidation(f"bin {number}")[:CANDIDATES].to_pylist()
    ]
    return (
        Drawings(drawings) if drawings else Empty(f"None is stored. Run `mzlore elucidate --bin {number}`.")
    )


def _facts(summary: Row) -> Facts:
    worded = {"confidence": LEVELS.get(summary["confidence"]), "artefact": summary["artefact"] or None}
    return Facts.of(summary | worded, *_FACTS)


def _download(number: int, what: str, by: str | None = None) -> Links:
    return Links([Link("Download CSV", url(f"/api/bins/{number}/{what}", by=by, format="csv"))])


def _size_links(number: int, size: str) -> Links:
    return Links(
        [Link(f"By {by}", url(f"/bin/{number}", size=by), by == size) for by in ("intensity", "frequency")]
    )


def _organs_section(number: int, occurrence: pa.Table) -> Section:
    rows = table(occurrence.drop_columns(["raw_intensity", "studies"]), "No study has looked for it.")
    return Section("Organs and species", [rows, _download(number, "occurrence")], CAUTION, half=True)


def _studies_section(store: Store, number: int, place: Place | None) -> Section:
    studies = store.bins.occurrence(number, "study").drop_columns(["studies", "raw_intensity"])
    studies = studies.filter(studies["detected"].cast(pa.bool_()))
    rows = table(studies, "None.", {"study": lambda row: url("/study", name=row["study"])}, place)
    return Section("Studies that detected it", [rows, _download(number, "occurrence", "study")], half=True)


def _rules_section(store: Store, spectrum: Spectrum) -> Section:
    hits = rule_hits(store, spectrum)
    note = "`mzlore rules validate` measures a rule's precision." if hits["precision"].null_count else ""
    return Section("Rule hits", [table(hits, "Its spectrum meets no substructure rule.")], note, half=True)


def _similar_section(store: Store, number: int) -> Section:
    similar = store.bins.similar(number).select(["bin", "name", "score", "mass_shift"])
    rows = table(similar, "No named bin has a like spectrum.", {"bin": bin_link, "name": bin_link})
    return Section("Similar named bins", [rows], half=True)


def bin_page(store: Store, number: int, size: str = "intensity", place: Place | None = None) -> Page:
    """`size` is intensity or frequency. Without a `place`, as in a report, every study is listed."""
    summary = store.bins.get(number)
    number = summary["bin"]  # a merged bin's number leads to the bin that remains
    spectrum = store.bins.spectrum(number)
    occurrence = store.bins.occurrence(number, ("organ", "species"))
    sunburst, peaks = _figures(occurrence, ("organ", "species"), size, spectrum)
    sections = [
        Section("", [_facts(summary)]),
        Section("Where it has been seen", [sunburst, _size_links(number, size)], half=True),
        Section("Spectrum", [peaks, _download(number, "spectrum")], half=True),
        _organs_section(number, occurrence),
        _studies_section(store, number, place),
        _rules_section(store, spectrum),
        _similar_section(store, number),
    ]
    if summary["smiles"]:
        sections.append(Section("Structure", [Drawings([Drawing(summary["smiles"], summary["name"] or "")])]))
    sections.append(Section("Candidate structures", [_candidates(store, number)]))
    return Page(_title(summary), sections)


def bin_plot(store: Store, number: int, occurrence: pa.Table, size: str = "intensity") -> Page:
    """The sunburst of a table from `Bins.occurrence`, and the spectrum."""
    rings = occurrence.column_names[: occurrence.column_names.index("samples")]
    rings = ["organ", "species"] if rings == ["species", "organ"] else rings
    sunburst, peaks = _figures(occurrence, rings, size, store.bins.spectrum(number))
    sections = [
        Section("Where it has been seen", [sunburst], half=True),
        Section("Spectrum", [peaks], half=True),
    ]
    return Page(_title(store.bins.get(number)), sections, CAUTION)
