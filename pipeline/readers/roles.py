"""What scans are for, where a file's MS levels do not say: lock mass, survey, or all-ion fragments."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mzlore.pipeline.readers.cycles import is_cycled, levels
from mzlore.pipeline.readers.run import MAX_MZ, MIN_SCANS, Isolation, Scan

LOCK_MASS_SHARE = 0.4  # a Waters function with fewer scans than this, beside the first, is lock mass
ENERGY_GAP_EV = 3  # energies that lie closer are one setting that jitters
FRAGMENTING_EV = 5  # the least rise above the survey scans that is meant to fragment
ALL_ION_DA = 300
OTHER_RANGE_DA = 5
_FUNCTION = re.compile(r"function=(\d+)")


def _by_polarity(scans: Sequence[Scan], level: int) -> list[list[Scan]]:
    groups: dict[int, list[Scan]] = {}
    for scan in scans:
        if scan.ms_level == level and not scan.lock_mass and not math.isnan(scan.rt_s):
            groups.setdefault(scan.polarity, []).append(scan)
    return [sorted(group, key=lambda scan: scan.rt_s) for group in groups.values()]


def _as_all_ion(scans: Sequence[Scan]) -> None:
    """With no stated isolation, a scan's window is all masses, or its range if several ranges take turns."""
    ranges = np.array([(scan.scan_low, scan.scan_high) for scan in scans])
    takes_turns = any(is_cycled(levels(side, OTHER_RANGE_DA) > 0) for side in ranges.T)
    for scan in scans:
        scan.ms_level = 2
        if not any(isolation.high > isolation.low for isolation in scan.isolations):
            low, high = np.rint((scan.scan_low, scan.scan_high)).tolist() if takes_turns else (0.0, MAX_MZ)
            scan.isolations = (Isolation(math.nan, math.nan, low, high),)


def _high_energy(scans: Sequence[Scan]) -> list[Scan]:
    """The scans that take turns with those of the lowest energy, or that alone name a precursor too."""
    energy = np.nan_to_num([scan.energy for scan in scans], posinf=1e6)
    raised = levels(energy, ENERGY_GAP_EV) > 0
    by_design = is_cycled(raised) or (
        raised.any() and raised.tolist() == [bool(scan.isolations) for scan in scans]
    )
    if not by_design or np.median(energy[raised]) - np.median(energy[~raised]) < FRAGMENTING_EV:
        return []
    return [scan for scan, is_raised in zip(scans, raised, strict=True) if is_raised]


def _sort_out_energies(scans: Sequence[Scan]) -> Iterator[str]:
    """Low and high energy may both be recorded as level 1, or both as level 2."""
    surveys = _by_polarity(scans, 1)
    for group in surveys:
        if high := _high_energy([scan for scan in group if not scan.sim]):
            _as_all_ion(high)
            yield "MS1 scans at raised collision or in-source energy are taken as fragment scans"
    for group in () if surveys else _by_polarity(scans, 2):
        widths = [isolation.high - isolation.low for scan in group for isolation in scan.isolations]
        if not any(width < ALL_ION_DA for width in widths) and (high := _high_energy(group)):
            for scan in group:
                scan.ms_level = 1
            _as_all_ion(high)
            yield "it has no MS1 scans, so the all-ion scans of lowest energy are taken as MS1"


def _is_other_experiment(function: Sequence[Scan], first: Sequence[Scan]) -> bool:
    """Whether a function states settings of its own, and is scanned about as often as the first while it lasts."""
    beside = sum(function[0].rt_s <= scan.rt_s <= function[-1].rt_s for scan in first)
    if len(function) < max(MIN_SCANS, LOCK_MASS_SHARE * beside):
        return False
    ours, theirs = (
        np.median([(scan.scan_low, scan.scan_high, np.nan_to_num(scan.energy)) for scan in scans], axis=0)
        for scans in (function, first)
    )
    return function[0].sim != first[0].sim or bool(
        (np.abs(ours - theirs) >= (OTHER_RANGE_DA, OTHER_RANGE_DA, FRAGMENTING_EV)).any()
    )


def _sort_out_functions(scans: Sequence[Scan]) -> Iterator[str]:
    """Waters files hold lock-mass scans, and at times high-energy ones, as further MS1 functions."""
    has_ms2 = any(scan.ms_level == 2 for scan in scans)
    for group in _by_polarity(scans, 1):
        functions: dict[int, list[Scan]] = {}
        for scan in group:
            if named := _FUNCTION.search(scan.native_id):
                functions.setdefault(int(named[1]), []).append(scan)
        for number in sorted(functions)[1:]:
            first, function = functions[min(functions)], functions[number]
            if function[0].rt_s > first[-1].rt_s or _is_other_experiment(function, first):
                continue  # a later time segment, or a stream of its own
            high_energy = not has_ms2 and number == 2 and len(function) >= LOCK_MASS_SHARE * len(first)
            yield f"function {number} is taken as {'high-energy scans' if high_energy else 'lock mass'}"
            for scan in function:
                scan.ms_level, scan.lock_mass = 1 + high_energy, not high_energy


def assign_roles(scans: Sequence[Scan]) -> list[str]:
    """Correct the scans' levels and lock-mass flags in place, and say what was done."""
    return [*_sort_out_functions(scans), *_sort_out_energies(scans)]
