"""A spectrum as numbers to learn from: its ions, its losses and the gaps between its peaks.

Accurate MS/MS is read against the masses that recur in a library, and the other kinds at whole masses.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from mzlore.kb.spectra.cleaning import nominal_mass, to_nominal
from mzlore.kb.spectra.spectrum import Array, Spectra, expand_ranges, offsets_of
from mzlore.kb.substructures.composition import compositions
from mzlore.kb.substructures.kinds import Kind

Sparse: TypeAlias = Any  # scipy's csr_array, which has no types

ROLES = ("ion", "loss", "gap")
HIGHEST_DA = {"ion": 1000, "loss": 500, "gap": 200}
HIGHEST_PEAK_DA = 10_000
STEP_DA = 0.0005
BLUR_DA = 0.0012  # masses closer than about twice this are one
REACH_DA = 0.006
LEAST_COMPOUNDS = {"ion": 3, "loss": 3, "gap": 30}
NOISE_FRACTION = 0.002
PEAKS = 50
EI_PEAKS = 100
MAIN_PEAKS = 16
PRECURSOR_CLEARANCE_DA = 0.5
INTENSITY_POWER = 0.3
EI_INTENSITY_POWER = 0.4
MOLECULAR_ION_FRACTION = 0.004
SERIES_DA = 14  # CH2


class Masses(NamedTuple):
    """The ions, losses or gaps of many spectra. `row` is the spectrum of each."""

    row: Array
    mass: Array
    height: Array


def _height_rank(spectra: Spectra) -> Array:
    """0 for each spectrum's base peak, 1 for the next, and so on. Heights must be from 0 to 1."""
    owners = spectra.owners
    rank = np.empty(len(owners), np.int64)
    rank[np.argsort(2.0 * owners - spectra.intensity, kind="stable")] = np.arange(len(owners))
    return np.asarray(rank - spectra.offsets[owners])


def _scaled(spectra: Spectra) -> Spectra:
    return replace(spectra, intensity=spectra.intensity / spectra.base_intensity[spectra.owners])


def _molecular_ions(spectra: Spectra) -> Array:
    """A guess for EI: the highest peak of the heaviest cluster."""
    owners, heaviest = spectra.owners, np.zeros(len(spectra))
    clear = spectra.intensity >= MOLECULAR_ION_FRACTION
    np.maximum.at(heaviest, owners[clear], spectra.mz[clear])
    cluster = spectra.select_peaks(clear & (spectra.mz >= heaviest[owners] - 4))
    favoured = replace(cluster, intensity=cluster.intensity * 1.25 ** (cluster.mz - heaviest[cluster.owners]))
    top = favoured.intensity == favoured.base_intensity[favoured.owners]
    guess = np.full(len(spectra), np.nan)
    guess[favoured.owners[top]] = favoured.mz[top]
    return guess


def prepared(spectra: Spectra, kind: Kind) -> Spectra:
    """The telling peaks, with flattened heights of up to 1. An EI spectrum's precursor is its likely molecular ion."""
    ei = kind == Kind.EI
    spectra = replace(spectra, precursor_mz=np.minimum(spectra.precursor_mz, HIGHEST_PEAK_DA))
    limit = np.fmin(
        HIGHEST_PEAK_DA, np.nan if ei else spectra.precursor_mz[spectra.owners] - PRECURSOR_CLEARANCE_DA
    )
    spectra = spectra.select_peaks((spectra.intensity > 0) & (spectra.mz > 1) & (spectra.mz < limit))
    spectra = _scaled(spectra if kind == Kind.MSMS else to_nominal(spectra))
    if ei:
        spectra = replace(spectra, precursor_mz=_molecular_ions(spectra))
    spectra = spectra.select_peaks(spectra.intensity >= NOISE_FRACTION)
    # Among EI peaks the heavy ones tell most, however weak.
    worth = _scaled(replace(spectra, intensity=spectra.intensity * spectra.mz**2)) if ei else spectra
    spectra = spectra.select_peaks(_height_rank(worth) < (EI_PEAKS if ei else PEAKS))
    return replace(spectra, intensity=spectra.intensity ** (EI_INTENSITY_POWER if ei else INTENSITY_POWER))


def _main_peaks(peaks: Spectra) -> Spectra:
    return peaks.select_peaks(_height_rank(peaks) < MAIN_PEAKS)


def _masses_of(peaks: Spectra, main: Spectra) -> Iterator[tuple[str, Masses]]:
    """Of prepared spectra. A gap is as high as its two peaks' product."""
    owners = peaks.owners
    main_owners = main.owners
    light, heavy = expand_ranges(np.arange(len(main.mz)) + 1, main.offsets[main_owners + 1])
    gaps = main.mz[heavy] - main.mz[light]
    for role, masses in (
        ("ion", Masses(owners, peaks.mz, peaks.intensity)),
        ("loss", Masses(owners, peaks.precursor_mz[owners] - peaks.mz, peaks.intensity)),
        ("gap", Masses(main_owners[light], gaps, main.intensity[light] * main.intensity[heavy])),
    ):
        inside = (masses.mass > -0.5) & (masses.mass < HIGHEST_DA[role] - 1)
        yield role, Masses(*(values[inside] for values in masses))


def _grid(mass: Array) -> Array:
    return np.asarray(np.maximum(mass, 0) / STEP_DA + 0.5).astype(np.int64)


def _recurring(role: str, masses: Masses, compound: Array) -> Array:
    """The masses at which the peaks of several compounds pile up."""
    from scipy.ndimage import gaussian_filter1d

    size = int(HIGHEST_DA[role] / STEP_DA)
    point, owner = _grid(masses.mass), compound[masses.row]
    pairs = np.sort(owner * size + point)
    owner, point = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], size)
    density = gaussian_filter1d(np.bincount(point, minlength=size).astype(np.float32), BLUR_DA / STEP_DA)
    centres = (np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1) * STEP_DA
    nearest = _nearest_table(role, centres)[point]
    another = (nearest >= 0) & (np.diff(owner * size + nearest, prepend=-1) != 0)
    return np.asarray(centres[np.bincount(nearest[another], minlength=len(centres)) >= LEAST_COMPOUNDS[role]])


def _nearest_table(role: str, centres: Array) -> Array:
    """For each point of the mass grid, the nearest centre within reach, or -1."""
    table = np.full(int(HIGHEST_DA[role] / STEP_DA), -1, np.int32)
    points = _grid(centres)
    for distance in range(round(REACH_DA / STEP_DA), -1, -1):
        for side in (-distance, distance):
            table[np.clip(points + side, 0, len(table) - 1)] = np.arange(len(points))
    return table


def _block(count: int, width: int, masses: Masses, column: Array) -> Sparse:
    """Heights that fall in one column add in quadrature, and each row's length is 1 if all have a column."""
    squares = masses.height.astype(np.float32) ** 2
    squares /= np.bincount(masses.row, squares, count).astype(np.float32)[masses.row]
    known = column >= 0
    starts = offsets_of(np.bincount(masses.row[known], minlength=count))
    block = sparse.csr_array(
        (squares[known], column[known].astype(np.int32), starts.astype(np.int32)), (count, width)
    )
    block.sum_duplicates()
    np.sqrt(block.data, out=block.data)
    return block


def _outline(peaks: Spectra) -> Array:
    """What no single mass tells: the ion series of ions and of losses, and the spectrum's size and mass defect."""
    owners, count = peaks.owners, len(peaks)
    total = np.maximum(np.bincount(owners, peaks.intensity, count), 1e-9)
    share = peaks.intensity / total[owners]
    precursor = np.nan_to_num(peaks.precursor_mz)
    whole, whole_precursor = nominal_mass(peaks.mz), nominal_mass(precursor)

    def series(mass: Array, period: int) -> Array:
        member = owners * period + mass.astype(np.int64) % period
        return np.bincount(member, share, count * period).reshape(count, period)

    mean_mz, mean_defect = (np.bincount(owners, share * of, count) for of in (peaks.mz, peaks.mz - whole))
    defect = precursor - whole_precursor
    columns = [series(whole, SERIES_DA), series(whole_precursor[owners] - whole, SERIES_DA), series(whole, 2)]
    columns += [precursor, whole_precursor % 2, defect, defect / np.maximum(precursor, 1), peaks.polarity]
    columns += [peaks.sizes, total, mean_mz, mean_defect / np.maximum(mean_mz, 1), mean_mz / (precursor + 1)]
    return np.column_stack(columns).astype(np.float32)


@dataclass(frozen=True, slots=True)
class Features:
    """A row for each spectrum. `masses` has the vocabulary's columns, and `traits` the outline and composition."""

    masses: Sparse
    traits: Array
    polarity: Array

    def take(self, rows: Array) -> "Features":
        return Features(self.masses[rows], self.traits[rows], self.polarity[rows])

    @property
    def is_empty(self) -> Array:
        """Which spectra have no mass that the vocabulary knows."""
        return np.asarray(np.diff(self.masses.indptr) == 0)


@dataclass(frozen=True)
class Vocabulary:
    """The columns: the `mass` of each, and its `role` as a place in ROLES."""

    kind: Kind
    mass: Array
    role: Array

    @classmethod
    def of(cls, spectra: Spectra, compound: Array, kind: Kind) -> "Vocabulary":
        if kind == Kind.MSMS:
            peaks = prepared(spectra, kind)
            parts = [_recurring(role, of, compound) for role, of in _masses_of(peaks, _main_peaks(peaks))]
        else:
            parts = [np.arange(HIGHEST_DA[role], dtype=np.float64) for role in ROLES]
        return cls(
            kind, np.concatenate(parts), np.repeat(np.arange(len(ROLES)), [len(part) for part in parts])
        )

    @cached_property
    def _tables(self) -> dict[str, Array]:
        return {role: _nearest_table(role, self.mass[self.role == at]) for at, role in enumerate(ROLES)}

    def _matrix(self, peaks: Spectra, main: Spectra) -> Sparse:
        blocks = []
        for at, (role, masses) in enumerate(_masses_of(peaks, main)):
            accurate = self.kind == Kind.MSMS
            column = self._tables[role][_grid(masses.mass)] if accurate else nominal_mass(masses.mass)
            blocks.append(_block(len(peaks), int((self.role == at).sum()), masses, column))
        return sparse.hstack(blocks, format="csr")

    def masses(self, spectra: Spectra) -> Sparse:
        peaks = prepared(spectra, self.kind)
        return self._matrix(peaks, _main_peaks(peaks))

    def features(self, spectra: Spectra) -> Features:
        peaks = prepared(spectra, self.kind)
        main = _main_peaks(peaks)
        traits = [_outline(peaks), *([compositions(main)] if self.kind == Kind.MSMS else [])]
        return Features(self._matrix(peaks, main), np.hstack(traits), peaks.polarity)
