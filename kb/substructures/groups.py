"""Names for the patterns that chemists ask for."""

import difflib
from dataclasses import dataclass
from functools import cache

from mzlore.kb.chem.structures import pattern
from mzlore.kb.errors import InputError
from mzlore.kb.formats.tables import shipped_rows


@dataclass(frozen=True, slots=True)
class Group:
    """A pattern that has no name goes by its SMARTS."""

    name: str
    smarts: str
    meaning: str = ""


@cache
def named_groups() -> tuple[Group, ...]:
    return tuple(Group(**row) for row in shipped_rows("groups.tsv"))


def group_of(text: str) -> Group:
    """The group of a name, in any case and with spaces or hyphens, or else of a SMARTS."""
    name = "-".join(text.casefold().replace("_", " ").split())
    for group in named_groups():
        if name == group.name or text == group.smarts:
            return group
    try:
        pattern(text)
    except InputError as error:
        close = difflib.get_close_matches(name, [group.name for group in named_groups()], 3)
        hint = f"try {', '.join(close)}" if close else "`mzlore rules groups` lists the names"
        raise InputError(f"{error}, nor the name of a group; {hint}") from None
    return Group(text, text)
