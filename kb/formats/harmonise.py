"""From a file's own keys and spellings to one kind of record.

Nothing is dropped except placeholders such as `N/A`. A known key whose value cannot be read in
full, or which repeats with another value, is kept in `fields` as `original <key>`.
"""

import re
from collections.abc import Callable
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
    if not (found := _TIME.fullmatch(text.lower())):
        return None, text.split()[0] in _PLACEHOLDERS
    value = float(found[1].replace(",", ".")) * {**SECONDS_IN, "h": 3600}.get(found[3], unit_s)
    if found[2][:1] == "." or (found[4][:1].isalpha()) or not value < 1e7:
        return None, False
    return (round(value, 9) or None if value > 0 else None), not (found[2].strip() or found[4])


@lru_cache(maxsize=256)
def _polarity(text: str) -> Parsed:
    found = re.fullmatch(
        r"(p|pos|positive( scan)?|\+1?|1|\w+\+)|(n|neg|negative( scan)?|-1?|\w+-)", text.lower()
    )
    return (POLARITY_NAMES[1 if found[1] else -1], True) if found else (None, False)


@lru_cache(maxsize=256)
def _charge(text: str) -> Parsed:
    found = re.fullmatch(r"([+-]?)(\d{1,3})(?:\.0)?([+-]?)", text)
    return (int(found[2]) * (-1 if "-" in text else 1) or None, True) if found else (None, False)


@lru_cache(maxsize=256)
def _ms_level(text: str) -> Parsed:
    found = re.fullmatch(r"(?:ms)?([1-9]\d?)|(ms)|(ms/?ms)", text.lower())
    return (int(found[1] or (1 if found[2] else 2)), True) if found else (None, False)


def _inchikey(text: str) -> Parsed:
    found = _INCHIKEY.fullmatch(text.upper())
    return (found[1], True) if found else (None, False)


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
    mz, intensity = entry.values[::2], entry.values[1::2]
    ordered = sorted(mz)
    if not (ordered[0] >= 0 and ordered[-1] < MAX_MZ and sum(mz) >= 0):
        raise InputError(f"m/z values must lie between 0 and {MAX_MZ:,.0f}")
    if not (min(intensity) >= 0 and sum(intensity) < MAX_INTENSITY):
        raise InputError("intensities must be finite, and zero or more")
    order: Any = range(len(mz))
    if ordered != mz:
        order = sorted(order, key=mz.__getitem__)
        intensity = [intensity[at] for at in order]
    record.peak_mz, record.peak_intensity = np.array(ordered, np.float64), np.array(intensity, np.float64)
    if entry.comments:
        record.peak_comments = [entry.comments.get(at, "").replace(NEWLINE_SIGN, "\n") for at in order]


def _fill_from_comment(found: dict[str, Any], comment: str, rt_unit_s: float) -> None:
    """MoNA and NIST keep facts in a comment, as `"SMILES=..."` or `Parent=195.08`."""
    for key, value, parent, parent_mz in _EMBEDDED.findall(comment):
        column, text = ("precursor_mz", parent_mz) if parent else (column_of(key)[0], value.strip())
        if text in _PLACEHOLDERS:
            continue
        if column == "rt":
            column, parsed = "rt_s", _time(text, rt_unit_s)[0]
        elif column and column not in _SPECIAL and column != "splash":
            parsed = PARSERS[column](text)[0] if column in PARSERS else text
        else:
            continue
        if parsed is not None:
            found.setdefault(column, parsed)


def complete(record: Record, signed_charge: bool = True) -> None:
    """Fill what follows from the rest: adduct spelling, polarity, charge sign, key and formula."""
    sign = POLARITY_SIGNS.get(record.polarity or "", 0)
    if not record.adduct and record.name and (named := _NAMED_ADDUCT.search(record.name)):
        record.adduct = named[1] if adduct_or_none(named[1], sign) else None
    if adduct := adduct_or_none(record.adduct, sign):
        record.adduct, record.charge = adduct.name, record.charge or adduct.charge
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


def harmonise(entry: Entry, rt_unit_s: float) -> tuple[Record, str | None]:
    """The record, and a warning about it if one is due."""
    found: dict[str, Any] = {}
    extra: list[tuple[str, str]] = []
    synonyms: list[str] = []
    fallback: dict[str, Any] = {}  # used only where no key of the column's own gives a value
    comments: list[str] = []
    declared, charge_text = None, ""
    for raw_key, text in entry.fields:
        column, key = column_of(raw_key)
        text = (text.replace(NEWLINE_SIGN, "\n") if NEWLINE_SIGN in text else text).strip()
        if not text or (text in _PLACEHOLDERS and column != "name"):
            continue
        if column is None:
            extra.append((key, text))
            continue
        target = found
        if column in PARSERS:
            value, whole = PARSERS[column](text)
            charge_text = text if column == "charge" else charge_text
        elif column not in _SPECIAL:
            value, whole = text, True
        elif column in ("rt", "rt_min"):
            value, whole = _time(text, rt_unit_s if column == "rt" else 60.0)
            column, target = "rt_s", fallback
        elif column == "pepmass":
            first, *rest = text.split()
            (value, whole), column, target = _positive(first), "precursor_mz", fallback
            if rest and (len(rest) > 1 or rest[0][-1] in "+-") and (charge := _charge(rest[-1])[0]):
                fallback["charge"], charge_text = charge, charge_text or rest[-1]
                rest.pop()
            if rest:
                extra.append(("precursor intensity", " ".join(rest)))
        else:
            if column == "synonyms":
                synonyms.append(text)
            elif column == "count":
                declared = text
            else:
                extra.append((key, text))
                if column == "comment":
                    comments.append(text)
                elif column == "title":
                    fallback.setdefault("name", text)
                elif inchikey := _inchikey(text)[0]:
                    fallback["inchikey"] = inchikey
            continue
        if (value is not None and target.setdefault(column, value) != value) or not whole:
            extra.append((f"original {key}", text))
    found = fallback | found
    for comment in comments:
        _fill_from_comment(found, comment, rt_unit_s)
    if "name" in fallback:
        extra = [(k, v) for k, v in extra if v != found["name"] or column_of(k)[0] != "title"]
    record = Record(**found, synonyms=synonyms, fields=extra)
    _set_peaks(record, entry)
    complete(record, signed_charge="+" in charge_text)
    peaks = len(record.peak_mz)
    if declared is not None and declared != str(peaks) and number_or_none(declared) != peaks:
        return record, f"declares {declared[:20]} peaks and has {peaks}; kept as found"
    return record, None if peaks else "has no peaks; kept"
