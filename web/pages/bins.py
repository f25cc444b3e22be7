"""One bin: where it has been seen, and what it may be."""

from collections.abc import Sequence

import pyarrow as pa

from mzlore.kb.bins.occurrence import CAUTION
from mzlore.kb.formats.columns import FLOAT, TEXT, table_of
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web import figures
from mzlore.web.layout import (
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
from mzlore.web.notices import collected_notices

CANDIDATES = 8
LEVELS = {1: "1, authentic standard", 2: "2, library match", 3: "3, class or candidate", 4: "4, formula only"}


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


def _title(own: Row) -> str:
    return f"Bin {own['bin']}: {own['name'] or 'unknown'}"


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
            + f", predicted by {row['reaction']}" * bool(row["predicted"]),
        )
        for row in store.structures.elucidation(f"bin {number}")[:CANDIDATES].to_pylist()
    ]
    return (
        Drawings(drawings) if drawings else Empty(f"None is stored. Run `mzlore elucidate --bin {number}`.")
    )


def bin_page(store: Store, number: int, size: str = "intensity", place: Place | None = None) -> Page:
    """`size` is intensity or frequency. Without a `place`, as in a report, every study is listed."""
    own = store.bins.get(number)
    number, spectrum = own["bin"], store.bins.spectrum(own["bin"])
    occurrence, hits = store.bins.occurrence(number, ("organ", "species")), rule_hits(store, spectrum)
    studies = store.bins.occurrence(number, "study").drop_columns(["studies", "raw_intensity"])
    studies = studies.filter(studies["detected"].cast(pa.bool_()))
    sunburst, peaks = _figures(occurrence, ("organ", "species"), size, spectrum)
    sizes = [
        Link(f"By {by}", url(f"/bin/{number}", size=by), by == size) for by in ("intensity", "frequency")
    ]
    facts = Facts.of(
        own | {"confidence": LEVELS.get(own["confidence"]), "artefact": own["artefact"] or None},
        *(
            "mz",
            "rt_s",
            "ri",
            "adduct",
            "polarity",
            "method",
            "studies",
            "confidence",
            "inchikey",
            "artefact",
        ),
    )
    downloads = [
        Links([Link("Download CSV", url(f"/api/bins/{number}/{what}", by=by, format="csv"))])
        for what, by in (("spectrum", None), ("occurrence", None), ("occurrence", "study"))
    ]
    unmeasured = (
        "`mzlore rules validate` measures a rule's precision." if hits["precision"].null_count else ""
    )
    similar = store.bins.similar(number).select(["bin", "name", "score", "mass_shift"])
    sections = [
        Section("", [facts]),
        Section("Where it has been seen", [sunburst, Links(sizes)], half=True),
        Section("Spectrum", [peaks, downloads[0]], half=True),
        Section(
            "Organs and species",
            [
                table(occurrence.drop_columns(["raw_intensity", "studies"]), "No study has looked for it."),
                downloads[1],
            ],
            CAUTION,
            half=True,
        ),
        Section(
            "Studies that detected it",
            [
                table(studies, "None.", {"study": lambda row: url("/study", name=row["study"])}, place),
                downloads[2],
            ],
            half=True,
        ),
        Section(
            "Rule hits", [table(hits, "Its spectrum meets no substructure rule.")], unmeasured, half=True
        ),
        Section(
            "Similar named bins",
            [table(similar, "No named bin has a like spectrum.", {"bin": bin_link, "name": bin_link})],
            half=True,
        ),
        *(
            [Section("Structure", [Drawings([Drawing(own["smiles"], own["name"] or "")])])]
            if own["smiles"]
            else []
        ),
        Section("Candidate structures", [_candidates(store, number)]),
    ]
    return Page(_title(own), sections)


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
