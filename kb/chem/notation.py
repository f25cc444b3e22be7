"""Typeset formulas and ions as plain text: superscripts, subscripts, dashes and dots."""

import re
import unicodedata

_RAISED = re.compile("[\u2070\u00b9\u00b2\u00b3\u2074-\u207b]+")
_MARKS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00b7\u02d9\u2022\u2219\u22c5\u25cf\u30fb", ".")
)


def plain_notation(text: str) -> str:
    """A superscript gets a leading `^`, so that its digits are not taken for a count."""
    if text.isascii():
        return text.strip()
    marked = _RAISED.sub(r"^\g<0>", text).translate(_MARKS)
    return unicodedata.normalize("NFKC", marked).translate(_MARKS).strip()


def is_enclosed(text: str) -> bool:
    """Whether the first character is a bracket that only the last one closes."""
    depth = 0
    for at, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if depth <= 0:
            return at == len(text) - 1 and text[0] + character in ("()", "[]", "{}")
    return False
