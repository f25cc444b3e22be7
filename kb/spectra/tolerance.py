"""Mass windows."""

import math
from dataclasses import dataclass

from mzlore.kb.errors import InputError


@dataclass(frozen=True, slots=True)
class Tolerance:
    """A mass window: the wider of an absolute and a relative one."""

    da: float = 0.0
    ppm: float = 0.0

    def __post_init__(self) -> None:
        for unit in ("da", "ppm"):
            value = float(getattr(self, unit))
            if not math.isfinite(value) or value < 0:
                raise InputError(f"a tolerance must be zero or more, not {value} {unit}")
            object.__setattr__(self, unit, value)

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Read `0.01`, `0.01 Da`, `5 mDa` or `10 ppm`."""
        plain = text.strip().lower()
        try:
            if plain.endswith("ppm"):
                return cls(ppm=float(plain[:-3]))
            if plain.endswith("mda"):
                return cls(da=float(plain[:-3]) / 1000)
            return cls(da=float(plain.removesuffix("da")))
        except ValueError:
            raise InputError(f'"{text}" is not a tolerance; write 0.01 (in Da) or 10ppm') from None

    def half_width(self, mz: float) -> float:
        return max(self.da, mz * self.ppm * 1e-6)

    def bounds(self, mz: float) -> tuple[float, float]:
        half = self.half_width(mz)
        return mz - half, mz + half
