"""One bin: what it is or may be, the evidence for that, and where it has been seen."""

from collections.abc import Sequence

import pyarrow as pa

from mzlore.kb.bins.occurrence import CAUTION
from mzlore.kb.naming.evidence import ClaimedCompound
from mzlore.kb.relatives.dossier import Dossier
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web.pages.evidence import MARGIN, chromatogram_sections, claim_sections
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
    bin_title,
    drawn,
    table,
    url,
)

CANDIDATES, LISTED, COMPARED = 8, 12, 4
DRAWN_FROM = 0.2  # an analogue's probability
LEVELS = {
    1: "1, authentic standard",
    2: "2, by its spectrum",
    3: "3, class or candidate",
    4: "4, formula only",
}
_FACTS = (
    "mz",
    "quant_ion",
    "rt_s",
    "ri",
    "ion",
    "neutral_mass",
    "polarity",
    "method",
    "studies",
    "confidence",
    "probability",
    "inchikey",
    "binbase_ids",
    "background",
)
_TABS = {
    "Spectrum": "Spectrum",
    "Chromatograms across studies": "Chromatograms",
    "Ions of its compound": "Ions",
    "Claims": "Claims",
    "Likely substructures": "Substructures",
    "Analogues": "Analogues",
    "Organs and species": "Occurrence",
}


def _figures(
    occurrence: pa.Table, rings: Sequence[str], size: str, spectrum: Spectrum
) -> tuple[Block, Block]:
    unlabelled = len(occurrence) and all(occurrence[ring].null_count == len(occurrence) for ring in rings)
    return (
        Empty(f"No sample sheet gives its samples' {' or '.join(rings)}.")
        if unlabelled
        else drawn(
            figures.sunburst(occurrence, rings, size), "It is in no biological sample of a current study."
        ),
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
    is_gc = summary["kind"] == "gc"
    worded = {
        "mz": None if is_gc else summary["mz"],
        "quant_ion": f"m/z {summary['mz']:g}" if is_gc and summary["mz"] else None,
        "ion": summary["ion"] or summary["adduct"],
        "confidence": LEVELS.get(summary["confidence"]),
        "background": summary["background"] or ("marked as an artefact" if summary["artefact"] else None),
    }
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


def _ions_section(number: int, ions: pa.Table, limit: int | None) -> Section:
    """Adducts first, then fragments, and isotopes last."""
    labels = [label or "" for label in ions["ion"].to_pylist()]
    order = sorted(range(len(ions)), key=lambda at: (at > 0, "isotope" in labels[at], labels[at][:1] != "["))
    rows = table(
        ions.drop_columns(["compound", "neutral_mass"]).take(order), "", {"bin": bin_link}, limit=limit
    )
    every = Links([Link("All ions", url(f"/bin/{number}", every=True) + "#at-ions-of-its-compound")])
    return Section("Ions of its compound", [rows, *[every] * (len(ions) > (limit or len(ions)))])


def _identity_sections(dossier: Dossier, limit: int | None) -> list[Section]:
    """Those that have anything to show."""
    number = dossier.subject.bin
    claims = dossier.claims.select(
        ["claim", "name", "status", "source", "study", "confidence", "probability", "evidence"]
    )
    listed = table(claims, "", {"study": lambda row: url("/study", name=row["study"])}, limit=limit)
    every = Links([Link("All claims", url(f"/bin/{number}", every=True) + "#at-claims")])
    sections = [_ions_section(number, dossier.ions, limit)] if len(dossier.ions) > 1 else []
    note = "Each name that an imported table (sheet), a library search or a curator gave it."
    note += f" {MARGIN}" * any("margin" in (evidence or "") for evidence in claims["evidence"].to_pylist())
    blocks = [listed, *[every] * (len(claims) > (limit or len(claims)))]
    return sections + [Section("Claims", blocks, note)] * bool(len(claims))


def _formula_sections(formulas: pa.Table, compounds: Sequence[ClaimedCompound]) -> list[Section]:
    if not len(formulas):
        return []
    note = "Worked out without regard to any name, the best first. The score is no probability."
    record = compounds[0].reference.record if compounds and compounds[0].reference else None
    if record and record.formula and record.formula not in formulas["formula"].to_pylist():
        note += f" The library gives {record.formula} for {record.name}, which is not among these."
    return [Section("Formulas", [table(formulas, "")], note)]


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


def _analogue_link(row: Row) -> str | None:
    return (
        url("/library/record", name=row["library"], id=row["record"]) if row.get("record") else bin_link(row)
    )


def _analogues_section(number: int, analogues: pa.Table) -> Section:
    rows = analogues.drop_columns(["query", "rank", "inchikey", "smiles"])
    listed = table(
        rows,
        "No library record or named bin has a like spectrum.",
        {"bin": bin_link, "name": _analogue_link, "record": _analogue_link},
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
    return Section(
        "Analogues",
        [
            listed,
            *[Drawings(drawings)] * bool(drawings),
            Links([Link("Browse the network from here", url("/network", bin=number))]),
        ],
        note if len(rows) else "",
    )


def _without_gaps(sections: Sequence[Section]) -> list[Section]:
    """Sections that have nothing to show become a line each, at the end."""
    filled = [section for section in sections if not isinstance(section.blocks[0], Empty)]
    lacking = [(part.title, first.text) for part in sections if isinstance(first := part.blocks[0], Empty)]
    return filled + [Section("Not known", [Statements(lacking)])] * bool(lacking)


def bin_page(
    store: Store, number: int, size: str = "intensity", place: Place | None = None, every: bool = False
) -> Page:
    """`size` is intensity or frequency. Without a `place`, as in a report, every study is listed.

    With `every`, so are all ions and claims.
    """
    dossier = store.bins.dossier(number)
    number = dossier.subject.bin  # a merged bin's number leads to the bin that remains
    summary = store.bins.get(number)
    sunburst, peaks = _figures(dossier.occurrence, ("organ", "species"), size, dossier.spectrum)
    sections = [Section("", [_facts(summary)]), *_answer_sections(dossier), *decision_sections(store, number)]
    compounds = store.bins.evidence(number, top=COMPARED)
    claimed = claim_sections(compounds, dossier.spectrum)
    from_spectrum = [*_substructure_sections(dossier), _analogues_section(number, dossier.analogues)]
    detail = [
        Section("Spectrum", [peaks, _download(number, "spectrum")], half=True),
        Section("Where it has been seen", [sunburst, _size_links(number, size)], half=True),
        *chromatogram_sections(store.bins.peak_shapes(number)),
        *_identity_sections(dossier, LISTED if place and not every else None),
        *_formula_sections(dossier.formulas, compounds),
        *(from_spectrum if len(dossier.spectrum) else ()),
        Section("Candidate structures", [_candidates(dossier)]),
        _organs_section(number, dossier.occurrence),
        _studies_section(number, dossier.studies, place),
    ]
    detail = _without_gaps(detail)
    tabs = [Link(_TABS[part.title], f"#at-{part.anchor}") for part in detail if part.title in _TABS]
    tabs.append(Link("Network", url("/network", bin=number)))
    return Page(bin_title(summary), [*sections, *claimed, *detail], tabs=tabs)


def bin_plot(store: Store, number: int, occurrence: pa.Table, size: str = "intensity") -> Page:
    """The sunburst of a table from `Bins.occurrence`, and the spectrum."""
    rings = occurrence.column_names[: occurrence.column_names.index("samples")]
    rings = ["organ", "species"] if rings == ["species", "organ"] else rings
    sunburst, peaks = _figures(occurrence, rings, size, store.bins.spectrum(number))
    sections = [
        Section("Where it has been seen", [sunburst], half=True),
        Section("Spectrum", [peaks], half=True),
    ]
    return Page(bin_title(store.bins.get(number)), sections, CAUTION)
