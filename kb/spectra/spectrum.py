"""One spectrum, and many packed into flat arrays for kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzlore.kb.errors import InputError

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Spectrum:
    """Peaks in ascending m/z. `polarity` is 1, -1, or 0 when unknown."""

    mz: Array
    intensity: Array
    precursor_mz: float | None
    polarity: int

    def __init__(
        self, mz: ArrayLike, intensity: ArrayLike, precursor_mz: float | None = None, polarity: int = 0
    ) -> None:
        masses = np.asarray(mz, np.float64)
        heights = np.asarray(intensity, np.float64)
        if masses.ndim != 1 or masses.shape != heights.shape:
            raise InputError(f"{masses.size} m/z values do not pair with {heights.size} intensities")
        if not (np.isfinite(masses).all() and np.isfinite(heights).all() and (heights >= 0).all()):
            raise InputError("peaks must be finite numbers, and intensities zero or more")
        order = np.argsort(masses, kind="stable")
        object.__setattr__(self, "mz", masses[order])
        object.__setattr__(self, "intensity", heights[order])
        object.__setattr__(self, "precursor_mz", precursor_mz)
        object.__setattr__(self, "polarity", polarity)

    def __len__(self) -> int:
        return len(self.mz)


def offsets_of(sizes: ArrayLike) -> Array:
    """Where each of several packed lists starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def expand_ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Every position in each half-open range, beside the number of its range."""
    sizes = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(starts)), sizes)
    return owner, np.arange(len(owner)) + (starts - offsets_of(sizes)[:-1])[owner]


@dataclass(frozen=True, slots=True, eq=False)
class Spectra:
    """Spectrum `i` holds peaks `offsets[i]:offsets[i + 1]`. A missing precursor is NaN."""

    mz: Array
    intensity: Array
    offsets: Array
    precursor_mz: Array
    polarity: Array

    @classmethod
    def of_peaks(cls, mz: Array, intensity: Array, offsets: Array) -> "Spectra":
        """Spectra with no precursor or polarity."""
        count = len(offsets) - 1
        return cls(
            mz, intensity.astype(np.float64), offsets, np.full(count, np.nan), np.zeros(count, np.int8)
        )

    @classmethod
    def pack(cls, spectra: Sequence[Spectrum]) -> "Spectra":
        return cls(
            np.concatenate([np.empty(0), *(s.mz for s in spectra)]),
            np.concatenate([np.empty(0), *(s.intensity for s in spectra)]),
            offsets_of([len(s) for s in spectra]),
            np.array([s.precursor_mz for s in spectra], np.float64),
            np.array([s.polarity for s in spectra], np.int8),
        )

    @classmethod
    def joined(cls, parts: Sequence["Spectra"]) -> "Spectra":
        mz, intensity, sizes, precursor_mz, polarity = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("mz", "intensity", "sizes", "precursor_mz", "polarity")
        )
        return cls(mz, intensity, offsets_of(sizes), precursor_mz, polarity)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Spectrum:
        peaks = slice(self.offsets[row], self.offsets[row + 1])
        precursor = float(self.precursor_mz[row])
        return Spectrum(
            self.mz[peaks],
            self.intensity[peaks],
            None if np.isnan(precursor) else precursor,
            int(self.polarity[row]),
        )

    def __iter__(self) -> Iterator[Spectrum]:
        return (self[row] for row in range(len(self)))

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The spectrum that each peak belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def base_intensity(self) -> Array:
        """Each spectrum's highest intensity; 0 for an empty one."""
        highest = np.zeros(len(self))
        filled = self.sizes > 0
        highest[filled] = np.maximum.reduceat(self.intensity, self.offsets[:-1][filled])
        return highest

    def take(self, rows: Array) -> "Spectra":
        _, peaks = expand_ranges(self.offsets[rows], self.offsets[rows + 1])
        return Spectra(
            self.mz[peaks],
            self.intensity[peaks],
            offsets_of(self.sizes[rows]),
            self.precursor_mz[rows],
            self.polarity[rows],
        )

    def take_or_empty(self, rows: Array) -> "Spectra":
        """As `take`, where -1 gives an empty spectrum."""
        return Spectra.joined([self, Spectra.pack([Spectrum([], [])])]).take(
            np.where(rows < 0, len(self), rows)
        )

    def intensity_at(self, mz: Array, half_width: Array) -> Array:
        """Each spectrum's intensity around a mass of its own."""
        owners = self.owners
        inside = np.abs(self.mz - mz[owners]) <= half_width[owners]
        return np.bincount(owners[inside], self.intensity[inside], len(self)).astype(np.float64)

    def select_peaks(self, keep: Array) -> "Spectra":
        """The same spectra with only the peaks that a mask keeps."""
        offsets = offsets_of(keep)[self.offsets]
        return Spectra(self.mz[keep], self.intensity[keep], offsets, self.precursor_mz, self.polarity)
