"""The ions that a row of a compound table stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

from mzlore.kb.chem.adducts import Adduct, adduct_or_none, plain_ion
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_SIGNS
from mzlore.kb.formats.field_values import PARSERS, charge_sign, charges
from mzlore.kb.formats.library_tables.meanings import (
    ION,
    NEUTRAL,
    SAME_MASS_DA,
    TableOptions,
    formula_mass,
    usual_adduct,
)
from mzlore.kb.formats.library_tables.sheets import stated
from mzlore.kb.formats.tables import Row
from mzlore.kb.formats.text import number_or_none

MZ_DECIMALS = 6


@dataclass(frozen=True, slots=True)
class Ion:
    """`sign` is 0 where the polarity is unknown."""

    mz: float | None = None
    adduct: str | None = None
    sign: int = 0

    @classmethod
    def of(cls, adduct: Adduct, neutral_da: float) -> "Ion":
        return cls(round(adduct.mz(neutral_da), MZ_DECIMALS), adduct.name, adduct.polarity)


@dataclass(frozen=True, slots=True)
class Masses:
    """How to read a table's masses. With `signed_charges`, a charge of `1` is positive, as others are `-1`."""

    columns: Mapping[str, str]
    signed_charges: bool
    options: TableOptions

    def stated_mass(self, row: Row, kind: str) -> float | None:
        column = self.columns.get(kind, "")
        return None if self.is_spare(row, column) else positive(row, column)

    def is_spare(self, row: Row, column: str) -> bool:
        """Whether a cell holds words, in a row that has its ions' masses in other cells."""
        others = {"mz_positive", "mz_negative", self.columns.get(ION, "")} - {column}
        is_words = number_or_none(row.cells.get(column, "")) is None
        return is_words and any(number_or_none(row.cells.get(other, "")) for other in others)

    def neutral(self, row: Row) -> float | None:
        """The formula's mass where it bears out a stated one, which may be rounded."""
        given = self.stated_mass(row, NEUTRAL)
        exact = formula_mass(row)
        if exact and (not given or abs(exact - given) <= SAME_MASS_DA):
            return exact
        pair = positive(row, "mz_positive"), positive(row, "mz_negative")
        if not given and pair[0] and pair[1]:
            middle = (pair[0] + pair[1]) / 2
            return middle if abs(plain_ion(1).mz(middle) - pair[0]) <= SAME_MASS_DA else None
        return given


def positive(row: Row, column: str) -> float | None:
    """A mass or a time. Tables write 0 or -1 for none."""
    value = row.number(column)
    return value if value and value > 0 else None


def sign_of(row: Row, signed_charges: bool = False) -> int:
    """By the polarity, or else the adduct, or else the charge."""
    text = stated(row, "polarity")
    if text and (polarity := PARSERS["polarity"](text)[0]):
        return POLARITY_SIGNS[polarity]
    if row.cells.get("polarity") == "-":
        return -1
    charge = stated(row, "charge") or ""
    if (charge and not charges(charge)) or (charge.startswith("(") and not charge_sign(charge)):
        raise InputError(f'"{charge}" is not a charge; write it as 1 or -1')
    by_charge = charge_sign(charge) or int(signed_charges and bool(PARSERS["charge"](charge)[0]))
    adduct = adduct_or_none(stated(row, "adduct"), by_charge)
    return adduct.polarity if adduct else by_charge


def measured_ion(mz: float, neutral_da: float | None, sign: int) -> Ion:
    adduct = usual_adduct(neutral_da, mz, sign) if neutral_da else None
    return Ion(mz, adduct.name, adduct.polarity) if adduct else Ion(mz, None, sign)


def _expected_ions(row: Row, neutral_da: float, options: TableOptions) -> list[Ion]:
    """A molecule with a charge of its own is its ion."""
    structure = describe(stated(row, "smiles") or stated(row, "inchi") or "")
    if structure and structure.charge:
        bare = f"[M]{abs(structure.charge)}{'+' if structure.charge > 0 else '-'}"
        return [Ion.of(Adduct.parse(bare), neutral_da)]
    adducts = [Adduct.parse(name) for name in options.adducts] or [plain_ion(1), plain_ion(-1)]
    return [Ion.of(adduct, neutral_da) for adduct in adducts]


def ions_of(row: Row, masses: Masses) -> list[Ion]:
    """The ion that a row states, or one for each polarity that it has a mass for, or those of its molecule."""
    sign = sign_of(row, masses.signed_charges)
    mz = masses.stated_mass(row, ION)
    neutral_da = masses.neutral(row)
    if written := stated(row, "adduct"):
        adduct = adduct_or_none(written, sign or POLARITY_SIGNS.get(masses.options.polarity or "", 0))
        if neutral_da and not mz:
            if adduct is None:
                raise InputError(f'"{written}" is not an adduct, so the m/z cannot be worked out')
            return [Ion.of(adduct, neutral_da)]
        return [Ion(mz, adduct.name if adduct else written, sign)]
    sides = {1: positive(row, "mz_positive"), -1: positive(row, "mz_negative")}
    if ions := [measured_ion(at, neutral_da, side) for side, at in sides.items() if at and side * sign >= 0]:
        return ions
    if mz:
        return [measured_ion(mz, neutral_da, sign)]
    if neutral_da and not stated(row, "ri"):  # an index marks GC, where a molecule takes no adduct
        expected = _expected_ions(row, neutral_da, masses.options)
        return [ion for ion in expected if ion.sign * sign >= 0] or [Ion(sign=sign)]
    return [Ion(sign=sign)]
