"""The one reader: from any layout's columns to masses, times, ions, spectra and heights."""

import re
from collections import Counter
from collections.abc import Sequence
from math import inf
from pathlib import Path

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.ions import read_ions, with_ion_masses
from mzlore.kb.formats.feature_tables.linked_spectra import linked_records
from mzlore.kb.formats.feature_tables.numbers import Numbers, decimal_mark, is_blank, read_numbers
from mzlore.kb.formats.feature_tables.options import SECONDS_PER_UNIT, TableOptions
from mzlore.kb.formats.feature_tables.records import Column, Columns, Remarks, SourceTable, counted, listed
from mzlore.kb.formats.feature_tables.times import stated_unit, time_unit, with_unit_in_header
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.record import Record
from mzlore.kb.formats.tables import MISSING
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array

# The most that each role's column can hold.
_LARGEST = {"mz": 10_000, "mass": 10_000, "rt": 20_000, "ri": inf, "snr": inf, "isotope": 999}
_LARGEST_MINUTES = 999
_LARGEST_MASS = 50_000
_INCHIKEY = re.compile(r"[A-Z]{14}-[A-Z]{10}-[A-Z]")


def _decided(
    columns: Columns, own: Sequence[tuple[Column, Numbers]], table: Sequence[Numbers], remarks: Remarks
) -> list[Array]:
    """The values of some like columns, once it is settled which mark is the decimal one."""
    mark = decimal_mark([numbers for _, numbers in own], table)
    grouping = "." if mark == "," else ","
    column, numbers = next((pair for pair in own if len(pair[1].undecided[grouping])), own[0])
    for row in numbers.undecided[grouping][:1]:
        if mark is None:
            raise InputError(
                f'{columns.place(row)}: "{column.cells[row]}" could be a decimal or thousands; '
                "save the numbers without grouping, or with a decimal point"
            )
        remarks.note(f'numbers like "{column.cells[row]}" are thousands, as others have a decimal "{mark}"')
    return [numbers.decided(mark or ".") for _, numbers in own]


def _measure(
    columns: Columns, role: str, numbers: Numbers, table: Sequence[Numbers], remarks: Remarks
) -> Array:
    """A mass, time or index. Programs write zero or less for none, though a run does start at time 0."""
    column = columns.roles[role]
    [values] = _decided(columns, [(column, numbers)], table, remarks)
    if numbers.unread:
        row = numbers.unread[0]
        problem = f'{columns.place(row)}: {role} "{column.cells[row][:40]}" is not a number'
        if np.isnan(values).all() and role in ("mz", "rt", "ri") and not columns.layout.compounds:
            raise InputError(problem)
        remarks.warn(f"{problem}; {counted(len(numbers.unread), 'such row')} kept without it")
    if role in ("mz", "mass") and len(rows := np.flatnonzero(values > _LARGEST_MASS)):
        remarks.warn(
            f'{columns.place(rows[0])}: "{column.cells[rows[0]][:40]}" is too large for {role}; '
            f"{counted(len(rows), 'such row')} kept without it"
        )
        values[rows] = np.nan
    from_zero = role == "rt" and (values > 0).any() and not columns.layout.compounds
    return np.where(values >= 0 if from_zero else values > 0, values, np.nan)


def _heights(columns: Columns, cells: list[Numbers], table: Sequence[Numbers], remarks: Remarks) -> Array:
    own = [(sample.column, numbers) for sample, numbers in zip(columns.samples, cells, strict=True)]
    heights = np.array(_decided(columns, own, table, remarks))
    if empty := [
        sample.name for sample, row in zip(columns.samples, heights, strict=True) if np.isnan(row).all()
    ]:
        remarks.warn(f"{columns.file}: no number at all for {counted(len(empty), 'sample')}: {listed(empty)}")
    heights[np.isnan(heights)] = columns.layout.empty
    for values, numbers in zip(heights, cells, strict=True):
        values[numbers.not_detected] = 0
        values[numbers.unread] = np.nan
    if absent := [column.cells[row] for column, numbers in own for row in numbers.not_detected]:
        remarks.note(f'{counted(len(absent), "cell")} like "{absent[0]}" read as absent')
    if unread := sorted((row, column.cells[row]) for column, numbers in own for row in numbers.unread):
        remarks.warn(
            f'{columns.place(unread[0][0])}: the height "{unread[0][1][:40]}" is not a number; '
            f"{counted(len(unread), 'such cell')} read as not looked for"
        )
    if negative := int((heights < 0).sum()):
        remarks.warn(
            f"{columns.file}: {counted(negative, 'negative height')} read as absent; "
            "import heights that are not scaled or logarithms"
        )
    return np.ascontiguousarray(np.maximum(heights, 0).T)


def _numbers(columns: Columns, options: TableOptions, remarks: Remarks) -> tuple[dict[str, Array], Array]:
    """The values of each role that holds numbers, and the heights."""
    largest = dict(_LARGEST)
    if "rt" in columns.roles and (options.rt_unit or stated_unit(columns.roles["rt"].header)) == "min":
        largest["rt"] = _LARGEST_MINUTES
    by_role = {
        role: read_numbers(columns.cells(role), largest[role]) for role in largest if role in columns.roles
    }
    by_sample = [read_numbers(sample.column.cells) for sample in columns.samples]
    table = [*by_role.values(), *by_sample]
    values = {role: np.full(len(columns.lines), np.nan) for role in largest}
    values |= {role: _measure(columns, role, numbers, table, remarks) for role, numbers in by_role.items()}
    return values, _heights(columns, by_sample, table, remarks)


def _texts(columns: Columns, role: str) -> list[str | None]:
    return [None if text.casefold() in MISSING else text for text in columns.cells(role)]


def _ids(columns: Columns, remarks: Remarks) -> list[str | None]:
    if columns.layout.binbase_ids:  # BinBase names its unknowns by their IDs
        pairs = zip(_texts(columns, "id"), columns.cells("name"), strict=True)
        return [text or (name if name.isdecimal() else None) for text, name in pairs]
    ids = [text or None for text in columns.cells("id")]
    if repeated := [text for text, count in Counter(ids).items() if text and count > 1]:
        remarks.warn(f"{columns.file}: rows share the IDs {listed(repeated)}; all are kept")
    return ids


def _spectra(columns: Columns, linked: list[Record | None], remarks: Remarks) -> list[Spectrum | None]:
    """A row's own spectrum, or else the linked one. A row whose spectrum cannot be read is kept."""
    spectra = [Spectrum(record.peak_mz, record.peak_intensity) if record else None for record in linked]
    for row, text in enumerate(columns.cells("spectrum")):
        if text and not is_blank(text):
            try:
                spectra[row] = parse_peaks(text)
            except InputError as error:
                remarks.warn(f"{columns.place(row)}: {error}; the row is kept without its spectrum")
    return spectra


def _require_samples(columns: Columns, remarks: Remarks) -> None:
    if not columns.samples:
        raise InputError(
            f"{columns.file}: no sample columns: no heights follow the columns that describe a feature. "
            "If they are in a file of their own, give that too; or name each with --column sample=HEADER"
        )
    names = Counter(sample.name for sample in columns.samples)
    if repeated := [name for name, count in names.items() if count > 1]:
        remarks.warn(f"{columns.file}: samples share the names {listed(repeated)}; repeats get a number")


def _ion_groups(columns: Columns, ids: list[str | None]) -> list[int | None]:
    """The feature number of the row whose ID each row names as its group."""
    numbers = {text: number for number, text in enumerate(ids, 1)}
    return [numbers.get(text) for text in columns.cells("ion_group")]


def read_columns(
    columns: Columns, spectrum_files: Sequence[Path], options: TableOptions, remarks: Remarks
) -> SourceTable:
    _require_samples(columns, remarks)
    if "rt" in columns.roles:
        columns.roles["rt"] = with_unit_in_header(columns.roles["rt"])
    values, heights = _numbers(columns, options, remarks)
    ids = _ids(columns, remarks)
    linked = linked_records(spectrum_files, ids, values["mz"], remarks)
    polarities = [record.polarity if record else None for record in linked]
    ions = read_ions(columns, values["mz"], values["mass"], polarities, options.polarity, remarks)
    mz, ions = with_ion_masses(columns, values["mz"], values["mass"], ions, remarks)
    spectra_rt_s = np.array([record.rt_s if record else None for record in linked], np.float64)
    unit = time_unit(columns, values["rt"], spectra_rt_s, options.rt_unit, remarks)
    inchikeys = (_INCHIKEY.search(text.upper()) for text in columns.cells("inchikey"))
    isotopes = np.nan_to_num(values["isotope"]).clip(0, _LARGEST["isotope"]).astype(int).tolist()
    return SourceTable(
        columns=columns,
        ids=ids,
        names=_texts(columns, "name"),
        inchikeys=[match[0] if match else None for match in inchikeys],
        mz=mz,
        rt_s=values["rt"] * SECONDS_PER_UNIT[unit or "s"],
        ri=values["ri"],
        snr=values["snr"],
        ions=ions,
        isotopes=isotopes if "isotope" in columns.roles else [None] * len(ids),
        ion_groups=_ion_groups(columns, ids),
        spectra=_spectra(columns, linked, remarks),
        heights=heights,
        gap_filled=np.array([sample.gap_filled or np.zeros(len(ids), bool) for sample in columns.samples]).T,
        rt_unit=unit,
    )
