"""From a file's own keys and spellings to one kind of record.

Nothing is dropped except placeholders such as `N/A`. A known key whose value cannot be read in
full, or which repeats with another value, is kept in `fields` as `original <key>`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES, POLARITY_SIGNS
from mzlore.kb.formats.keyed_text import NEWLINE_SIGN
from mzlore.kb.formats.record import Entry, Record
from mzlore.kb.formats.text import number_or_none, plain_key

MAX_MZ = 1e7
MAX_INTENSITY = 1e30
SECONDS_IN = {"min": 60.0, "s": 1.0, "ms": 0.001}
_ALIASES = {
    "name": "name compoundname libraryspectrumname compound",
    "inchikey": "inchikey inchikeysmiles inchikeyinchi",
    "precursor_mz": "precursormz precursormass parentmz selectedionmz experimentalprecursormonoisotopicmz",
    "pepmass": "pepmass",
    "adduct": "adduct precursortype adductionname adductionformula iontype adducttype",
    "rt_s": "rtinseconds rts retentiontimeseconds",
    "rt": "retentiontime rt",
    "rt_min": "rtinminutes retentiontimemins rtmin",
    "ri": "ri retentionindex kovats kovatsindex",
    "formula": "formula molecularformula formulasmiles",
    "smiles": "smiles smilesformula",
    "inchi": "inchi",
    "polarity": "ionmode polarity ionizationmode ionisationmode scanpolarity",
    "charge": "charge chargestate precursorcharge",
    "ms_level": "mslevel spectrumtype mstype",
    "collision_energy": "collisionenergy ce",
    "instrument_type": "instrumenttype",
    "instrument": "instrument sourceinstrument",
    "accession": "db# accession spectrumid",
    "authors": "authors author",
    "licence": "license licence",
    "splash": "splash",
    "synonyms": "synon synonym synonyms",
    "count": "numpeaks numberofpeaks",
    "comment": "comment comments",
    "title": "title",
    "inchiaux": "inchiaux",
}
_COLUMN_OF = {alias: column for column, aliases in _ALIASES.items() for alias in aliases.split()}
_PLACEHOLDERS = frozenset({"", "N/A", "n/a", "NA", "null", "NULL", "None", "nan", "NaN"})
_INCHIKEY = re.compile(r"(?:INCHIKEY=)?([A-Z]{14}(?:-[A-Z]{10}-[A-Z])?)")
_TIME = re.compile(r"(-?\d*[.,]?\d+(?:e[+-]?\d+)?)([^a-z]*)(min|ms|s|h)?(?:ec(?:ond)?|ute)?s?\.?(.*)")
_EMBEDDED = re.compile(r'"(?:computed )?([^"=]+)=([^"]*)"|(?:^|\s)(Parent)=(\S+)')
_NAMED_ADDUCT = re.compile(r"\s(\[?\d?M[+-][^\s;]+|\[M\][+-]);?$")

Value = str | float | int
Parsed = tuple[Any, bool]  # the value or None, and whether it says all that the text did


@lru_cache(maxsize=8192)
def column_of(key: str) -> tuple[str | None, str]:
    """The column that a key feeds, if any, and a spelling of the key that every format can hold."""
    safe = re.sub(r"[:=\s]+", " ", key).strip()
    return _COLUMN_OF.get(plain_key(key)), safe if safe[:1].isalpha() or safe[:1] == "_" else f"_{safe}"


def _positive(text: str) -> Parsed:
    if (value := number_or_none(text)) is not None:
        return (value if 0 < value < MAX_MZ * 10 else None), value < MAX_MZ * 10
    first = re.search(r"(?:^|[=\s])(\d+(?:\.\d+)?)(?=$|[\s/,;])", text)
    return (float(first[1]) or None if first else None), False


@lru_cache(maxsize=4096)
def _time(text: str, unit_s: float) -> Parsed:
    if not (match := _TIME.fullmatch(text.lower())):
        return None, text.split()[0] in _PLACEHOLDERS
    value = float(match[1].replace(",", ".")) * {**SECONDS_IN, "h": 3600}.get(match[3], unit_s)
    if match[2][:1] == "." or (match[4][:1].isalpha()) or not value < 1e7:
        return None, False
    return (round(value, 9) or None if value > 0 else None), not (match[2].strip() or match[4])


@lru_cache(maxsize=256)
def _polarity(text: str) -> Parsed:
    match = re.fullmatch(
        r"(p|pos|positive( scan)?|\+1?|1|\w+\+)|(n|neg|negative( scan)?|-1?|\w+-)", text.lower()
    )
    return (POLARITY_NAMES[1 if match[1] else -1], True) if match else (None, False)


@lru_cache(maxsize=256)
def _charge(text: str) -> Parsed:
    match = re.fullmatch(r"([+-]?)(\d{1,3})(?:\.0)?([+-]?)", text)
    return (int(match[2]) * (-1 if "-" in text else 1) or None, True) if match else (None, False)


@lru_cache(maxsize=256)
def _ms_level(text: str) -> Parsed:
    match = re.fullmatch(r"(?:ms)?([1-9]\d?)|(ms)|(ms/?ms)", text.lower())
    return (int(match[1] or (1 if match[2] else 2)), True) if match else (None, False)


def _inchikey(text: str) -> Parsed:
    match = _INCHIKEY.fullmatch(text.upper())
    return (match[1], True) if match else (None, False)


def _inchi(text: str) -> Parsed:
    plain = text.strip('" ').removeprefix("InChI=").removeprefix("InChI=")
    return (f"InChI={plain}", True) if re.match(r"1S?/", plain) else (None, plain in _PLACEHOLDERS)


PARSERS: dict[str, Callable[[str], Parsed]] = {
    "precursor_mz": _positive,
    "ri": _positive,
    "rt_s": lambda text: _time(text, 1.0),
    "polarity": _polarity,
    "charge": _charge,
    "ms_level": _ms_level,
    "inchikey": _inchikey,
    "inchi": _inchi,
}
_SPECIAL = frozenset({"pepmass", "rt", "rt_min", "synonyms", "count", "comment", "title", "inchiaux"})


def _set_peaks(record: Record, entry: Entry) -> None:
    if not entry.values:
        return
    mz = entry.values[::2]
    intensity = entry.values[1::2]
    ordered = sorted(mz)
    if not (ordered[0] >= 0 and ordered[-1] < MAX_MZ and sum(mz) >= 0):
        raise InputError(f"m/z values must lie between 0 and {MAX_MZ:,.0f}")
    if not (min(intensity) >= 0 and sum(intensity) < MAX_INTENSITY):
        raise InputError("intensities must be finite, and zero or more")
    order: Any = range(len(mz))
    if ordered != mz:
        order = sorted(order, key=mz.__getitem__)
        intensity = [intensity[at] for at in order]
    record.peak_mz = np.array(ordered, np.float64)
    record.peak_intensity = np.array(intensity, np.float64)
    if entry.comments:
        record.peak_comments = [entry.comments.get(at, "").replace(NEWLINE_SIGN, "\n") for at in order]


def _fill_from_comment(columns: dict[str, Value], comment: str, rt_unit_s: float) -> None:
    """MoNA and NIST keep facts in a comment, as `"SMILES=..."` or `Parent=195.08`."""
    for key, value, parent, parent_mz in _EMBEDDED.findall(comment):
        column, text = ("precursor_mz", parent_mz) if parent else (column_of(key)[0], value.strip())
        if text in _PLACEHOLDERS:
            continue
        if column == "rt":
            column = "rt_s"
            parsed = _time(text, rt_unit_s)[0]
        elif column and column not in _SPECIAL and column != "splash":
            parsed = PARSERS[column](text)[0] if column in PARSERS else text
        else:
            continue
        if parsed is not None:
            columns.setdefault(column, parsed)


def complete(record: Record, signed_charge: bool = True) -> None:
    """Fill what follows from the rest: adduct spelling, polarity, charge sign, key and formula."""
    sign = POLARITY_SIGNS.get(record.polarity or "", 0)
    if not record.adduct and record.name and (named := _NAMED_ADDUCT.search(record.name)):
        record.adduct = named[1] if adduct_or_none(named[1], sign) else None
    if adduct := adduct_or_none(record.adduct, sign):
        record.adduct = adduct.name
        record.charge = record.charge or adduct.charge
        sign = sign or adduct.polarity
    if record.charge:
        sign = sign or (-1 if record.charge < 0 else int(signed_charge))
        record.charge = abs(record.charge) * (sign or 1)
    record.polarity = POLARITY_NAMES.get(sign)
    text = record.smiles or record.inchi
    if text and not (record.inchikey and record.formula and record.smiles) and (structure := describe(text)):
        record.smiles = record.smiles or structure.smiles
        record.inchikey = record.inchikey or structure.inchikey
        record.formula = record.formula or (None if "*" in structure.formula else structure.formula)


@dataclass(slots=True)
class _Gathered:
    """An entry's fields, sorted by where they go. `fallback` serves a column that no key of its name fills."""

    rt_unit_s: float
    columns: dict[str, Value] = field(default_factory=dict)
    fallback: dict[str, Value] = field(default_factory=dict)
    extra: list[tuple[str, str]] = field(default_factory=list)
    synonyms: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    declared_peaks: str | None = None
    charge_text: str = ""

    def add(self, column: str, key: str, text: str) -> None:
        if column in PARSERS:
            self._set(self.columns, column, PARSERS[column](text), key, text)
            if column == "charge":
                self.charge_text = text
        elif column not in _SPECIAL:
            self._set(self.columns, column, (text, True), key, text)
        elif column in ("rt", "rt_min"):
            self._set(
                self.fallback, "rt_s", _time(text, self.rt_unit_s if column == "rt" else 60.0), key, text
            )
        elif column == "pepmass":
            self._add_pepmass(key, text)
        elif column == "synonyms":
            self.synonyms.append(text)
        elif column == "count":
            self.declared_peaks = text
        else:
            self._add_free_text(column, key, text)

    def _set(self, target: dict[str, Value], column: str, parsed: Parsed, key: str, text: str) -> None:
        """The first value stands. Text that says more, or something else, is kept beside it."""
        value, whole = parsed
        if (value is not None and target.setdefault(column, value) != value) or not whole:
            self.extra.append((f"original {key}", text))

    def _add_pepmass(self, key: str, text: str) -> None:
        """MGF's precursor, perhaps followed by its intensity and its charge."""
        mz, *rest = text.split()
        if rest and (len(rest) > 1 or rest[0][-1] in "+-") and (charge := _charge(rest[-1])[0]):
            self.fallback["charge"] = charge
            self.charge_text = self.charge_text or rest[-1]
            rest.pop()
        if rest:
            self.extra.append(("precursor intensity", " ".join(rest)))
        self._set(self.fallback, "precursor_mz", _positive(mz), key, text)

    def _add_free_text(self, column: str, key: str, text: str) -> None:
        """A comment, title or INCHIAUX line is kept, and may also fill a column."""
        self.extra.append((key, text))
        if column == "comment":
            self.comments.append(text)
        elif column == "title":
            self.fallback.setdefault("name", text)
        elif inchikey := _inchikey(text)[0]:
            self.fallback["inchikey"] = inchikey

    def record(self) -> Record:
        columns: dict[str, Any] = self.fallback | self.columns
        for comment in self.comments:
            _fill_from_comment(columns, comment, self.rt_unit_s)
        extra = self.extra
        if "name" in self.fallback:  # a title that is the name is not kept twice
            extra = [
                (key, text) for key, text in extra if text != columns["name"] or column_of(key)[0] != "title"
            ]
        return Record(**columns, synonyms=self.synonyms, fields=extra)


def _gather(entry: Entry, rt_unit_s: float) -> _Gathered:
    gathered = _Gathered(rt_unit_s)
    for raw_key, text in entry.fields:
        column, key = column_of(raw_key)
        text = (text.replace(NEWLINE_SIGN, "\n") if NEWLINE_SIGN in text else text).strip()
        if not text or (text in _PLACEHOLDERS and column != "name"):
            continue
        if column is None:
            gathered.extra.append((key, text))
        else:
            gathered.add(column, key, text)
    return gathered


def _peak_count_warning(declared: str | None, peaks: int) -> str | None:
    if declared is not None and declared != str(peaks) and number_or_none(declared) != peaks:
        return f"declares {declared[:20]} peaks and has {peaks}; kept as found"
    return None if peaks else "has no peaks; kept"


def harmonise(entry: Entry, rt_unit_s: float) -> tuple[Record, str | None]:
    """The record, and a warning about it if one is due."""
    gathered = _gather(entry, rt_unit_s)
    record = gathered.record()
    _set_peaks(record, entry)
    complete(record, signed_charge="+" in gathered.charge_text)
    return record, _peak_count_warning(gathered.declared_peaks, len(record.peak_mz))
