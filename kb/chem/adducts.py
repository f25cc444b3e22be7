"""Adducts: how a neutral molecule becomes an ion."""

from dataclasses import dataclass
from functools import lru_cache

from mzlore.kb.chem.adduct_text import read_ion
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError

COMMON = {
    1: ("[M+H]+", "[M+Na]+", "[M+NH4]+", "[M+K]+", "[M+H-H2O]+", "[2M+H]+", "[2M+Na]+", "[M+2H]2+"),
    -1: ("[M-H]-", "[M+HCOO]-", "[M+CH3COO]-", "[M+Cl]-", "[M-H-H2O]-", "[2M-H]-", "[M-2H]2-"),
}
RARE = {
    1: ("[M]+", "[M+H-NH3]+", "[M+H-2H2O]+", "[M+2Na-H]+", "[2M+NH4]+", "[M+Li]+"),
    -1: ("[M]-", "[M-CH3]-", "[M+Na-2H]-", "[M+K-2H]-", "[M-H-CO2]-", "[M+Br]-"),
}
# Further ions that libraries spell in several ways. They are never proposed.
_SPELLINGS = (
    "[M+ACN+H]+", "[M+ACN+Na]+", "[M+2ACN+H]+", "[M+ACN+2H]2+", "[2M+ACN+H]+", "[2M+ACN+Na]+", "[M+CH3OH+H]+",
    "[M+IsoProp+H]+", "[M+DMSO+H]+", "[M+2K-H]+", "[M+H+Na]2+", "[M+H+K]2+", "[M+H+NH4]2+", "[M+H-3H2O]+",
    "[M+TFA-H]-", "[2M+HCOO]-", "[2M+CH3COO]-", "[2M+Na-2H]-",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Adduct:
    """`molecules` copies of M, plus `change`, with a signed `charge`."""

    name: str
    molecules: int
    change: Formula
    charge: int

    @classmethod
    def parse(cls, text: str, polarity: int = 0) -> "Adduct":
        """Read `[M+H]+`, `M+H`, `MH+`, `[M+2H]++` or `M+FA-H`. Equal ions get one spelling."""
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
    ion = read_ion(text, polarity)
    return Adduct(str(ion), ion.molecules, ion.change, ion.charge)


@lru_cache(maxsize=1)
def _known() -> dict[tuple[int, Formula, int], Adduct]:
    adducts = [_read(name, 0) for table in (COMMON, RARE) for names in table.values() for name in names]
    adducts += [_read(name, 0) for name in _SPELLINGS]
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
