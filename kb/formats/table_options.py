"""What a user can say about a table that the table does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mzlore.kb.errors import InputError

ROLES = ("id", "mz", "rt", "ri", "name", "adduct", "charge", "polarity", "inchikey", "spectrum")
SECONDS_PER_UNIT = {"s": 1.0, "min": 60.0}
_UNITS = dict.fromkeys(("s", "sec", "second", "seconds"), "s") | dict.fromkeys(
    ("min", "minute", "minutes"), "min"
)
_POLARITIES = dict.fromkeys(("positive", "pos", "+"), "positive") | dict.fromkeys(
    ("negative", "neg", "-"), "negative"
)


@dataclass(frozen=True, slots=True)
class TableOptions:
    """`columns` gives a role's header; `rt_unit` is `s` or `min`."""

    polarity: str | None = None
    rt_unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)


def table_options(
    polarity: str | None, rt_unit: str | None, columns: Mapping[str, str] | None
) -> TableOptions:
    """The options, checked and in their one spelling."""
    if polarity is not None and polarity.lower() not in _POLARITIES:
        raise InputError(f'no polarity "{polarity}"; choose positive or negative')
    if rt_unit is not None and rt_unit.lower() not in _UNITS:
        raise InputError(f'no time unit "{rt_unit}"; choose min or s')
    for role in columns or {}:
        if role not in ROLES:
            raise InputError(f'no column role "{role}"; choose from {", ".join(ROLES)}')
    return TableOptions(
        _POLARITIES.get((polarity or "").lower()), _UNITS.get((rt_unit or "").lower()), dict(columns or {})
    )
