"""What a simulated sample holds."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA
from mzlore.kb.chem.retention_index import FIEHN_INDEX
from mzlore.kb.spectra import Spectrum

CARBON_13_RATIO = 0.0108
DALTONS_PER_CARBON = 20  # typical of metabolites


@dataclass(frozen=True, slots=True)
class Ion:
    """One true MS1 peak."""

    compound: str
    mz: float
    rt_s: float
    height: float
    adduct: str | None
    isotope: int


@dataclass(frozen=True, slots=True)
class Compound:
    """`mz` is the first adduct's. `spectrum` is the MS/MS or EI spectrum, and `tail` is in peak widths."""

    name: str
    mz: float
    rt_s: float
    height: float
    fwhm_s: float = 5.0
    tail: float = 0.0
    spectrum: Spectrum | None = None
    adducts: tuple[tuple[str, float], ...] = (("[M+H]+", 1.0),)

    def ions(self) -> list[Ion]:
        neutral = Adduct.parse(self.adducts[0][0]).neutral_mass(self.mz)
        ions = []
        for name, share in self.adducts:
            adduct = Adduct.parse(name)
            mean = CARBON_13_RATIO * adduct.molecules * neutral / DALTONS_PER_CARBON
            for step, ratio in enumerate((1, mean, mean**2 / 2)):
                mz = adduct.mz(neutral) + step * CARBON_13_SHIFT_DA / abs(adduct.charge)
                ions.append(Ion(self.name, mz, self.rt_s, self.height * share * ratio, name, step))
        return ions


def random_spectrum(rng: np.random.Generator, precursor_mz: float, peaks: int) -> Spectrum:
    whole = rng.choice(np.arange(50, int(precursor_mz) - 14), peaks, replace=False)
    return Spectrum(whole * (1 + rng.uniform(2e-4, 9e-4, peaks)), rng.lognormal(0, 1, peaks), precursor_mz, 1)


def random_compounds(
    count: int,
    seed: int,
    *,
    duration_s: float = 300,
    mz_range: tuple[float, float] = (100, 800),
    fwhm_s: float = 5,
) -> list[Compound]:
    """Compounds over three decades of height. Some have a sodium adduct, and some a close isomer."""
    rng, compounds = np.random.default_rng(seed), list[Compound]()
    for number in range(count):
        width = fwhm_s * rng.uniform(0.8, 1.3)
        mz, rt_s = rng.uniform(*mz_range), rng.uniform(4 * fwhm_s, duration_s - 8 * fwhm_s)
        height = 10 ** rng.uniform(3, 6)
        if number % 10 == 9:  # an isomer that overlaps the compound before it
            twin = compounds[-1]
            mz, rt_s, height = (
                twin.mz,
                twin.rt_s + twin.fwhm_s * rng.uniform(1.8, 3),
                twin.height * rng.uniform(0.4, 2.5),
            )
        adducts = (("[M+H]+", 1.0), ("[M+Na]+", rng.uniform(0.1, 0.5)))[: 1 + (rng.random() < 0.3)]
        spectrum = random_spectrum(rng, mz, int(rng.integers(5, 13)))
        compounds.append(
            Compound(
                f"simulated {number + 1}", mz, rt_s, height, width, rng.uniform(0, 0.25), spectrum, adducts
            )
        )
    return compounds


def random_gc_compounds(count: int, seed: int, *, duration_s: float = 300) -> list[Compound]:
    """Compounds with EI spectra that share the ions of TMS derivatives, and some others by chance."""
    rng, compounds = np.random.default_rng(seed), []
    for number in range(count):
        masses = np.union1d(rng.choice(np.arange(76, 400), 25), (73, 75, 147))
        heights = rng.lognormal(0, 1.2, len(masses))
        heights[masses == 73] = heights.max() * rng.uniform(0.3, 1)
        rt_s = 25 + (duration_s - 30) * (number + rng.uniform(0.2, 0.8)) / count
        compounds.append(
            Compound(
                f"simulated {number + 1}",
                0,
                rt_s,
                10 ** rng.uniform(4.7, 6),
                2,
                0.05,
                Spectrum(masses, heights),
            )
        )
    return compounds


def fame_markers(first_s: float, last_s: float) -> list[Compound]:
    """The 13 FAME markers, at times that are linear in their Fiehn index."""
    markers = []
    for carbons, index in FIEHN_INDEX.items():
        mass, share = 14 * carbons + 46, (index - FIEHN_INDEX[8]) / (FIEHN_INDEX[30] - FIEHN_INDEX[8])
        peaks = {
            55: 25,
            69: 12,
            74: 100,
            87: 65,
            101: 7,
            129: 6,
            143: 15,
            mass - 43: 10,
            mass - 31: 6,
            mass: 8,
        }
        spectrum = Spectrum(list(peaks), list(peaks.values()))
        markers.append(
            Compound(f"FAME C{carbons}", 0, first_s + share * (last_s - first_s), 2e6, 2, 0.05, spectrum)
        )
    return markers
