"""Which table of a library a file holds, and what its columns are."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.tables import MISSING, Row, Sheet, find_sheet, read_grids
from mzlore.kb.formats.text import plain_key

_ALIASES = {
    "name": "compoundname metabolitename metabolite compound analyte analytename moleculename molecule "
    "precursorname standard chemicalname",
    "id": "labid compoundid libraryid standardid metaboliteid identifier accession",
    "precursor_mz": "precursor precursorion precursormass parentmz ionmz q1",
    "neutral_mass": "exactmass monoisotopicmass monoisotopicweight monoisotopicmolecularweight accuratemass",
    "mz": "theoreticalmz expectedmz calculatedmz observedmz measuredmz accuratemz",
    "mass": "massda",
    "mz_positive": "mzpos posmz positivemz",
    "mz_negative": "mzneg negmz negativemz",
    "adduct": "precursortype precursoradduct ionizationform ionisationform ionform iontype ionspecies ion",
    "polarity": "ionmode ionizationmode ionisationmode mode",
    "charge": "z precursorcharge",
    "formula": "molecularformula empiricalformula chemicalformula sumformula neutralformula moleculeformula",
    "smiles": "isomericsmiles canonicalsmiles smilesstd",
    "inchi": "inchistd",
    "inchikey": "inchikeystd",
    "ri": "retentionindex kovats kovatsindex",
    "chromatography": "column lccolumn method lcmethod",
    "collision_energy": "ce energy",
    "peaks": "spectrum spectra msms ms2 msmsspectrum ms2spectrum eispectrum peaklist",
    "fragment_mz": "productmz fragment",
    "intensity": "relativeintensity abundance",
}
COLUMNS = {column: tuple(aliases.split()) for column, aliases in _ALIASES.items()}
MASS_COLUMNS = ("precursor_mz", "neutral_mass", "mz", "mass")
_TIME_WORDS = re.compile(r"(?<![a-z])(?:ret(?:ention|\.)?[\W_]*times?|r\.?t\.?)(?![a-z])", re.IGNORECASE)
_UNIT_WORDS = {
    "min": re.compile(r"(?<![a-z])(?:in[\W_]*)?min(?:ute)?s?(?![a-z])", re.IGNORECASE),
    "s": re.compile(r"(?<![a-z])(?:in[\W_]*)?(?:s|sec(?:ond)?s?)(?![a-z])", re.IGNORECASE),
}
_NO_APEX = re.compile(
    r"window|tol|range|start|end\b|max|low|high|left|right|width|err|dev|delta|diff|shift|sd\b|cv\b|pred|unit|index",
    re.IGNORECASE,
)
_LABEL = re.compile(r"(?=C\(13|N\(15|H\(2|O\(18|S\(34)([A-Z])\((\d+)\)")
_NO_LABEL = re.compile(r"expected|explicit|average|mean|median|measured|observed|apex|library", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class TimeColumn:
    """`unit` is the one that the header states. `label` is the rest of it, such as the `HILIC` of `RT HILIC`."""

    header: str
    unit: str | None
    label: str


@dataclass(frozen=True, slots=True)
class LibrarySheet:
    """`headers` has each column's header as the file spells it."""

    file: str
    headers: Mapping[str, str]
    times: Sequence[TimeColumn]
    rows: Sequence[Row]

    @property
    def has_peak_rows(self) -> bool:
        """Whether a row is one peak of a spectrum. With a time or a name, `mz` and `intensity` describe a compound."""
        of_compound = bool(self.times) or "name" in self.headers
        fragments = "fragment_mz" in self.headers or ("mz" in self.headers and not of_compound)
        return fragments and "intensity" in self.headers

    @property
    def has_spectra(self) -> bool:
        return "peaks" in self.headers or self.has_peak_rows

    def column(self, header: str) -> str | None:
        """The column that a user means, by the file's header or by ours."""
        wanted = plain_key(header)
        own = [column for column, spelled in self.headers.items() if plain_key(spelled) == wanted]
        known = [c for c in self.headers if wanted in (plain_key(c), *COLUMNS.get(c, ()))]
        return next(iter(own + known), None)


def stated(row: Row, column: str) -> str | None:
    """A cell's text, unless it only says that there is none."""
    text = row.cells.get(column, "")
    return None if text.casefold() in MISSING else text


def _time_column(header: str) -> TimeColumn | None:
    words = re.sub(r"(?i)^(rt|retentiontime)(?=(?:in)?(?:min|sec))", r"\1 ", header)
    if not _TIME_WORDS.search(words) or _NO_APEX.search(words):
        return None
    rest = _TIME_WORDS.sub(" ", words)
    unit = next((unit for unit, pattern in _UNIT_WORDS.items() if pattern.search(rest)), None)
    rest = _NO_LABEL.sub(" ", _UNIT_WORDS[unit].sub(" ", rest) if unit else rest)
    return TimeColumn(header, unit, " ".join(re.findall(r"[^\W_]+", rest)))


def _time_columns(headers: Sequence[str]) -> list[TimeColumn]:
    """A plain time column is the only one. Without it, each labelled one is a chromatography."""
    columns = [column for header in headers if (column := _time_column(header))]
    starts_a_range = any("max" in plain_key(header) and _TIME_WORDS.search(header) for header in headers)
    plain = [column for column in columns if not column.label]
    plain.sort(key=lambda column: (starts_a_range and column.unit == "min", column.unit is None))
    return plain[:1] or list({column.label: column for column in reversed(columns)}.values())[::-1]


def _with_plain_labels(row: Row) -> Row:
    """Sheets write labels as `C(13)2` and `N(15)O3`. Only `C(13)C4`, on its own, could mean something else."""
    formula = row.cells.get("formula", "")
    if all(formula.startswith(label[1], label.end()) for label in _LABEL.finditer(formula)):
        return row
    return replace(row, cells=row.cells | {"formula": _LABEL.sub(r"[\2\1]", formula)})


def library_sheet(found: Sheet) -> LibrarySheet:
    headers = {c: cell for c, cell in zip(found.columns, found.grid[found.header_row], strict=True) if c}
    times = _time_columns([column for column in headers if column not in COLUMNS])
    return LibrarySheet(found.name, headers, times, [_with_plain_labels(row) for row in found])


def _sheet(file: str, grid: Grid) -> LibrarySheet | None:
    try:
        found = find_sheet(file, [grid], COLUMNS, [("name", "id")])
    except InputError:
        return None
    sheet = library_sheet(found)
    facts = {*MASS_COLUMNS, "mz_positive", "mz_negative", "formula", "smiles", "inchi", "ri"} & set(
        sheet.headers
    )
    return sheet if sheet.has_spectra or ("name" in sheet.headers and (facts or sheet.times)) else None


def read_sheets(path: Path) -> list[LibrarySheet]:
    """Each worksheet that lists compounds or spectra; none if the file is no such table."""
    grids = read_grids(path)
    names = [path.name if at == 0 else f"{path.name}, sheet {at + 1}" for at in range(len(grids))]
    return [sheet for name, grid in zip(names, grids, strict=True) if (sheet := _sheet(name, grid))]
