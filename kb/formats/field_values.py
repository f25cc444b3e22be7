"""The values of a library record's fields, as other programs write them."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from mzlore.kb.chem.notation import plain_notation
from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.text import number_or_none, plain_key

MAX_MZ = 1e7
MAX_VALUE_CHARS = 500  # longer text is no number, time or charge
SECONDS_IN = {"min": 60.0, "s": 1.0, "ms": 0.001}
PLACEHOLDERS = frozenset({"", "N/A", "n/a", "NA", "null", "NULL", "None", "nan", "NaN"})
_INCHIKEY = re.compile(r"(?:INCHIKEY=)?([A-Z]{14}(?:-[A-Z]{10}-[A-Z])?)")
_TIME = re.compile(r"(-?\d*[.,]?\d+(?:e[+-]?\d+)?)([^a-z]*)(min|ms|s|h)?(?:ec(?:ond)?|ute)?s?\.?(.*)")
_SOURCE = r"(?:h?esi|nsi|nanoesi|apci|appi|ei|ci|maldi|fab|desi|dart|es)"
_POLARITY = re.compile(
    rf"(?:{_SOURCE}[ _/,:-]*?)?\(?"
    r"(?:(p|pos|positive|\+ve|\+1?|1\+?|\w+\+)|(n|neg|negative|-ve|-1?|1-|\w+-))\.?\)?"
    rf"(?:[ _-]?(?:{_SOURCE}|ions?|ioni[sz]ation|mode|scan|polarity))*"
)
_CHARGE = re.compile(r"([+-]?) ?(\d{1,3})(?:[.,]0+)? ?([+-]?)|(\++|-+)")
_CHARGE_GAP = re.compile(
    r"\s*(?:[,;/&]|\band\b|\bor\b)[\s,]*(?:and\s+)?|(?<=\d[+-])\s+|(?<=\d)\s+(?=[+-]?\d)"
)

# Column types, from the most wanted. A polar column's index lies hundreds of units off, and is never taken.
SEMI_STANDARD, UNSTATED, NON_POLAR, POLAR = range(4)
_PHASE = r"(?:db|hp|vf|rtx|rxi|zb|bpx?|tg|spb|ov|se|cpsil)"
_COLUMN_TYPES = (
    (SEMI_STANDARD, re.compile(rf"^s$|semi|{_PHASE}5(?!\d)|se5[24]|cpsil8")),
    (NON_POLAR, re.compile(rf"^n$|np$|nonpolar|apolar|{_PHASE}(?:1|101|30)(?!\d)")),
    (POLAR, re.compile(rf"^p$|polar|stdp|wax|ffap|peg|20m|{_PHASE}(?:17|1701|35|50|225|624)")),
)
_INDEX = r"(\d+(?:[.,]\d+)?)"
_TYPE_FIRST = re.compile(
    rf"([A-Za-z][\w -]*?) ?(?:[=:] ?| (?=\d{{3}})){_INDEX}"
)  # StdNP=1086/3/100, DB-5 1099
_TYPE_LAST = re.compile(
    rf"{_INDEX}(?: ?(?:\u00b1|\+/?-) ?[\d.]+)? ?(?:[(\[]([^)\]]*)[)\]]|([A-Za-z][\w -]*))?"
)

Parsed = tuple[Any, bool]  # the value or None, and whether it says all that the text did


def plain_value(text: str) -> str:
    """Text that looks the same is the same: accents are composed, and a no-break space is a space."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def positive_number(text: str) -> Parsed:
    if (value := number_or_none(text)) is not None:
        return (value if 0 < value < MAX_MZ * 10 else None), value < MAX_MZ * 10
    first = re.search(r"(?:^|[=\s])(\d{1,8}(?:\.\d+)?)(?=$|[\s/,;])", text[:MAX_VALUE_CHARS])
    return (float(first[1]) or None if first else None), False


def column_type(label: str) -> int:
    plain = plain_key(label)
    return next((kind for kind, pattern in _COLUMN_TYPES if pattern.search(plain)), UNSTATED)


def _index(text: str) -> float | None:
    """No index is below 10, so the comma of `1,586` groups digits."""
    index: float | None = positive_number(
        text.replace(",", "") if re.fullmatch(r"[1-9],\d{3}", text) else text
    )[0]
    return index


def typed_indices(text: str) -> list[tuple[int, float]]:
    """Each retention index in the text, after its type of column."""
    text = text[:MAX_VALUE_CHARS]
    if number_or_none(text) is not None:
        pairs = [("", text)]
    elif text[:1].isdigit():
        pairs = [(first or second, number) for number, first, second in _TYPE_LAST.findall(text)]
    else:
        pairs = _TYPE_FIRST.findall(text)
    return [(column_type(label), index) for label, number in pairs if (index := _index(number))]


def best_index(indices: list[tuple[int, float]]) -> float | None:
    usable = [pair for pair in indices if pair[0] != POLAR]
    return min(usable, key=lambda pair: pair[0])[1] if usable else None


def _retention_index(text: str) -> Parsed:
    return best_index(typed_indices(text)), positive_number(text)[1]


@lru_cache(maxsize=4096)
def seconds(text: str, unit_s: float) -> Parsed:
    if len(text) > MAX_VALUE_CHARS or not (match := _TIME.fullmatch(text.lower())):
        return None, text.split()[0] in PLACEHOLDERS
    value = float(match[1].replace(",", ".")) * {**SECONDS_IN, "h": 3600}.get(match[3], unit_s)
    if match[2][:1] == "." or (match[4][:1].isalpha()) or not value < 1e7:
        return None, False
    return (round(value, 9) or None if value > 0 else None), not (match[2].strip() or match[4])


@lru_cache(maxsize=256)
def _polarity(text: str) -> Parsed:
    match = _POLARITY.fullmatch(plain_notation(text[:60]).lower())
    return (POLARITY_NAMES[1 if match[1] else -1], True) if match else (None, False)


@lru_cache(maxsize=256)
def charges(text: str) -> tuple[tuple[int, int], ...]:
    """The size and written sign of each charge in `2+`, `-1` or `2+ and 3+`. A lone sign has size 0."""
    plain = plain_notation(text[:MAX_VALUE_CHARS]).replace("^", "").strip("[]() ").lower()
    listed = []
    for word in [plain] if _CHARGE.fullmatch(plain) else _CHARGE_GAP.split(plain):
        if not (match := _CHARGE.fullmatch(word)) or ("+" in word and "-" in word):
            return ()
        size = int(match[2]) if match[2] else len(word) * (len(word) > 1)
        sign = ("+" in word) - ("-" in word)
        listed.append((size, sign if size or match[4] else 0))  # 0+ is a program's way to say "unknown"
    return tuple(listed)


def charge_sign(text: str) -> int:
    """The sign that the listed charges share, or 0."""
    signs = {sign for _, sign in charges(text)} - {0}
    return signs.pop() if len(signs) == 1 else 0


def _charge(text: str) -> Parsed:
    if len(listed := set(charges(text))) != 1:
        return None, False
    size, sign = listed.pop()
    return size * (sign or 1) or None, bool(size or not sign)


@lru_cache(maxsize=256)
def _ms_level(text: str) -> Parsed:
    match = re.fullmatch(r"(?:ms ?)?([1-9]\d?)(?:\.0)?|(ms)|(ms[/-]?ms)", text.lower())
    return (int(match[1] or (1 if match[2] else 2)), True) if match else (None, False)


def _inchikey(text: str) -> Parsed:
    match = _INCHIKEY.fullmatch(text.upper())
    return (match[1], True) if match else (None, False)


def _inchi(text: str) -> Parsed:
    plain = text.strip('" ').removeprefix("InChI=").removeprefix("InChI=")
    return (f"InChI={plain}", True) if re.match(r"1S?/", plain) else (None, plain in PLACEHOLDERS)


PARSERS: dict[str, Callable[[str], Parsed]] = {
    "precursor_mz": positive_number,
    "ri": _retention_index,
    "rt_s": lambda text: seconds(text, 1.0),
    "polarity": _polarity,
    "charge": _charge,
    "ms_level": _ms_level,
    "inchikey": _inchikey,
    "inchi": _inchi,
}
