"""Group the ions of one compound: isotopes first, and then adducts among what is left."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mzlore.kb.chem.adducts import COMMON, Adduct
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, M1_PER_DA
from mzlore.kb.formats.columns import polarities, with_columns
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import State, StudyTable

COELUTION_WIDTHS = 0.3  # apexes of one compound lie within this share of the peak width
MAX_RATIO_SPREAD = 0.5  # and their log height ratio varies by less than this between samples
HALOGEN_SHIFT_DA = 1.9972  # 37Cl, 81Br and 34S lie within 1.5 mDa of this
MAX_HALOGEN_RATIO = 3.5


def _coeluting(table: StudyTable, expected_mz: Array, tolerance: Tolerance) -> tuple[Array, Array, Array]:
    """Pairs (a, b) where b has a's expected m/z and moves with it, and the height ratio b / a."""
    a, b = pairs_within(expected_mz, table.column("mz"), half_widths(tolerance, expected_mz))
    rt_s, width_s, polarity = table.column("rt_s"), table.column("fwhm_s"), polarities(table.features)
    reach_s = np.maximum(width_s[a], width_s[b])
    near = (a != b) & (polarity[a] == polarity[b]) & (np.abs(rt_s[a] - rt_s[b]) <= reach_s)
    a, b, reach_s = a[near], b[near], reach_s[near]
    both = (table.state[a] == State.DETECTED) & (table.state[b] == State.DETECTED)
    shared = np.maximum(both.sum(axis=1), 1)
    gap_s = np.where(both, np.abs(table.rt_s[a] - table.rt_s[b]), 0).sum(axis=1) / shared
    logs = np.log(np.where(both, table.height[b] / table.height[a], 1))
    mean = logs.sum(axis=1) / shared
    spread = np.sqrt(np.maximum((logs**2).sum(axis=1) / shared - mean**2, 0))
    keep = both.any(axis=1) & (gap_s <= COELUTION_WIDTHS * reach_s) & (spread <= MAX_RATIO_SPREAD)
    return a[keep], b[keep], np.exp(mean[keep])


def _isotopes(table: StudyTable, tolerance: Tolerance) -> tuple[Array, Array, Array]:
    """Each feature's monoisotopic feature, its steps above that, and its charge (0 if unknown)."""
    mz = table.column("mz")
    parent, steps, charge = np.arange(len(mz)), np.zeros(len(mz), np.int64), np.zeros(len(mz), np.int64)
    spacings = [(HALOGEN_SHIFT_DA, 2, 1), (CARBON_13_SHIFT_DA, 1, 1)]
    if tolerance.half_width(500) < 0.1:
        spacings += [(CARBON_13_SHIFT_DA, 1, 2), (CARBON_13_SHIFT_DA, 1, 3)]
    for shift, step, z in spacings:  # a later spacing overrules an earlier one
        a, b, ratio = _coeluting(table, mz + shift / z, tolerance)
        halogen_limit = (
            MAX_HALOGEN_RATIO if len(spacings) > 2 else 0.4
        )  # at unit resolution, H2 looks the same
        likely = ratio <= (halogen_limit if step == 2 else 0.05 + M1_PER_DA * mz[a] * z)
        a, b = a[likely], b[likely]
        best = best_of_each(b, -np.abs(mz[b] - mz[a] - shift / z))
        parent[b[best]], steps[b[best]] = a[best], step
        if step == 1:
            charge[a] = z
    while (parent[parent] != parent).any():
        steps, parent = steps + steps[parent], parent[parent]
    return parent, steps, charge[parent]


def group_ions(table: StudyTable, tolerance: Tolerance) -> StudyTable:
    """Fill in `isotope`, `charge`, `adduct` and `ion_group`, which is the group's leading feature."""
    mz, polarity = table.column("mz"), polarities(table.features)
    parent, steps, charge = _isotopes(table, tolerance)
    readings: dict[tuple[int, str], list[tuple[int, str]]] = {}  # a leading ion and its partners
    for sign, names in COMMON.items():
        for first, second in combinations(map(Adduct.parse, names), 2):
            if names.index(first.name) > 2:
                continue  # a compound shows at least one of the three commonest ions
            expected = (second.molecules * (mz * abs(first.charge) - first.shift_da) + second.shift_da) / abs(
                second.charge
            )
            a, b, _ = _coeluting(
                table, np.where((polarity == sign) & (steps == 0), expected, np.nan), tolerance
            )
            fits = (
                (steps[b] == 0)
                & (np.maximum(charge[a], 1) == 1)
                & (np.maximum(charge[b], 1) == abs(second.charge))
            )
            for lead, other in zip(a[fits].tolist(), b[fits].tolist(), strict=True):
                readings.setdefault((lead, first.name), []).append((other, second.name))
    adduct: list[str | None] = [None] * len(mz)
    group, height = np.arange(len(mz)), np.fmax.reduce(table.height, axis=1, initial=0)
    for (lead, name), partners in sorted(
        readings.items(),
        key=lambda r: (-len(r[1]), COMMON[polarity[r[0][0]]].index(r[0][1]), -height[r[0][0]]),
    ):
        free = [(other, kind) for other, kind in partners if adduct[other] is None]
        if adduct[lead] is None and free:
            for member, kind in [(lead, name), *free]:
                adduct[member], group[member] = kind, lead
                charge[member] = abs(Adduct.parse(kind).charge)
    signed = np.where(charge[parent] > 0, charge[parent] * np.where(polarity < 0, -1, 1), np.nan)
    columns = {
        "isotope": steps,
        "charge": signed,
        "adduct": [adduct[at] for at in parent],
        "ion_group": group[parent] + 1,
    }
    return replace(table, features=with_columns(table.features, **columns))
