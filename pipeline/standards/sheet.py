"""The sheet of compounds: what each standard is, and where it is expected."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.derivatives import underivatised
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import Structure, describe, largest_part
from mzlore.kb.errors import InputError
from mzlore.kb.formats.field_values import plain_value
from mzlore.kb.formats.tables import MISSING, Row, read_table
from mzlore.kb.studies.sample_types import stated_type
from mzlore.kb.studies.samples import sample_key

SECONDS = {"s": 1.0, "min": 60.0}
SAME_TIME_SHARE = 0.05  # rows of one compound in different files are replicates if their times are so alike
SHOWN_PROBLEMS = 5
_WITH_UNIT = re.compile(r"([\d.,]+)\s*(?:(min(?:utes?|s)?)|s|sec(?:onds?)?)\.?", re.IGNORECASE)
_TIMES = {
    "rt": ("rt", "retentiontime", "expectedrt", "rtexpected", "expectedtime", "time"),
    "rt_low": ("rtlow", "rtstart", "rtfrom", "startrt", "rtbegin"),
    "rt_high": ("rthigh", "rtend", "rtto", "endrt", "rtstop"),
    "rt_window": ("rtwindow", "window", "rttolerance", "rttol"),
}
_UNITS = {"_s": ("s", "sec", "seconds"), "_min": ("min", "mins", "minutes"), "": ("",)}
_ALIASES: dict[str, Sequence[str]] = {
    "name": ("compound", "compoundname", "standard", "metabolite", "metabolitename", "analyte"),
    "formula": ("molecularformula", "chemicalformula", "sumformula", "neutralformula"),
    "smiles": ("isomericsmiles", "canonicalsmiles", "structure"),
    "inchi": ("stdinchi",),
    "file": ("filename", "files", "run", "rawfile", "datafile", "mix", "sample", "samplename"),
    "adduct": ("adducts", "precursortype", "ion", "iontype"),
    "ri": ("retentionindex", "kovats", "expectedri"),
    "rt_max": (),
} | {
    column + suffix: [stem + unit for stem in stems for unit in units]
    for column, stems in _TIMES.items()
    for suffix, units in _UNITS.items()
}


@dataclass(frozen=True, slots=True)
class Standard:
    """One compound. With no `files` it may be in any run, and with no `adducts` give any usual ion.

    `formula` is without counter-ions, and `charge` is the molecule's own, as in choline. `occurrence`
    counts the standards of one name, which the sheet expects at different times.
    """

    name: str
    formula: Formula
    structure: Structure | None = None
    charge: int = 0
    files: frozenset[str] = frozenset()
    adducts: tuple[Adduct, ...] = ()
    rt_s: float | None = None
    window_s: tuple[float, float] | None = None
    ri: float | None = None
    occurrence: int = 0

    @property
    def is_timed(self) -> bool:
        return self.rt_s is not None or self.window_s is not None

    def may_be_in(self, run_key: str) -> bool:
        return not self.files or run_key in self.files

    def with_times_scaled(self, factor: float) -> "Standard":
        window_s = self.window_s and (self.window_s[0] * factor, self.window_s[1] * factor)
        return replace(self, rt_s=self.rt_s and self.rt_s * factor, window_s=window_s)


@dataclass(frozen=True, slots=True)
class CompoundSheet:
    """`minutes_assumed` says that its times name no unit."""

    standards: list[Standard]
    blanks: frozenset[str]
    minutes_assumed: bool


def _text(row: Row, column: str) -> str | None:
    text = row.cells.get(column, "")
    return None if text.casefold() in MISSING else plain_value(text)


def _seconds(row: Row, column: str, unit_s: float) -> float | None:
    """A unit in the cell goes before that of the header."""
    for header, factor in ((f"{column}_s", 1.0), (f"{column}_min", 60.0), (column, unit_s)):
        if written := _WITH_UNIT.fullmatch(row.cells.get(header, "")):
            row, factor = replace(row, cells={header: written[1]}), 60.0 if written[2] else 1.0
        if (value := row.number(header)) is not None:
            if value < 0:
                raise InputError(f"{row.place}: {header} is negative; leave an unknown time empty")
            return value * factor
    return None


def _times(row: Row, unit_s: float) -> tuple[float | None, tuple[float, float] | None]:
    rt_s, low, high, reach = (_seconds(row, column, unit_s) for column in _TIMES)
    if low is None and high is None:
        return rt_s or None, (rt_s - reach, rt_s + reach) if rt_s and reach else None
    if low is None or high is None or low >= high:
        raise InputError(f"{row.place}: a window needs rt_low and a later rt_high")
    return rt_s or None, (low, high)


def _formula(text: str) -> tuple[Formula, int]:
    """Of a salt or hydrate, the part with most carbon. A sign at the end is the molecule's own charge."""
    Formula.parse(text)
    parts = [Formula.parse(part.strip().lstrip("0123456789 ")) for part in re.split(r"[.·•*]", text)]
    charge = {"+": 1, "-": -1}.get(text[-1], 0) * (len(parts) == 1)
    return max(parts, key=lambda part: (part["C"], part.mass)), charge


def _molecule(row: Row) -> tuple[Formula, Structure | None, int]:
    written, text = _text(row, "formula"), _text(row, "smiles") or _text(row, "inchi")
    if not text:
        if not written:
            raise InputError("give a formula, a SMILES or an InChI")
        formula, charge = _formula(written)
        return formula, None, charge
    whole = describe(text)
    if not whole or not (structure := describe(largest_part(whole.smiles) or "")) or "*" in whole.formula:
        raise InputError(f'"{text[:60]}" is not the SMILES or InChI of a molecule')
    formula = Formula.parse(structure.formula)
    if written:
        stated = Formula.parse(written)
        readings = {
            stated,
            _formula(written)[0],
            *(bare for bare, *_ in underivatised(stated) if stated["Si"]),
        }
        if not readings & {formula, Formula.parse(whole.formula)}:
            raise InputError(f"its formula is {written}, but its structure has {whole.formula}; correct one")
    return formula, structure, structure.charge


def _listed(row: Row, column: str, marks: str) -> list[str]:
    return [part.strip() for part in re.split(marks, _text(row, column) or "") if part.strip()]


def _files(row: Row) -> frozenset[str]:
    return frozenset(map(sample_key, _listed(row, "file", "[;|]")))


def _standard(row: Row, unit_s: float) -> Standard:
    (rt_s, window_s), ri = _times(row, unit_s), row.number("ri")
    try:
        if not (name := row.text("name")):
            raise InputError("the compound has no name")
        formula, structure, charge = _molecule(row)
        if not formula.atoms or not formula.is_possible:
            raise InputError(f'"{formula}" is not the formula of a molecule')
        adducts = tuple(map(Adduct.parse, _listed(row, "adduct", r"[;|,]|(?<=[+-])\s+(?=\[)")))
        if wrong := [adduct.name for adduct in adducts if not adduct.ion_formula(formula).is_possible]:
            raise InputError(f"{formula} cannot give {wrong[0]}")
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None
    return Standard(
        " ".join(plain_value(name).split()),
        formula,
        structure,
        charge,
        _files(row),
        adducts,
        rt_s,
        window_s,
        ri,
    )


def _expected(standard: Standard) -> float | None:
    return standard.rt_s or (sum(standard.window_s) / 2 if standard.window_s else standard.ri)


def _is_same_peak(one: Standard, other: Standard) -> bool:
    first, second = _expected(one), _expected(other)
    if first is None or second is None:
        return True
    in_one_run = not one.files or not other.files or bool(one.files & other.files)
    share = 0 if in_one_run and one.adducts == other.adducts else SAME_TIME_SHARE
    return abs(first - second) <= share * first


def _joined(one: Standard, other: Standard) -> Standard:
    return replace(
        one if _expected(one) else replace(other, occurrence=one.occurrence),
        structure=one.structure or other.structure,
        files=one.files | other.files if one.files and other.files else frozenset(),
        adducts=tuple(dict.fromkeys(one.adducts + other.adducts)) if one.adducts and other.adducts else (),
    )


def _add(standard: Standard, namesakes: list[Standard], place: str) -> None:
    """Rows of one name are one standard, in several files or as several ions, unless their times differ."""
    for at, other in enumerate(namesakes):
        structures = {one.structure.inchikey for one in (standard, other) if one.structure}
        if other.formula != standard.formula or len(structures) > 1:
            raise InputError(f'{place}: an earlier row has another molecule as "{other.name}"; rename one')
        if _is_same_peak(other, standard):
            namesakes[at] = _joined(other, standard)
            return
    namesakes.append(replace(standard, occurrence=len(namesakes)))


def _names_a_blank(row: Row) -> bool:
    has_molecule = any(_text(row, column) for column in ("formula", "smiles", "inchi"))
    return not has_molecule and bool(_files(row)) and stated_type(row.text("name") or "blank") == "blank"


def read_compounds(path: Path, rt_unit: str | None = None) -> CompoundSheet:
    """`rt_unit` is for time columns whose header names none."""
    if rt_unit not in (None, *SECONDS):
        raise InputError(f'"{rt_unit}" is not a unit of time; choose s or min')
    rows = read_table(path, _ALIASES, [("name",), ("formula", "smiles", "inchi")])
    if "rt_max" in rows[0].cells:
        raise InputError(
            f"{path.name}: beside rt_max, rt_min could be minutes or a minimum; "
            "call them rt_low_min and rt_high_min, or rt_low_s and rt_high_s"
        )
    by_name: dict[str, list[Standard]] = {}
    problems = []
    for row in (row for row in rows if not _names_a_blank(row)):
        try:
            standard = _standard(row, SECONDS[rt_unit or "min"])
            _add(standard, by_name.setdefault(standard.name.casefold(), []), row.place)
        except InputError as error:
            problems.append(str(error))
    if problems or not by_name:
        more = [f"and {len(problems) - SHOWN_PROBLEMS} more rows"] * (len(problems) > SHOWN_PROBLEMS)
        raise InputError("; ".join(problems[:SHOWN_PROBLEMS] + more) or f"{path.name}: lists no compound")
    times = [
        (column, text)
        for row in rows
        for column in row.cells
        if column in _ALIASES and column.startswith("rt") and (text := _text(row, column))
    ]
    unitless = [column in _TIMES and not _WITH_UNIT.fullmatch(text) for column, text in times]
    return CompoundSheet(
        [standard for namesakes in by_name.values() for standard in namesakes],
        frozenset(key for row in rows if _names_a_blank(row) for key in _files(row)),
        minutes_assumed=not rt_unit and bool(unitless) and all(unitless),
    )
