"""What a user can say about a table that the table does not say itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mzlore.kb.errors import InputError

ROLES = ("id", "mz", "mass", "rt", "ri", "name", "adduct", "charge", "polarity", "inchikey", "spectrum")
_REPEATABLE = ("sample", "skip")
SECONDS_PER_UNIT = {"s": 1.0, "min": 60.0}
_UNITS = dict.fromkeys(("s", "sec", "second", "seconds"), "s") | dict.fromkeys(
    ("min", "minute", "minutes"), "min"
)
POLARITY_WORDS = dict.fromkeys(("positive", "pos", "+"), "positive") | dict.fromkeys(
    ("negative", "neg", "-"), "negative"
)


@dataclass(frozen=True, slots=True)
class TableOptions:
    """`roles` gives a role's header, or "" if no column has that role. `rt_unit` is `s` or `min`."""

    polarity: str | None = None
    rt_unit: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)
    samples: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()


def table_options(
    polarity: str | None, rt_unit: str | None, columns: Mapping[str, str | Sequence[str]] | None
) -> TableOptions:
    """The options, checked and in their one spelling."""
    if polarity is not None and polarity.lower() not in POLARITY_WORDS:
        raise InputError(f'no polarity "{polarity}"; choose positive or negative')
    if rt_unit is not None and rt_unit.lower() not in _UNITS:
        raise InputError(f'no time unit "{rt_unit}"; choose min or s')
    unit = _UNITS.get((rt_unit or "").lower())
    headers: dict[str, tuple[str, ...]] = {}
    for given, named in (columns or {}).items():
        role = given.strip().lower()
        if role in ("rt_min", "rt_s"):  # as a plain table heads its times
            role, unit = "rt", unit or role.removeprefix("rt_")
        if role not in (*ROLES, *_REPEATABLE):
            raise InputError(f'no column role "{given}"; choose from {", ".join((*ROLES, *_REPEATABLE))}')
        headers[role] = (named,) if isinstance(named, str) else tuple(named)
        if role in ROLES and len(headers[role]) != 1:
            raise InputError(f'the role "{role}" takes one column, and {len(headers[role])} were given')
    return TableOptions(
        POLARITY_WORDS.get((polarity or "").lower()),
        unit,
        {role: named[0].strip() for role, named in headers.items() if role in ROLES},
        headers.get("sample", ()),
        headers.get("skip", ()),
    )
