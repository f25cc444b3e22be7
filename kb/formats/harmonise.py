"""From a file's own keys and spellings to one kind of record.

Nothing is dropped except placeholders such as `N/A`. A known key whose value cannot be read in
full, or which repeats with another value, is kept in `fields` as `original <key>`.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mzlore.kb.chem.adduct_text import written_polarity
from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES, POLARITY_SIGNS
from mzlore.kb.formats.field_keys import column_of, describes_ion, index_column_type, unwrapped
from mzlore.kb.formats.field_values import (
    MAX_MZ,
    PARSERS,
    PLACEHOLDERS,
    Parsed,
    best_index,
    charge_sign,
    plain_value,
    positive_number,
    seconds,
    typed_indices,
)
from mzlore.kb.formats.keyed_text import NEWLINE_SIGN
from mzlore.kb.formats.record import Entry, Record
from mzlore.kb.formats.text import number_or_none

MAX_INTENSITY = 1e30
_EMBEDDED = re.compile(
    r'"(?:computed )?([^"=]+)=([^"]*)"'
    r'|(?:^|(?<=[\s|;]))(Parent|RI|SMILES|InChIKey|Adduct|Precursor_type)[=:](?:"([^"]*)"|([^\s|;"]+))'
)
_NAMED_ADDUCT = re.compile(r"\s(\[?\d?M[+-][^\s;]+|\[(?:M|Cat)\][+-]);?$")
_SPECIAL = frozenset({"pepmass", "rt", "rt_min", "synonyms", "count", "comment", "title", "inchiaux"})

Value = str | float | int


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
    for quoted_key, quoted, key, *values in _EMBEDDED.findall(comment):
        column = "precursor_mz" if key == "Parent" else column_of(quoted_key or key)[0]
        text = (quoted or "".join(values).rstrip(",")).strip()
        if text in PLACEHOLDERS:
            continue
        if column == "rt":
            column = "rt_s"
            parsed = seconds(text, rt_unit_s)[0]
        elif column and column not in _SPECIAL and column != "splash":
            parsed = PARSERS[column](text)[0] if column in PARSERS else text
        else:
            continue
        if parsed is not None:
            columns.setdefault(column, parsed)


def complete(record: Record, written_sign: int = 0) -> None:
    """Fill what follows from the rest: adduct spelling, polarity, charge sign, key and formula.

    The polarity is the stated one, or else the adduct's, or else the sign that the charge was written with.
    That comes last because many programs write `1+` for every spectrum.
    """
    sign = POLARITY_SIGNS.get(record.polarity or "", 0)
    if not record.adduct and record.name and (named := _NAMED_ADDUCT.search(record.name)):
        record.adduct = named[1] if adduct_or_none(named[1], sign) else None
    if adduct := adduct_or_none(record.adduct, sign):
        record.adduct = adduct.name
        record.charge = record.charge or adduct.charge
        sign = sign or adduct.polarity
    sign = sign or written_polarity(record.adduct or "") or (-1 if (record.charge or 0) < 0 else written_sign)
    if record.charge:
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
    indices: list[tuple[int, float]] = field(default_factory=list)
    adducts: list[tuple[str, str]] = field(default_factory=list)  # from keys that may hold other things

    def add(self, column: str, key: str, text: str) -> None:
        if column == "ri":
            self._add_indices(key, text)
        elif column == "polarity" and written_polarity(text) and adduct_or_none(text):
            self.adducts.append((key, text))
        elif column == "adduct" and "?" in text and written_polarity(text):  # SIRIUS's unknown adduct
            self.fallback["polarity"] = POLARITY_NAMES[written_polarity(text)]
            self.extra.append((f"original {key}", text))
        elif column in PARSERS:
            self._set(self.columns, column, PARSERS[column](text), key, text)
            if column == "charge":
                self.charge_text = self.charge_text or text
        elif column not in _SPECIAL:
            self._set(self.columns, column, (text, True), key, text)
        elif column in ("rt", "rt_min"):
            self._set(
                self.fallback, "rt_s", seconds(text, self.rt_unit_s if column == "rt" else 60.0), key, text
            )
        elif column == "pepmass":
            self._add_pepmass(key, text)
        elif column == "synonyms":
            self.synonyms.append(text)
        elif column == "count":
            self.declared_peaks = text
        else:
            self._add_free_text(column, key, text)

    def add_other(self, key: str, text: str) -> None:
        """A key with no column of its own is kept, and its value may still fill one."""
        if describes_ion(key):
            if adduct_or_none(text):
                self.adducts.append((key, text))
                return
            if (number := number_or_none(text)) is not None:
                if key.lower().startswith("precursor") and 1 < number < MAX_MZ:
                    self.fallback.setdefault("precursor_mz", number)
            elif polarity := PARSERS["polarity"](text)[0] or POLARITY_NAMES.get(written_polarity(text)):
                self.fallback.setdefault("polarity", polarity)
        elif (kind := index_column_type(key)) is not None:
            self.indices += [(kind, index) for _, index in typed_indices(text)[:1]]
        self.extra.append((key, text))

    def _add_indices(self, key: str, text: str) -> None:
        """A plain number is the library's own index, whatever else the record quotes."""
        if positive_number(text)[1]:
            self._set(self.columns, "ri", PARSERS["ri"](text), key, text)
        else:
            self.indices += typed_indices(text)
            self.extra.append((f"original {key}", text))

    def _set(self, target: dict[str, Value], column: str, parsed: Parsed, key: str, text: str) -> None:
        """The first value stands. Text that says more, or something else, is kept beside it."""
        value, whole = parsed
        if (value is not None and target.setdefault(column, value) != value) or not whole:
            self.extra.append((f"original {key}", text))

    def _add_pepmass(self, key: str, text: str) -> None:
        """MGF's precursor, perhaps followed by its intensity and its charge."""
        mz, *rest = text.split()
        if rest and (len(rest) > 1 or rest[0][-1] in "+-") and (charge := PARSERS["charge"](rest[-1])[0]):
            self.fallback["charge"] = charge
            self.charge_text = self.charge_text or rest[-1]
            rest.pop()
        if rest:
            self.extra.append(("precursor intensity", " ".join(rest)))
        self._set(self.fallback, "precursor_mz", positive_number(mz), key, text)

    def _add_free_text(self, column: str, key: str, text: str) -> None:
        """A comment, title or INCHIAUX line is kept, and may also fill a column."""
        self.extra.append((key, text))
        if column == "comment":
            self.comments.append(text)
        elif column == "title":
            self.fallback.setdefault("name", text)
        elif inchikey := PARSERS["inchikey"](text)[0]:
            self.fallback["inchikey"] = inchikey

    def record(self) -> Record:
        for key, text in self.adducts:
            if adduct_or_none(str(self.columns.setdefault("adduct", text))) != adduct_or_none(text):
                self.extra.append((f"original {key}", text))
        if index := best_index(self.indices):
            self.columns.setdefault("ri", index)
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
    for raw_key, text in unwrapped(entry.fields):
        column, key = column_of(raw_key)
        text = (text if text.isascii() else plain_value(text).replace(NEWLINE_SIGN, "\n")).strip()
        if not text or (text in PLACEHOLDERS and column != "name"):
            continue
        if column is None:
            gathered.add_other(key, text)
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
    complete(record, charge_sign(gathered.charge_text))
    return record, _peak_count_warning(gathered.declared_peaks, len(record.peak_mz))
