"""Adducts: how a neutral molecule becomes an ion."""

import re
from dataclasses import dataclass
from functools import lru_cache

from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError

_SHORTHAND = {
    "acn": "C2H3N",
    "dmso": "C2H6OS",
    "fa": "CH2O2",
    "hac": "C2H4O2",
    "hfa": "CH2O2",
    "isoprop": "C3H8O",
    "meoh": "CH4O",
    "oac": "C2H3O2",
    "tfa": "C2HF3O2",
}
_ADDUCT = re.compile(
    r"\[(?P<n>[1-9]?)M(?P<terms>[^\]]*)\](?P<z>\d{0,2})(?P<signs>\+*|-*)(?P<late_z>\d?)[*.]?"
    r"|(?P<bare_n>[1-9]?)M(?P<bare_terms>(?:[+-]\w+)*)(?P<bare_signs>\+*|-*)[*.]?"
)
_TERM = re.compile(r"([+-])(\d{0,2})([A-Za-z(][\w()]*)")
_CHARGE_OF = {"H": 1, "Li": 1, "Na": 1, "K": 1, "H4N": 1, "Cl": -1, "Br": -1, "CHO2": -1, "C2H3O2": -1}

COMMON = {
    1: ("[M+H]+", "[M+Na]+", "[M+NH4]+", "[M+K]+", "[M+H-H2O]+", "[2M+H]+", "[2M+Na]+", "[M+2H]2+"),
    -1: ("[M-H]-", "[M+HCOO]-", "[M+CH3COO]-", "[M+Cl]-", "[M-H-H2O]-", "[2M-H]-", "[M-2H]2-"),
}
RARE = {
    1: ("[M]+", "[M+H-NH3]+", "[M+H-2H2O]+", "[M+2Na-H]+", "[2M+NH4]+", "[M+Li]+"),
    -1: ("[M]-", "[M-CH3]-", "[M+Na-2H]-", "[M+K-2H]-", "[M-H-CO2]-", "[M+Br]-"),
}


@dataclass(frozen=True, slots=True)
class Adduct:
    """`molecules` copies of M, plus `change`, with a signed `charge`."""

    name: str
    molecules: int
    change: Formula
    charge: int

    @classmethod
    def parse(cls, text: str, polarity: int = 0) -> "Adduct":
        """Read `[M+H]+`, `M+H`, `[M+2H]++` or `M+FA-H`. Equal ions get one spelling."""
        adduct = _read(text, polarity)
        return _known().get((adduct.molecules, adduct.change, adduct.charge), adduct)

    @property
    def polarity(self) -> int:
        return 1 if self.charge > 0 else -1

    @property
    def shift_da(self) -> float:
        return self.change.mass - self.charge * ELECTRON_DA

    def mz(self, neutral_da: float) -> float:
        return (self.molecules * neutral_da + self.shift_da) / abs(self.charge)

    def neutral_mass(self, mz: float) -> float:
        return (mz * abs(self.charge) - self.shift_da) / self.molecules

    def ion_formula(self, neutral: Formula) -> Formula:
        return neutral * self.molecules + self.change


@lru_cache(maxsize=4096)
def _read(text: str, polarity: int) -> Adduct:
    parts = _ADDUCT.fullmatch("".join(text.split()).replace("\u2212", "-").replace("\u2013", "-"))
    terms = (parts["terms"] or parts["bare_terms"] or "") if parts else ""
    if not parts or _TERM.sub("", terms):
        raise InputError(f'"{text}" is not an adduct; write it like [M+H]+')
    change = Formula()
    implied = 0
    for sign, count, group in _TERM.findall(terms):
        part = Formula.parse(_SHORTHAND.get(group.lower(), group))
        times = int(sign + (count or "1"))
        change += part * times
        implied += _CHARGE_OF.get(str(part), 0) * times
    if signs := parts["signs"] or parts["bare_signs"]:
        charge = int(signs[0] + (parts["z"] or parts["late_z"] or str(len(signs))))
    else:
        charge = implied or polarity
    if not charge:
        raise InputError(f'the adduct "{text}" has no charge; end it with + or -')
    molecules = int(parts["n"] or parts["bare_n"] or 1)
    name = f"[{molecules if molecules > 1 else ''}M{terms}]{abs(charge) if abs(charge) > 1 else ''}"
    return Adduct(name + ("+" if charge > 0 else "-"), molecules, change, charge)


@lru_cache(maxsize=1)
def _known() -> dict[tuple[int, Formula, int], Adduct]:
    adducts = [_read(name, 0) for table in (COMMON, RARE) for names in table.values() for name in names]
    return {(adduct.molecules, adduct.change, adduct.charge): adduct for adduct in adducts}


@lru_cache(maxsize=4096)
def adduct_or_none(text: str | None, polarity: int = 0) -> Adduct | None:
    try:
        return Adduct.parse(text, polarity) if text else None
    except InputError:
        return None


def plain_ion(polarity: int) -> Adduct:
    """The molecule with a proton more, or in negative mode less."""
    return Adduct.parse("[M-H]-" if polarity < 0 else "[M+H]+")
