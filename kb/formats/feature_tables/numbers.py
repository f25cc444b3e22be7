"""Cells as numbers. Whether `1.000` is one or a thousand is decided from the whole table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.formats.tables import MISSING
from mzlore.kb.formats.text import number_or_none
from mzlore.kb.spectra.spectrum import Array

_NO_VALUE = MISSING | {"n.a.", "n.a", "none", "missing", "--", "---", "\u2013", "\u2014", "?", "."}
_NOT_DETECTED = re.compile(
    r"n[./ ]{0,2}[dfq]\.?|not[ _]?(detected|found|quantified)|undetected|absent|no peak|b\.?[dq]\.?l\.?|bl[do]?q|blod"
    r"|(<|below) ?(l?l\.?o\.?[dq]\.?|m?dl|detection( limit)?|[\d.,]+)|l?lo[dq]"
)
# These three patterns are RE2, and are run over whole columns.
_PLAIN = r"^-?(\d{1,30}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?$"
_COMMA = r"^-?\d{0,30},\d+([eE][+-]?\d{1,2})?$"
_TWO_READINGS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER_MARK = {".": ",", ",": "."}


def is_blank(text: str) -> bool:
    return text.casefold() in _NO_VALUE


def is_not_detected(text: str) -> bool:
    return _NOT_DETECTED.fullmatch(text.casefold()) is not None


def holds_numbers(cells: Iterable[str], looked_at: int = 200) -> bool:
    """Whether no more of a column's first entries are text than are numbers or words for "not detected"."""
    balance = seen = 0
    for text in cells:
        if text and not is_blank(text):
            balance += 1 if number_or_none(text) is not None or is_not_detected(text) else -1
            if (seen := seen + 1) == looked_at or balance > looked_at // 10:
                break
    return balance >= 0


@dataclass(frozen=True, slots=True)
class Numbers:
    """A column's values, with NaN where there is none.

    A cell like `1.000` or `1,000` is read as a decimal so far, and its row is in `undecided` under its
    mark. `marks` has the decimal marks that other cells prove. `unread` has the rows that hold other text.
    """

    values: Array
    undecided: dict[str, Array]
    marks: frozenset[str]
    not_detected: list[int]
    unread: list[int]

    def decided(self, decimal_mark: str) -> Array:
        values = self.values.copy()
        rows = self.undecided[_OTHER_MARK[decimal_mark]]
        values[rows] = np.round(values[rows] * 1000)
        return values


def _proved_mark(text: str) -> str | None:
    """The decimal mark of a number that has only one reading, such as `1.234,5` or `1,234,567`."""
    marks = [character for character in text if character in _OTHER_MARK]
    if not marks:
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def _mask(found: pa.Array) -> Array:
    return np.asarray(found.to_numpy(zero_copy_only=False), bool)


def read_numbers(cells: Sequence[str], largest: float = inf) -> Numbers:
    """`largest` is the most that the column can hold: an m/z of `195.088` is not 195,088."""
    texts = pa.array(cells, pa.large_string())
    has = {mark: _mask(pc.match_substring(texts, mark)) for mark in _OTHER_MARK}
    simple = _mask(pc.match_substring_regex(texts, _PLAIN))
    if has[","].any():
        simple = simple | _mask(pc.match_substring_regex(texts, _COMMA))
    values = np.full(len(cells), np.nan)
    values[simple] = pc.replace_substring(texts.filter(simple), ",", ".").cast(pa.float64()).to_numpy()
    marks: set[str | None] = set()
    not_detected, unread = [], []
    two_readings = _mask(pc.match_substring_regex(texts, _TWO_READINGS))
    for row in np.flatnonzero(~simple & (pc.binary_length(texts).to_numpy() > 0)).tolist():
        if is_blank(text := cells[row]):
            continue
        if is_not_detected(text):
            not_detected.append(row)
        elif (value := number_or_none(text)) is None:
            unread.append(row)
        else:
            values[row] = value
            marks.add(None if two_readings[row] else _proved_mark(text))
    two_readings = two_readings & (values * 1000 <= largest)
    marks |= {mark for mark, rows in has.items() if (rows & simple & ~two_readings).any()}
    undecided = {mark: np.flatnonzero(rows & two_readings) for mark, rows in has.items()}
    return Numbers(values, undecided, frozenset(filter(None, marks)), not_detected, unread)


def decimal_mark(own: Sequence[Numbers], table: Sequence[Numbers]) -> str | None:
    """The mark that some like columns prove, or else the whole table. None if it cannot be told."""
    for columns in (own, table):
        if marks := frozenset().union(*(column.marks for column in columns)):
            if len(marks) == 1:
                return next(iter(marks))
            break
    return None if any(len(column.undecided[","]) for column in own) else "."
