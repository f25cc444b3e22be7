"""Molecular formulas."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mzlore.kb.chem.elements import atom_mass, isotope_ratios
from mzlore.kb.chem.formula_text import atom_counts
from mzlore.kb.errors import InputError

ISOTOPE_PEAKS = 5


@dataclass(frozen=True, slots=True)
class Formula:
    """Atom counts in Hill order. A difference of two formulas may hold negative counts."""

    atoms: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, counts: Mapping[str, int]) -> "Formula":
        first = ("C", "H") if counts.get("C") else ()
        symbols = sorted(counts, key=lambda s: (first.index(s) if s in first else 2, s))
        return cls(tuple((symbol, int(counts[symbol])) for symbol in symbols if counts[symbol]))

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Read `C6H12O6`, `Ca(OH)2`, `[13C]2C4H12O6`, `C5H5N.2HCl` or `[C5H14NO]+` (less its charge)."""
        return _parse(text)

    def __getitem__(self, symbol: str) -> int:
        return dict(self.atoms).get(symbol, 0)

    def counts(self, symbols: Iterable[str]) -> list[int]:
        count_of = dict(self.atoms)
        return [count_of.get(symbol, 0) for symbol in symbols]

    def __add__(self, other: "Formula") -> "Formula":
        counts = Counter(dict(self.atoms))
        counts.update(dict(other.atoms))
        return Formula.of(counts)

    def __mul__(self, times: int) -> "Formula":
        return Formula.of({symbol: count * times for symbol, count in self.atoms})

    def __sub__(self, other: "Formula") -> "Formula":
        return self + other * -1

    def __str__(self) -> str:
        return "".join(
            (f"[{symbol}]" if symbol[0].isdigit() else symbol) + (str(count) if count != 1 else "")
            for symbol, count in self.atoms
        )

    @property
    def is_possible(self) -> bool:
        return all(count > 0 for _, count in self.atoms)

    @property
    def mass(self) -> float:
        """Monoisotopic mass in Da."""
        return sum(atom_mass(symbol) * count for symbol, count in self.atoms)

    def isotope_pattern(self) -> NDArray[np.float64]:
        """Abundances of M+1 to M+5 relative to M, by polynomial expansion."""
        pattern = np.zeros(ISOTOPE_PEAKS + 1)
        pattern[0] = 1
        for symbol, count in self.atoms:
            power = np.array(isotope_ratios(symbol))
            while count > 0:
                if count % 2:
                    pattern = np.convolve(pattern, power)[: ISOTOPE_PEAKS + 1]
                power = np.convolve(power, power)[: ISOTOPE_PEAKS + 1]
                count = count // 2
        return pattern[1:]


@lru_cache(maxsize=65536)
def _parse(text: str) -> Formula:
    return Formula.of(atom_counts(text))


def formula_or_none(text: str | None) -> Formula | None:
    try:
        return Formula.parse(text) if text else None
    except InputError:
        return None
