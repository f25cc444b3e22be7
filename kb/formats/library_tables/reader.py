"""Records from tables of compounds and tables of spectra."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mzlore.kb.errors import InputError, log, not_found
from mzlore.kb.formats.columns import POLARITY_NAMES, POLARITY_SIGNS
from mzlore.kb.formats.field_values import charge_sign, seconds
from mzlore.kb.formats.harmonise import harmonise
from mzlore.kb.formats.library_tables.ions import Ion, Masses, ions_of, positive
from mzlore.kb.formats.library_tables.meanings import NEUTRAL, TableOptions, mass_columns, time_unit_s
from mzlore.kb.formats.library_tables.sheets import LibrarySheet, stated
from mzlore.kb.formats.library_tables.spectra import TabledSpectrum, ion_of, spectra_in
from mzlore.kb.formats.record import CHROMATOGRAPHY, NO_SPECTRUM, Entry, Record, records_table
from mzlore.kb.formats.spectrum_files import Reading
from mzlore.kb.formats.tables import Row
from mzlore.kb.formats.text import number_or_none, plain_key
from mzlore.kb.spectra import Spectrum

_AS_NAMED = ("name", "formula", "smiles", "inchi", "inchikey", "collision_energy", "charge")
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}
_IN_THE_ION = ("adduct", "polarity", "precursor_mz", "mz_positive", "mz_negative")


@dataclass(frozen=True, slots=True)
class _Elution:
    chromatography: str | None
    rt_s: float | None


@dataclass(frozen=True, slots=True)
class _Joined:
    """A spectrum, with the headers of the table that it came from."""

    tabled: TabledSpectrum
    headers: Mapping[str, str]


@dataclass(slots=True)
class _Rejections:
    strict: bool
    problems: list[str] = field(default_factory=list)

    def __call__(self, row: Row, error: InputError) -> None:
        problem = str(error) if str(error).startswith(row.place) else f"{row.place}: {error}"
        if self.strict:
            raise InputError(problem) from None
        self.problems.append(problem)


def time_s(row: Row, column: str, unit_s: float) -> float | None:
    """A cell may name its own unit, as in `2.5 min`."""
    text = stated(row, column)
    if text and number_or_none(text) is None:
        rt_s, whole = seconds(text, unit_s)
        if whole and rt_s:
            return float(rt_s)
    time = positive(row, column)
    return time and round(time * unit_s, 9)


def _elutions(row: Row, sheet: LibrarySheet, units_s: Sequence[float]) -> list[_Elution]:
    """A table with a time column for each chromatography gives one for each that has a time."""
    own = stated(row, CHROMATOGRAPHY)
    timed = [
        _Elution(column.label if len(sheet.times) > 1 else own, rt_s)
        for column, unit_s in zip(sheet.times, units_s, strict=True)
        if (rt_s := time_s(row, column.header, unit_s))
    ]
    return timed or [_Elution(own, None)]


def _fields(row: Row, headers: Mapping[str, str], used: Sequence[str]) -> list[tuple[str, str]]:
    """The cells that need no interpreting. Those of no known column keep their header."""
    return [
        (column if column in _AS_NAMED else headers[column], text)
        for column in row.cells
        if column not in (*used, *_IN_THE_ION, "ri", CHROMATOGRAPHY) and (text := stated(row, column))
    ]


def _record(
    fields: Sequence[tuple[str, str]], ion: Ion, elution: _Elution, spectrum: Spectrum | None
) -> Record:
    facts = {
        "precursor_mz": ion.mz,
        "adduct": ion.adduct,
        "polarity": POLARITY_NAMES.get(ion.sign),
        "rt_s": elution.rt_s,
        CHROMATOGRAPHY: elution.chromatography,
        "ms_level": 2 if spectrum and ion.mz else None,
    }
    pairs = [*fields, *((key, str(value)) for key, value in facts.items() if value)]
    if spectrum:
        peaks = np.column_stack([spectrum.mz, spectrum.intensity]).ravel().tolist()
        return harmonise(Entry(0, pairs, peaks), 1.0)[0]
    return harmonise(Entry(0, [*pairs, NO_SPECTRUM]), 1.0)[0]


@dataclass(slots=True)
class _CompoundTable:
    """A table of compounds, with what its columns were found to mean."""

    sheet: LibrarySheet
    masses: Masses
    units_s: Sequence[float]
    reject: _Rejections

    def _compound_fields(self, row: Row) -> list[tuple[str, str]]:
        used = [column for column in self.masses.columns.values() if not self.masses.is_spare(row, column)]
        used += [column.header for column in self.sheet.times]
        numbers = {"ri": positive(row, "ri"), "neutral mass": self.masses.stated_mass(row, NEUTRAL)}
        return _fields(row, self.sheet.headers, used) + [(k, str(v)) for k, v in numbers.items() if v]

    def _measurements(self, row: Row, joined: Sequence[_Joined]) -> list[tuple[Ion, _Joined | None]]:
        """Each spectrum with its ion, and then each ion that has no spectrum."""
        ions = ions_of(row, self.masses)
        sign = POLARITY_SIGNS.get(self.masses.options.polarity or "", 0)
        measured: list[tuple[Ion, _Joined | None]] = []
        for one in joined:
            try:
                measured.append((ion_of(one.tabled, ions, self.masses.neutral(row), sign), one))
            except InputError as error:
                self.reject(one.tabled.row, error)
        covered = {(ion.adduct, side) for ion, _ in measured for side in (ion.sign, 0)}
        measured += [(ion, None) for ion in ions if (ion.adduct, ion.sign) not in covered]
        return [(replace(ion, sign=ion.sign or sign), one) for ion, one in measured if ion.sign * sign >= 0]

    def _is_wanted(self, row: Row, elution: _Elution) -> bool:
        cells = row.cells | {CHROMATOGRAPHY: elution.chromatography or ""}
        return all(
            cells.get(_narrowing_column(self.sheet, header) or "", "").casefold() == text.strip().casefold()
            for header, text in self.masses.options.where.items()
        )

    def records(self, row: Row, joined: Sequence[_Joined]) -> Iterator[Record]:
        elutions = [one for one in _elutions(row, self.sheet, self.units_s) if self._is_wanted(row, one)]
        if not elutions:
            return
        if not (stated(row, "name") or stated(row, "id")):
            raise InputError("it has no name")
        if {plain_key(row.cells.get(column, "")) for column in ("name", "id")} & _SUMMARIES:
            raise InputError("it sums up the other rows")
        fields = self._compound_fields(row)
        for ion, one in self._measurements(row, joined):
            own = _fields(one.tabled.row, one.headers, ["id"]) if one and one.tabled.row is not row else []
            for elution in elutions:
                record = _record(fields + own, ion, elution, one.tabled.spectrum if one else None)
                if not (one or record.precursor_mz or record.rt_s or record.ri or record.formula):
                    raise InputError("it has no mass, time or spectrum")
                if compound_id := stated(row, "id"):
                    parts = compound_id, record.adduct or record.polarity, record.collision_energy
                    record.accession = record.accession or " ".join(filter(None, parts))
                record.source = self.sheet.file
                yield record


def _narrowing_column(sheet: LibrarySheet, header: str) -> str | None:
    by_time_columns = len(sheet.times) > 1 and plain_key(header) in (CHROMATOGRAPHY, "column", "method")
    return CHROMATOGRAPHY if by_time_columns else sheet.column(header)


def _compound_table(
    sheet: LibrarySheet, spectra: Mapping[str, Sequence[_Joined]], options: TableOptions, reject: _Rejections
) -> _CompoundTable:
    for header in options.where:
        if _narrowing_column(sheet, header) is None:
            raise InputError(f"{sheet.file}: {not_found('column', header, sheet.headers.values())}")
    peaks_of = {
        key: [mz for one in group for mz in one.tabled.spectrum.mz.tolist()] for key, group in spectra.items()
    }
    signed = any(charge_sign(stated(row, "charge") or "") < 0 for row in sheet.rows)
    masses = Masses(mass_columns(sheet, options.mass, peaks_of), signed, options)
    units_s = [time_unit_s(sheet, column, options.rt_unit) for column in sheet.times]
    return _CompoundTable(sheet, masses, units_s, reject)


def _is_joined(sheet: LibrarySheet, sheets: Sequence[LibrarySheet]) -> bool:
    """Whether a table holds the spectra of another's compounds, rather than compounds of its own."""
    others = any(not other.has_spectra and "id" in other.headers for other in sheets)
    return sheet.has_spectra and "id" in sheet.headers and (others or "name" not in sheet.headers)


def _spectra_by_id(sheets: Sequence[LibrarySheet], reject: _Rejections) -> dict[str, list[_Joined]]:
    by_id = defaultdict(list)
    for sheet in sheets:
        for tabled in spectra_in(sheet, reject):
            if len(tabled.spectrum):
                by_id[stated(tabled.row, "id") or ""].append(_Joined(tabled, sheet.headers))
    return dict(by_id)


def _require_one_compound_an_id(sheets: Sequence[LibrarySheet], spectra: Mapping[str, object]) -> None:
    first: dict[str, Row] = {}
    for row in (row for sheet in sheets for row in sheet.rows):
        if (key := stated(row, "id")) and key in spectra:
            other = first.setdefault(key, row)
            if stated(other, "name") != stated(row, "name"):
                raise InputError(
                    f'{row.place}: "{key}" is also the ID at {other.place}, so its spectra may be of either; '
                    "give each compound its own ID"
                )


def _unjoined(
    spectra: Mapping[str, Sequence[_Joined]],
    sheets: Sequence[LibrarySheet],
    options: TableOptions,
    strict: bool,
) -> Iterator[Record]:
    """Spectra whose ID no compound has are kept without a name, unless the table is narrowed."""
    known = {stated(row, "id") for sheet in sheets for row in sheet.rows}
    strays = [one for key, group in spectra.items() if key not in known for one in group]
    if not strays:
        return
    row = strays[0].tabled.row
    problem = f'{row.place}: no compound has the ID "{stated(row, "id") or ""}"'
    if len(strays) == sum(map(len, spectra.values())):
        raise InputError(f"{problem}, or that of any spectrum; import their table of compounds with them")
    if strict:
        raise InputError(problem)
    log.warning(
        f"{problem}; {len(strays):,} such spectra are {'left out' if options.where else 'kept unnamed'}"
    )
    for one in () if options.where else strays:
        ion = ion_of(one.tabled, [], None, 0)
        if ion.sign * POLARITY_SIGNS.get(options.polarity or "", 0) >= 0:
            fields = _fields(one.tabled.row, one.headers, [])
            record = _record(fields, ion, _Elution(None, None), one.tabled.spectrum)
            yield replace(record, source=one.tabled.row.place.rpartition(":")[0])


def _sheet_records(
    sheet: LibrarySheet, spectra: Mapping[str, Sequence[_Joined]], options: TableOptions, reject: _Rejections
) -> Iterator[Record]:
    if sheet.has_spectra:
        own = list(spectra_in(sheet, reject))
        sheet = replace(sheet, rows=[tabled.row for tabled in own])
        joins: list[Sequence[_Joined]] = [[_Joined(t, sheet.headers)] if t.spectrum else [] for t in own]
    else:
        joins = [spectra.get(key, ()) if (key := stated(row, "id")) else () for row in sheet.rows]
    table = _compound_table(sheet, spectra, options, reject)
    for row, joined in zip(sheet.rows, joins, strict=True):
        try:
            yield from list(table.records(row, joined))
        except InputError as error:
            reject(row, error)


def _warn_of_chromatographies(records: Sequence[Record]) -> None:
    counts = Counter(text for record in records for key, text in record.fields if key == CHROMATOGRAPHY)
    if len(counts) > 1:
        listed = ", ".join(f"{name} ({count:,})" for name, count in counts.most_common(6))
        log.warning(
            f"the records are of {len(counts)} chromatographies: {listed}; to name a study by retention, "
            f'import one under its own name with --where "{CHROMATOGRAPHY}={counts.most_common(1)[0][0]}"'
        )


def _nothing_read(
    sheets: Sequence[LibrarySheet], options: TableOptions, problems: Sequence[str]
) -> InputError:
    if problems:
        return InputError(f"{problems[0]}; no record could be read")
    for header, text in options.where.items():
        column = _narrowing_column(sheets[0], header) or ""
        values = {stated(row, column) for row in sheets[0].rows} | {c.label for c in sheets[0].times}
        if text.casefold() not in {value.casefold() for value in values if value}:
            return InputError(f"{sheets[0].file}: {not_found(header, text, filter(None, values))}")
    return InputError(f"{sheets[0].file}: has no row to import")


def read_library_tables(
    sheets: Sequence[LibrarySheet], options: TableOptions, strict: bool = False
) -> Reading:
    """A record for each spectrum, and for each ion that has none. A bad row is reported and skipped."""
    reject = _Rejections(strict)
    spectra = _spectra_by_id([sheet for sheet in sheets if _is_joined(sheet, sheets)], reject)
    compounds = [sheet for sheet in sheets if not _is_joined(sheet, sheets)]
    _require_one_compound_an_id(compounds, spectra)
    strays = list(_unjoined(spectra, compounds, options, strict))
    records = [record for sheet in compounds for record in _sheet_records(sheet, spectra, options, reject)]
    if not records:
        raise _nothing_read(compounds or sheets, options, reject.problems)
    for problem in reject.problems:
        log.warning(f"{problem}; row skipped")
    _warn_of_chromatographies(records)
    numbered = [replace(record, id=number) for number, record in enumerate(records + strays, 1)]
    return Reading(records_table(numbered), reject.problems)
