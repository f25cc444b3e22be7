"""One bin: where it has been seen, and what it may be."""

from collections.abc import Sequence

import pyarrow as pa

from mzlore.kb.bins.occurrence import CAUTION
from mzlore.kb.relatives.dossier import Dossier
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web.parts import figures
from mzlore.web.parts.deciding import decision_sections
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
    Statements,
    bin_link,
    drawn,
    table,
    url,
)

CANDIDATES, LISTED = 8, 12
DRAWN_FROM = 0.2  # an analogue's probability
LEVELS = {1: "1, authentic standard", 2: "2, library match", 3: "3, class or candidate", 4: "4, formula only"}
_FACTS = ("mz", "rt_s", "ri", "adduct", "polarity", "method", "studies", "confidence", "inchikey", "artefact")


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


def _candidates(dossier: Dossier) -> Block:
    drawings = [
        Drawing(
            row["smiles"],
            f"{row['rank']}. {row['name'] or row['inchikey'] or row['formula']}",
            f"{row['formula']}, score {row['score']:.2f}"
            + f", predicted by {row['reaction']}" * bool(row["predicted"])
            + f"; assumes that {row.get('assumed')}" * bool(row.get("assumed")),
        )
        for row in dossier.candidates[:CANDIDATES].to_pylist()
    ]
    return (
        Drawings(drawings)
        if drawings
        else Empty(f"None is stored. Run `mzlore elucidate --bin {dossier.subject.bin}`.")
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


def _studies_section(number: int, studies: pa.Table, place: Place | None) -> Section:
    studies = studies.drop_columns(["studies", "raw_intensity"])
    studies = studies.filter(studies["detected"].cast(pa.bool_()))
    rows = table(studies, "None.", {"study": lambda row: url("/study", name=row["study"])}, place)
    return Section("Studies that detected it", [rows, _download(number, "occurrence", "study")], half=True)


def _answer_sections(dossier: Dossier) -> list[Section]:
    findings = Statements([(finding.topic, finding.text) for finding in dossier.answer])
    steps = Statements([(f"{at}.", step) for at, step in enumerate(dossier.next_steps, 1)])
    return [Section("In short", [findings], half=True), Section("What to do next", [steps], half=True)]


def _identity_sections(dossier: Dossier) -> list[Section]:
    """Those that have anything to show."""
    ions = dossier.ions.drop_columns(["compound"])
    claims = dossier.claims.select(
        ["claim", "name", "source", "confidence", "probability", "status", "evidence"]
    )
    sections = [Section("Ions of its compound", [table(ions, "", {"bin": bin_link})])] * (len(ions) > 1)
    sections += [Section("Claims", [table(claims, "", limit=LISTED)])] * bool(len(claims))
    formulas = Section(
        "Formulas", [table(dossier.formulas, "")], "The best first. The score is no probability."
    )
    return sections + [formulas] * bool(len(dossier.formulas))


def _substructure_sections(dossier: Dossier) -> list[Section]:
    learned = table(
        dossier.substructures,
        "None can be told. They are learned from a library with structures.",
        limit=LISTED,
    )
    hits = table(dossier.rules.drop_columns(["measured_on"]), "Its spectrum meets no substructure rule.")
    sources = " and ".join(dict.fromkeys(filter(None, dossier.rules["measured_on"].to_pylist())))
    note = f"Precision is the share of the compounds with this hit that have the substructure, by {sources}."
    note += " A hit on a very low peak may be noise."
    return [Section("Likely substructures", [learned]), Section("Rule hits", [hits], note if sources else "")]


def _analogues_section(analogues: pa.Table) -> Section:
    rows = analogues.drop_columns(["query", "rank", "inchikey", "smiles"])
    listed = table(
        rows, "No library record or named bin has a like spectrum.", {"bin": bin_link, "name": bin_link}
    )
    drawings = [
        Drawing(
            row["smiles"],
            row["name"] or "",
            f"{row['probability']:.0%}; {row['change'] or 'no known change'}",
        )
        for row in analogues.to_pylist()
        if row["smiles"] and row["probability"] >= DRAWN_FROM
    ]
    note = "Probability is the chance of being close in structure. The shift is this bin less the analogue."
    return Section("Analogues", [listed, *[Drawings(drawings)] * bool(drawings)], note if len(rows) else "")


def bin_page(store: Store, number: int, size: str = "intensity", place: Place | None = None) -> Page:
    """`size` is intensity or frequency. Without a `place`, as in a report, every study is listed."""
    dossier = store.bins.dossier(number)
    number = dossier.subject.bin  # a merged bin's number leads to the bin that remains
    summary = store.bins.get(number)
    sunburst, peaks = _figures(dossier.occurrence, ("organ", "species"), size, dossier.spectrum)
    sections = [Section("", [_facts(summary)]), *_answer_sections(dossier), *decision_sections(store, number)]
    if summary["smiles"]:
        sections.append(Section("Structure", [Drawings([Drawing(summary["smiles"], summary["name"] or "")])]))
    sections += [
        Section("Where it has been seen", [sunburst, _size_links(number, size)], half=True),
        Section("Spectrum", [peaks, _download(number, "spectrum")], half=True),
        _organs_section(number, dossier.occurrence),
        _studies_section(number, dossier.studies, place),
        *_identity_sections(dossier),
        *_substructure_sections(dossier),
        _analogues_section(dossier.analogues),
        Section("Candidate structures", [_candidates(dossier)]),
    ]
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
