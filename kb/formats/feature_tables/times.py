"""Whether a table's retention times are minutes or seconds."""

import re

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.options import SECONDS_PER_UNIT
from mzlore.kb.formats.feature_tables.records import Column, Columns, Remarks
from mzlore.kb.spectra.spectrum import Array

# Small-molecule gradients end between these, and seldom after an hour.
SHORTEST_RUN_S = 45
LONGEST_RUN_MIN = 180
USUAL_RUN_MIN = 60
UNIT_NAMES = {"s": "seconds", "min": "minutes"}
_STATED = {
    "min": re.compile(r"(min|mins|minutes?)\W*$", re.IGNORECASE),
    "s": re.compile(r"([\W_]s|secs?|seconds?)\W*$", re.IGNORECASE),
}
_TIME_WITH_UNIT = re.compile(r"[\d.,]+ ?(mins?|minutes|s|sec|seconds)", re.IGNORECASE)
_OVERRULE = "give --rt-unit if that is wrong"


def stated_unit(header: str) -> str | None:
    return next((unit for unit, pattern in _STATED.items() if pattern.search(header)), None)


def with_unit_in_header(column: Column) -> Column:
    """Times that are all written like `2.5 min`, as numbers under a header that states their unit."""
    first = _TIME_WITH_UNIT.fullmatch(next(filter(None, column.cells), ""))
    if first is None or not all(cell.endswith(first[1]) for cell in column.cells if cell[:1].isdigit()):
        return column
    cells = [cell.removesuffix(first[1]).rstrip() for cell in column.cells]
    return Column(f"{column.header} ({first[1]})", cells)


def _unit_by_spectra(times: Array, spectra_rt_s: Array) -> str | None:
    """The unit in which the rows' times are those of their spectra."""
    both = (times > 0) & (spectra_rt_s > 0)
    if not both.any() or spectra_rt_s[both].max() < SHORTEST_RUN_S:  # some write minutes as RTINSECONDS
        return None
    ratio = np.median(spectra_rt_s[both] / times[both])
    return next((unit for unit, seconds in SECONDS_PER_UNIT.items() if 0.8 < ratio / seconds < 1.25), None)


def _unit_by_range(columns: Columns, last: float, remarks: Remarks) -> str:
    """The layout's usual unit, unless no run could end at such a time."""
    usual = columns.layout.rt_unit
    problem = f'{columns.file}: "{columns.roles["rt"].header}" states no unit, and ends at {last:g}'
    unit = "s" if last > LONGEST_RUN_MIN else "min" if usual and last < SHORTEST_RUN_S else usual
    if unit is None:
        raise InputError(f"{problem}; give --rt-unit min or --rt-unit s")
    if unit != usual or columns.layout.compounds or (unit == "min" and last > USUAL_RUN_MIN):
        remarks.warn(f"{problem}; read as {UNIT_NAMES[unit]}; {_OVERRULE}")
    return unit


def time_unit(
    columns: Columns, times: Array, spectra_rt_s: Array, given: str | None, remarks: Remarks
) -> str | None:
    """By the user's word, the header, the spectra's times, or the program's habit, in that order."""
    if not (times > 0).any():
        return None
    if given:
        return given
    last = float(np.nanmax(times))
    header = columns.roles["rt"].header
    if unit := stated_unit(header):
        if unit == "min" and last > LONGEST_RUN_MIN:
            remarks.warn(f'{columns.file}: "{header}" ends at {last:g} minutes; {_OVERRULE}')
        return unit
    if columns.layout.rt_unit_fixed:
        return columns.layout.rt_unit
    if unit := _unit_by_spectra(times, spectra_rt_s):
        remarks.note(f"the spectra's times show that the table's are {UNIT_NAMES[unit]}")
        return unit
    return _unit_by_range(columns, last, remarks)
