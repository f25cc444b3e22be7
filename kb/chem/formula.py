"""Molecular formulas."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mzlore.kb.chem.elements import atom_mass, isotope_ratios
from mzlore.kb.errors import InputError

ISOTOPE_PEAKS = 5
_TOKEN = re.compile(r"(?:\[(\d{1,3}[A-Z][a-z]?)\]|([A-Z][a-z]?)|(\))|(\())(\d{0,5})")
_CHARGED = re.compile(r"\[(.+)\]\d*[+-]+\d*|(.+?)[+-]+\d*")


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
    plain = "".join(text.split())
    if charged := _CHARGED.fullmatch(plain):
        plain = charged[1] or charged[2]
    total: Counter[str] = Counter()
    for part in plain.split("."):
        body = part.lstrip("0123456789")
        stack: list[Counter[str]] = [Counter()]
        at = 0
        while (token := _TOKEN.match(body, at)) and not (token[3] and len(stack) == 1):
            at = token.end()
            count = int(token[5] or 1)
            if token[4]:
                stack.append(Counter())
            elif token[3]:
                inner = stack.pop()
                stack[-1].update({symbol: n * count for symbol, n in inner.items()})
            else:
                symbol = {"2H": "D", "3H": "T"}.get(token[1], token[1] or token[2])
                try:
                    atom_mass(symbol)
                except InputError as error:
                    raise InputError(f'"{text}" is not a formula: {error}') from None
                stack[-1][symbol] += count
        if not body or at < len(body) or len(stack) > 1:
            raise InputError(f'"{text}" is not a formula; write it like C6H12O6')
        times = int(part[: -len(body)][:5] or 1)
        total.update({symbol: n * times for symbol, n in stack[0].items()})
    return Formula.of(total)


def formula_or_none(text: str | None) -> Formula | None:
    try:
        return Formula.parse(text) if text else None
    except InputError:
        return None
