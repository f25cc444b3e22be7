"""The spectra in a table, and the ion of its compound that each is of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.errors import InputError
from mzlore.kb.formats.library_tables.ions import Ion, measured_ion, positive, sign_of
from mzlore.kb.formats.library_tables.meanings import SAME_MASS_DA
from mzlore.kb.formats.library_tables.sheets import LibrarySheet, stated
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.tables import Row
from mzlore.kb.spectra import Spectrum

SAME_ION_DA = 0.5
_OF_A_SPECTRUM = ("id", "name", "polarity", "adduct", "precursor_mz", "collision_energy", "chromatography")
Reject = Callable[[Row, InputError], None]


@dataclass(frozen=True, slots=True)
class TabledSpectrum:
    """`row` has what the table says of it, without the cells of its peaks."""

    row: Row
    spectrum: Spectrum


def _without(row: Row, *columns: str) -> Row:
    return replace(row, cells={column: cell for column, cell in row.cells.items() if column not in columns})


def _gathered(sheet: LibrarySheet, reject: Reject) -> Iterator[TabledSpectrum]:
    """Rows of one peak each, which are one spectrum where they agree in compound, ion and energy."""
    mz_column = "fragment_mz" if "fragment_mz" in sheet.headers else "mz"
    groups: dict[tuple[str | None, ...], list[Row]] = {}
    for row in sheet.rows:
        groups.setdefault(tuple(stated(row, column) for column in _OF_A_SPECTRUM), []).append(row)
    for rows in groups.values():
        try:
            peaks = np.array([(row.number(mz_column), row.number("intensity")) for row in rows], np.float64)
            yield TabledSpectrum(_without(rows[0], mz_column, "intensity"), Spectrum(*peaks.T))
        except InputError as error:
            reject(rows[0], error)


def spectra_in(sheet: LibrarySheet, reject: Reject) -> Iterator[TabledSpectrum]:
    """One for each row, perhaps with no peaks, or for each group of rows that hold a peak each."""
    if sheet.has_peak_rows:
        yield from _gathered(sheet, reject)
        return
    for row in sheet.rows:
        try:
            text = stated(row, "peaks")
            yield TabledSpectrum(_without(row, "peaks"), parse_peaks(text) if text else Spectrum([], []))
        except InputError as error:
            reject(row, error)


def ion_of(tabled: TabledSpectrum, ions: Sequence[Ion], neutral_da: float | None, assumed_sign: int) -> Ion:
    """The ion that the spectrum's row states, or else the only one of the compound's that it can be."""
    sign = sign_of(tabled.row) or assumed_sign
    mz = positive(tabled.row, "precursor_mz")
    adduct = adduct_or_none(stated(tabled.row, "adduct"), sign)
    fitting = [
        ion
        for ion in ions
        if ion.sign * sign >= 0
        and (not adduct or ion.adduct == adduct.name)
        and (not mz or (ion.mz and abs(ion.mz - mz) <= SAME_ION_DA))
    ]
    if len(fitting) > 1:
        peaks = tabled.spectrum.mz
        fitting = [ion for ion in fitting if ion.mz and (np.abs(peaks - ion.mz) <= SAME_MASS_DA).any()]
        if len(fitting) != 1:
            raise InputError("it may be of several ions; add a column adduct or polarity, or give --polarity")
    if fitting:
        return Ion(mz or fitting[0].mz, fitting[0].adduct, fitting[0].sign or sign)
    if adduct:
        return Ion.of(adduct, neutral_da) if neutral_da and not mz else Ion(mz, adduct.name, adduct.polarity)
    return measured_ion(mz, neutral_da, sign) if mz else Ion(sign=sign)
