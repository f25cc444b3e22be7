"""Text and numbers for programs that read only ASCII and no exponents."""

import re
import unicodedata

import numpy as np

from mzlore.kb.formats.record import Record
from mzlore.kb.formats.text import plain_key

_SIGNS = str.maketrans(
    {"\u00b1": "+/-", "\u2032": "'", "\u2019": "'", "\u00df": "ss", "\u00b5": "u", "\u00b0": " deg "}
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
)


def _spelled(character: str) -> str:
    if character.isascii():
        return character
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return "" if unicodedata.combining(character) else "?"


def ascii_line(text: str) -> str:
    """On one line, with Greek letters spelled out and accents dropped."""
    if not text.isascii():
        text = "".join(map(_spelled, unicodedata.normalize("NFKD", text.translate(_SIGNS))))
    return " ".join(text.split())


def decimal(value: float) -> str:
    """The shortest digits that read back as the same number."""
    text = repr(float(value))
    return np.format_float_positional(value, trim="-") if "e" in text else text.removesuffix(".0")


def cas_number(record: Record) -> str | None:
    for key, text in record.fields:
        if plain_key(key) in ("cas", "cas#", "casno", "casid", "casnumber", "casrn") and (
            number := re.match(r"\d{2,7}-\d\d-\d\b", text)
        ):
            return number[0]
    return None
