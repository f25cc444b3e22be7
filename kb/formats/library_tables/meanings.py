"""Whether a table's times are minutes or seconds, and its masses those of molecules or of ions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mzlore.kb.chem.adducts import COMMON, Adduct, adduct_or_none, plain_ion
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.feature_tables.times import LONGEST_RUN_MIN, SHORTEST_RUN_S, UNIT_NAMES
from mzlore.kb.formats.field_values import SECONDS_IN
from mzlore.kb.formats.library_tables.sheets import MASS_COLUMNS, LibrarySheet, TimeColumn, stated
from mzlore.kb.formats.tables import Row
from mzlore.kb.formats.text import number_or_none

NEUTRAL, ION = "neutral", "ion"
SAME_MASS_DA = 0.01
DECISIVE_SHARE = 0.8  # of the rows that bear on it, for a column's meaning to be settled
_BY_HEADER = {"precursor_mz": ION, "neutral_mass": NEUTRAL}
_WORDS = {NEUTRAL: "neutral masses", ION: "the m/z of ions"}


@dataclass(frozen=True, slots=True)
class TableOptions:
    """What a table may leave unsaid. `where` keeps the rows with the given text in the given columns."""

    rt_unit: str | None = None
    mass: str | None = None
    polarity: str | None = None
    adducts: Sequence[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option, value, allowed in (
            ("time unit", self.rt_unit, tuple(SECONDS_IN)),
            ("kind of mass", self.mass, (NEUTRAL, ION)),
            ("polarity", self.polarity, ("positive", "negative")),
        ):
            if value is not None and value not in allowed:
                raise InputError(f'"{value}" is not a {option}; use {", ".join(allowed)}')
        for adduct in self.adducts:
            Adduct.parse(adduct)


def time_unit_s(sheet: LibrarySheet, column: TimeColumn, given: str | None) -> float:
    """The seconds in a column's unit: by its header, the user's word, or else times that only one unit allows."""
    times = [time for row in sheet.rows if (time := number_or_none(row.cells.get(column.header, "")))]
    if not times:
        return SECONDS_IN[column.unit or given or "min"]
    late = float(np.quantile(times, 0.9, method="higher"))  # one mistyped time decides nothing
    about = f'{sheet.file}: "{column.header}" ends at {max(times):g}'
    if column.unit and given not in (None, column.unit):
        log.warning(f"{about}, and is read as {UNIT_NAMES[column.unit]}, as its header says")
    if unit := column.unit or given:
        if unit == "min" and late > LONGEST_RUN_MIN:
            log.warning(f"{about} minutes, which few runs last; check that they are not seconds")
        return SECONDS_IN[unit]
    unit = "s" if late > LONGEST_RUN_MIN else "min" if max(times) < SHORTEST_RUN_S else None
    if unit is None:
        raise InputError(f"{about} and states no unit; give --rt-unit min or --rt-unit s")
    log.warning(f"{about} and states no unit; read as {UNIT_NAMES[unit]}; give --rt-unit if that is wrong")
    return SECONDS_IN[unit]


def formula_mass(row: Row) -> float | None:
    """The mass of a row's formula, or else of its structure."""
    formula = formula_or_none(stated(row, "formula"))
    if not formula and (structure := describe(stated(row, "smiles") or stated(row, "inchi") or "")):
        formula = formula_or_none(structure.formula)
    return formula.mass if formula else None


def usual_adduct(neutral_da: float, mz: float, sign: int) -> Adduct | None:
    """The common adduct that gives an m/z. A sign of 0 allows both polarities."""
    adducts = (Adduct.parse(name) for side in COMMON if side * sign >= 0 for name in COMMON[side])
    return next((adduct for adduct in adducts if abs(adduct.mz(neutral_da) - mz) <= SAME_MASS_DA), None)


def _vote(row: Row, column: str, peak_mz: Sequence[float]) -> str | None:
    """What one row's formula, other masses or spectra say of a mass."""
    if not (mass := number_or_none(row.cells.get(column, ""))):
        return None
    if neutral_da := formula_mass(row):
        adduct = adduct_or_none(stated(row, "adduct"), 1)
        if abs(mass - neutral_da) <= SAME_MASS_DA:  # the ion of a charged molecule shows nothing
            return None if adduct and abs(adduct.mz(neutral_da) - mass) <= SAME_MASS_DA else NEUTRAL
        return ION if usual_adduct(neutral_da, mass, 0) else None
    ions = [number_or_none(row.cells.get(side, "")) for side in ("mz_positive", "mz_negative")]
    seen = np.array([*filter(None, ions), *peak_mz])
    as_ion = bool((np.abs(seen - mass) <= SAME_MASS_DA).any())
    as_neutral = any((np.abs(seen - plain_ion(sign).mz(mass)) <= SAME_MASS_DA).any() for sign in (1, -1))
    return None if as_ion == as_neutral else ION if as_ion else NEUTRAL


def _meaning(sheet: LibrarySheet, column: str, given: str | None, votes: Counter[str | None]) -> str:
    voters = votes[NEUTRAL] + votes[ION]
    shown = next((kind for kind in _WORDS if voters and votes[kind] >= DECISIVE_SHARE * voters), None)
    about = f'{sheet.file}: "{sheet.headers[column]}"'
    if given:
        if shown not in (None, given):
            log.warning(f"{about} is read as {_WORDS[given]}, though {votes[shown]:,} rows show otherwise")
        return given
    if shown:
        if shown != _BY_HEADER.get(column, ION):
            log.warning(f"{about} holds {_WORDS[shown]}, as {votes[shown]:,} of {voters:,} rows show")
        return shown
    if column in _BY_HEADER:
        return _BY_HEADER[column]
    if column == "mass" or voters:
        raise InputError(f"{about} may hold neutral masses or m/z; give --mass neutral or --mass ion")
    if "adduct" not in sheet.headers:
        log.warning(f"{about} is read as {_WORDS[ION]}, which no formula confirms; else give --mass neutral")
    return ION


def mass_columns(
    sheet: LibrarySheet, given: str | None, peaks_of: Mapping[str, Sequence[float]]
) -> dict[str, str]:
    """The column that has the neutral masses, and the one that has the ions. `peaks_of` is by compound ID."""
    present = [c for c in MASS_COLUMNS if any(stated(row, c) for row in sheet.rows)]
    columns: dict[str, str] = {}
    for column in present:
        if column not in _BY_HEADER and (
            len(columns) == len(_WORDS) or (column == "mass" and ION in columns)
        ):
            continue
        votes = Counter(_vote(row, column, peaks_of.get(stated(row, "id") or "", ())) for row in sheet.rows)
        asked = given if column not in _BY_HEADER or len(present) == 1 else None
        columns.setdefault(_meaning(sheet, column, asked, votes), column)
    return columns
