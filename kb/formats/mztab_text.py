"""Users' text inside mzTab, which has no escapes: a character that would be syntax gets a stand-in."""

from mzlore.kb.formats.keyed_text import NEWLINE_SIGN, one_line
from mzlore.kb.formats.table_writer import guarded

_SIGNS = {"\t": "\u2409", "|": "\uff5c", '"': "\uff02"}
_TO_SIGNS = str.maketrans(_SIGNS)
_FROM_SIGNS = str.maketrans({sign: character for character, sign in _SIGNS.items()} | {NEWLINE_SIGN: "\n"})


def _signed(text: str) -> str:
    return one_line(text.strip()).translate(_TO_SIGNS)


def cell(text: str | None) -> str | None:
    """One value in one cell, which a spreadsheet will not run."""
    return guarded(_signed(text)) if text else None


def user_parameter(name: str, value: str = "") -> str:
    """A parameter from no controlled vocabulary. A part with a comma or a bracket is quoted."""
    parts = (f'"{part}"' if set(part) & set(",[]") else part for part in map(_signed, (name, value)))
    return f"[, , {', '.join(parts)}]"


def restored(text: str) -> str:
    return text.translate(_FROM_SIGNS)
