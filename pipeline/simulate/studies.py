"""Whole simulated GC studies as tables, for work at a scale that raw runs would not allow."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from mzlore.kb.spectra.spectrum import Array, Spectrum
from mzlore.kb.studies import Sample

PLACES = [
    (species, organ)
    for species in ("human", "mouse", "rat")
    for organ in ("plasma", "liver", "urine", "feces")
]
PLACES += [(species, organ) for species in ("tomato", "rice") for organ in ("leaf", "root")]


class SimulatedFeature(TypedDict):
    mz: float
    ri: float
    snr: float
    purity: float
    spectrum: Spectrum


@dataclass(frozen=True, slots=True)
class SimulatedStudy:
    """`truth` is the compound behind each feature."""

    samples: list[Sample]
    features: list[SimulatedFeature]
    heights: Array
    truth: Array


class Metabolome:
    """Compounds with Fiehn indices and EI spectra. Every tenth is a near isomer of the one before it."""

    def __init__(self, compounds: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.seed, self.ri, self.level = (
            seed,
            rng.uniform(200_000, 1_150_000, compounds),
            rng.lognormal(8, 1.2, compounds),
        )
        self.mz = np.array(
            [
                np.append(
                    [103, 147, 217],
                    rng.choice(np.setdiff1d(np.arange(85, 450), [103, 147, 217]), 27, replace=False),
                )
                for _ in range(compounds)
            ],
            float,
        )
        self.intensity = rng.lognormal(0, 1.1, self.mz.shape)
        twins = np.arange(9, compounds, 10)
        self.ri[twins] = self.ri[twins - 1] + rng.uniform(1200, 3000, len(twins))
        self.mz[twins], self.intensity[twins] = (
            self.mz[twins - 1],
            self.intensity[twins - 1] * rng.lognormal(0, 0.7, (len(twins), 30)),
        )

    def study(self, number: int, present: Array, samples: int) -> SimulatedStudy:
        """A study of `PLACES[number]`, with its own index drift, spectral noise and stray ions."""
        rng = np.random.default_rng([self.seed, number])
        species, organ = PLACES[number % len(PLACES)]
        ri = (
            self.ri[present]
            + rng.normal(0, 300) * np.sin(self.ri[present] / 2e5 + number)
            + rng.normal(0, 250, len(present))
        )
        snr = 10 ** rng.uniform(1.2, 3, len(present))
        features: list[SimulatedFeature] = []
        for at, compound in enumerate(present):
            heights = self.intensity[compound] * rng.lognormal(0, 0.08 + 3 / snr[at], 30)
            peaks = Spectrum(
                np.append(self.mz[compound], rng.integers(85, 450, 5)),
                np.append(heights, heights.max() * rng.random(5) * 3 / snr[at]),
            )
            quant = self.mz[compound, 3 + heights[3:].argmax()]
            features.append(
                {"mz": quant, "ri": ri[at], "snr": snr[at], "purity": rng.exponential(0.3), "spectrum": peaks}
            )
        heights = (
            self.level[present, None]
            * rng.lognormal(0, 0.3, (len(present), samples))
            * (rng.random((len(present), samples)) > 0.03)
        )
        return SimulatedStudy(
            [
                Sample(f"simulated {at}", species, organ, ("control", "treated")[at % 2])
                for at in range(samples)
            ],
            features,
            heights,
            present,
        )
