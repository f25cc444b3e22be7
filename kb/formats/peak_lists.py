"""Per-sample GC-MS peak lists: ChromaTOF exports and TargetSearch's apex lists."""

import re
from dataclasses import dataclass

import numpy as np

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.tables import MAX_TITLE_ROWS, Grid, find_sheet, name_columns
from mzlore.kb.formats.text import number_or_none, plain_key
from mzlore.kb.spectra import Spectrum

COLUMNS = {
    "rt_s": ("retentiontime", "retentiontimes", "1stdimensiontimes"),
    "rt_min": ("retentiontimemin",),
    "ri": ("retentiontimeindex", "retentionindex"),
    "spectrum": ("spectra",),
    "name": (),
    "mz": ("uniquemass", "quantmasses", "quantmass"),
    "area": (),
    "snr": ("sn", "quantsn"),
    "purity": (),
}
_ALIGNED = {"binbasename", "quantmz", "species", "alignmentid", "mz"}
APEX_SPREAD_S = 0.3  # one compound's ions top this close together in an apex list
MIN_IONS = 4
ION_NOISES = 2  # most apexes are noise, and an ion must be this many times their lower quartile


@dataclass(frozen=True, slots=True)
class ListedPeak:
    rt_s: float
    spectrum: Spectrum
    ri: float | None = None
    source_name: str | None = None
    mz: float | None = None
    area: float | None = None
    snr: float | None = None
    purity: float | None = None


def is_peak_list(grid: Grid) -> bool:
    """A peak list has a time and a spectrum, and none of the headers of an aligned table."""
    rows = [[cell if len(cell) < 40 else "" for cell in row[:60]] for row in grid[:MAX_TITLE_ROWS]]
    headers = [row for row in rows if any(cell[:6].casefold() == "spectr" for cell in row)]
    if not headers or {plain_key(cell) for row in rows for cell in row} & _ALIGNED:
        return False
    found = (set(name_columns(row, COLUMNS)) for row in headers)
    return any("spectrum" in columns and columns & {"rt_s", "rt_min"} for columns in found)


def _compounds(apexes: list[ListedPeak]) -> list[ListedPeak]:
    """An apex list has a row for each scan. The strongest rows gather the ions that top beside them."""
    times, free, compounds = np.array([peak.rt_s for peak in apexes]), np.ones(len(apexes), bool), []
    noise = max(float(np.quantile(np.concatenate([peak.spectrum.intensity for peak in apexes]), 0.25)), 1.0)
    for at in np.argsort([-peak.spectrum.intensity.sum() for peak in apexes], kind="stable"):
        if free[at]:
            near = np.flatnonzero(free & (np.abs(times - times[at]) <= APEX_SPREAD_S))
            free[near], ions = False, dict[float, float]()
            for own in (apexes[row].spectrum for row in near):
                ions |= {
                    mz: max(height, ions.get(mz, 0))
                    for mz, height in zip(own.mz.tolist(), own.intensity.tolist(), strict=True)
                }
            ions = {mz: height for mz, height in ions.items() if height >= ION_NOISES * noise}
            if len(ions) >= MIN_IONS:
                spectrum = Spectrum(list(ions), list(ions.values()))
                compounds.append(
                    ListedPeak(apexes[at].rt_s, spectrum, apexes[at].ri, snr=max(ions.values()) / noise)
                )
    return compounds


def read_peak_list(name: str, grids: list[Grid]) -> list[ListedPeak]:
    """The peaks in order of time."""
    sheet, peaks = find_sheet(name, grids, COLUMNS, [("rt_s", "rt_min"), ("spectrum",)]), []
    for row in sheet:
        # GCxGC gives two times, as "540 , 2.810"; their sum is the time since injection.
        times = [
            number_or_none(part)
            for part in re.split(r"\s+,\s*|,\s+", row.text("rt_s") or row.text("rt_min") or "")
        ]
        try:
            if None in times:
                raise InputError("its time is not a number")
            spectrum = parse_peaks(row.text("spectrum") or "")
            if not spectrum.intensity.any():
                raise InputError("it has no spectrum")
        except InputError as error:
            log.warning(f"{row.place}: {error}; peak skipped")
            continue
        rt_s, ri = sum(filter(None, times)) * (1 if row.text("rt_s") else 60), row.number("ri")
        measures = {
            column: number_or_none(row.text(column) or "") for column in ("mz", "area", "snr", "purity")
        }
        peaks.append(ListedPeak(rt_s, spectrum, ri if ri and ri > 0 else None, row.text("name"), **measures))
    peaks = peaks if {"name", "area"} & set(sheet.columns) or not peaks else _compounds(peaks)
    if not peaks:
        raise InputError(f"{name}: holds no peak with a time and a spectrum")
    return sorted(peaks, key=lambda peak: peak.rt_s)
