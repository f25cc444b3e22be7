"""Column bleed and reagent peaks in GC, by their EI spectra."""

from typing import NamedTuple

import numpy as np

from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.spectrum import Array

SILYL_IONS = (45, 59, 73, 74, 75, 147, 148, 149)  # any TMS derivative has them, so they tell nothing
LIGHTEST_MZ = 50  # many methods start here, and below it lies the air
LEAST_MARKER = 0.03  # of the base peak
LEAST_EXPLAINED, LEAST_OF_ALL = 0.7, 0.15


class Contaminant(NamedTuple):
    """It shows at least `needed` of its `markers`. These and its `others`, with their isotopes, make up most of it."""

    reason: str
    markers: tuple[int, ...]
    needed: int
    others: tuple[int, ...] = ()
    isotopes: int = 1


CONTAMINANTS = (
    Contaminant(
        "column bleed or siloxane",
        (207, 221, 267, 281, 295, 327, 341, 355, 369, 401, 415, 429, 503),
        2,
        (96, 133, 177, 191, 193, 249, 251, 253, 265, 325, 331, 399, 405, 461, 475, 489, 535, 549, 563, 577),
        3,
    ),
    Contaminant("column bleed or siloxane", (207, 208, 209), 3, (96, 133, 177, 191, 193), 0),
    Contaminant("column bleed or siloxane", (281, 282, 283), 3, (133, 191, 193, 207, 249, 265), 0),
    Contaminant("silylation reagent", (77, 134, 184), 3, (56, 57, 69, 110, 130, 199, 228)),  # MSTFA, MTBSTFA
    Contaminant("silylation reagent", (77, 100, 192), 3, (69, 188, 242, 257)),  # BSTFA
    Contaminant("silylation reagent", (58, 69, 127), 3, (78, 97)),  # N-methyltrifluoroacetamide
    Contaminant(
        "alkane, often from a solvent or plastic",
        (57, 71, 85, 99, 113, 127),
        4,
        (55, 69, 83, 97, 111, 125, 141, 155, 169, 183, 197),
    ),
    Contaminant("pyridine", (79, 52), 2, (50, 51, 78)),
    Contaminant("calibration gas (PFTBA)", (69, 131, 219, 264), 4, (100, 114, 119, 414, 464, 502, 614)),
)


def contaminants(spectra: Spectra) -> Array:
    """Each spectrum's reason, or None."""
    spectra = spectra.select_peaks(spectra.mz >= LIGHTEST_MZ - 0.5)
    nominal, owner = np.rint(spectra.mz).astype(np.int64), spectra.owners
    is_clear = spectra.intensity >= LEAST_MARKER * spectra.base_intensity[owner]
    telling = ~np.isin(nominal, SILYL_IONS)

    def total(chosen: Array) -> Array:
        return np.bincount(owner[chosen], spectra.intensity[chosen], len(spectra))

    whole, telling_part = np.bincount(owner, spectra.intensity, len(spectra)), total(telling)
    reasons = np.full(len(spectra), None)
    for known in CONTAMINANTS:
        shown = sum(total(is_clear & (nominal == marker)) > 0 for marker in known.markers)
        masses = np.add.outer(known.markers + known.others, np.arange(known.isotopes + 1))
        explained = total(telling & np.isin(nominal, masses))
        by_markers = total(np.isin(nominal, np.add.outer(known.markers, np.arange(known.isotopes + 1))))
        fits = (explained >= LEAST_EXPLAINED * telling_part) & (by_markers >= LEAST_OF_ALL * whole)
        reasons[fits & (shown >= known.needed)] = known.reason
    return reasons
