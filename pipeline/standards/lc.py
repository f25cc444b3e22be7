"""The standards in an LC run that has MS1 scans: alone, with DDA, or with SWATH or all-ion scans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, M1_PER_DA
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.library.findings import Chromatogram
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.energies import SAME_ENERGY, every_spectrum
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.peaks.isolation import ASSUMED_HALF_WIDTH_DA
from mzlore.pipeline.readers.acquisition import Acquisition, acquisition_of
from mzlore.pipeline.readers.run import Isolations, Run
from mzlore.pipeline.readers.streams import Stream, Streams
from mzlore.pipeline.standards.fragments import isolating, merged_scans, with_subformulas
from mzlore.pipeline.standards.ions import Ion, sightings_of
from mzlore.pipeline.standards.sightings import COELUTION_SHARE, Fragments, IonPeak, Sighting
from mzlore.pipeline.standards.subformulas import Precursor, isotope_ratios

MOST_PEAKS = 12  # of one ion in one run; only a ragged background has more
_MEASURED = ("mz", "rt_s", "start_s", "end_s", "fwhm_s", "height", "snr", "polarity")


@dataclass(frozen=True, slots=True, eq=False)
class _Polarity:
    """The scans of one polarity."""

    streams: list[Stream]
    acquisition: Acquisition
    isolations: Isolations

    def survey_scans(self, mz: float) -> Array:
        return max(self.streams, key=lambda one: (one.low <= mz <= one.high, len(one.scans))).scans


class LcRun:
    """A run with the peaks that `process` finds in it."""

    def __init__(self, run: Run, streams: Streams, peaks: pa.Table, method: Method) -> None:
        self.run, self.peaks, self.method = run, peaks, method
        self.column = {name: floats(peaks, name) for name in _MEASURED}
        self.polarities = {}
        for sign, alike in streams.of_polarity().items():
            acquisition = acquisition_of(run, sign, method.acquisition, alike)
            self.polarities[sign] = _Polarity(alike, acquisition, run.isolations_of(acquisition.dependent))

    def _scans_of(self, ion: Ion) -> _Polarity:
        return self.polarities.get(ion.adduct.polarity) or self.polarities[0]

    def _trace(self, scans: Array, mz: float, half_width: float | None = None) -> Array:
        half = np.array([half_width or self.method.ms1_tolerance.half_width(mz)])
        ends = np.array([0]), np.array([len(scans) - 1])
        return chromatograms(self.run, scans, np.array([mz]), half, *ends)[0]

    def chromatogram(self, ion: Ion) -> Chromatogram:
        scans = self._scans_of(ion).survey_scans(ion.mz)
        return Chromatogram(self.run.name, ion.adduct.name, self.run.rt_s[scans], self._trace(scans, ion.mz))

    def _is_within(self, row: int, scans: Array) -> Array:
        time_s = self.run.rt_s[scans]
        return np.asarray((time_s >= self.column["start_s"][row]) & (time_s <= self.column["end_s"][row]))

    def _purity(self, ion: Ion, mz: float, scan: Array, low: float, high: float) -> float:
        """The ion's share, with its isotopes, of an isolation window in one MS1 scan."""
        if np.isnan(low):
            low, high = mz - ASSUMED_HALF_WIDTH_DA, mz + ASSUMED_HALF_WIDTH_DA
        total = self._trace(scan, (low + high) / 2, (high - low) / 2)[0]
        steps = mz + np.arange(1, 3) * CARBON_13_SHIFT_DA / abs(ion.adduct.charge)
        own = self._trace(scan, mz)[0] * (1 + isotope_ratios(ion.formula) @ (steps <= high))
        return float(min(own / total, 1)) if total else np.nan

    def _isolated(self, ion: Ion, row: int, ms1: Array, precursor: Precursor) -> list[Fragments]:
        isolations, mz = self._scans_of(ion).isolations, self.column["mz"][row]
        wanted = isolating(isolations, mz, self.method.ms1_tolerance) & self._is_within(row, isolations.scan)
        scans, first = np.unique(isolations.scan[wanted], return_index=True)
        if not len(scans):
            return []
        time_s, ms1_s = self.run.rt_s[scans], self.run.rt_s[ms1]
        level = np.interp(time_s, ms1_s, self._trace(ms1, mz))
        best = np.flatnonzero(wanted)[first[level.argmax()]]
        nearest = ms1[[np.abs(ms1_s - time_s[level.argmax()]).argmin()]]
        purity = self._purity(ion, mz, nearest, isolations.low[best], isolations.high[best])
        return merged_scans(self.run, scans, level, precursor, purity)

    def _deconvoluted(self, ion: Ion, row: int, precursor: Precursor) -> list[Fragments]:
        acquisition = self._scans_of(ion).acquisition
        if not acquisition.windows or (window := acquisition.window_of(np.array([ion.mz]))[0]) < 0:
            return []
        scans = acquisition.windows[window].scans
        scans = scans[self._is_within(row, scans)]
        peak, spectra = self.peaks.slice(row, 1), []
        listed = every_spectrum(peak)
        for energy, spectrum in zip(listed.energy.tolist(), listed.spectra, strict=True):
            alike = scans[~(np.abs(self.run.energy[scans] - energy) >= SAME_ENERGY)]
            apex = alike[np.argsort(np.abs(self.run.rt_s[alike] - self.column["rt_s"][row]))[:1]]
            raw = (self.run.spectra(apex) if len(apex) else spectra_of(peak, "raw"))[0]
            clean, explained = with_subformulas(spectrum, precursor.explains(spectrum.mz), precursor)
            spectra.append(Fragments(energy, clean, raw, [self.run.native_id[at] for at in alike], explained))
        return spectra

    def _ion_peak(self, ion: Ion, row: int) -> IonPeak:
        ms1 = self._scans_of(ion).survey_scans(ion.mz)
        inside = ms1[self._is_within(row, ms1)]
        ms1 = inside if len(inside) else ms1
        precursor = Precursor(ion.formula, ion.adduct.charge, self.method.ms2_tolerance)
        value = {name: float(column[row]) for name, column in self.column.items()}
        steps = 2 * (abs(ion.adduct.charge) == 1)
        return IonPeak(
            ion.adduct.name,
            ion.adduct,
            ion.formula,
            ion.adduct.polarity,
            *(value["mz"], value["rt_s"], value["fwhm_s"], value["height"], value["snr"]),
            scans=[self.run.native_id[scan] for scan in ms1],
            spectra=self._isolated(ion, row, ms1, precursor) or self._deconvoluted(ion, row, precursor),
            isotopes=[float(np.nan_to_num(r)) for r in self.peaks["isotopes"][row].as_py()[:steps]],
            expected_isotopes=isotope_ratios(ion.formula)[:steps].tolist(),
        )

    def _is_isotope_peak(self, row: int) -> bool:
        """Whether a co-eluting peak one or two neutrons below is strong enough to account for it."""
        mz, rt_s, height = (self.column[name] for name in ("mz", "rt_s", "height"))
        beside = np.abs(rt_s - rt_s[row]) <= COELUTION_SHARE * self.column["fwhm_s"][row]
        beside &= self.column["polarity"] == self.column["polarity"][row]
        first = M1_PER_DA * mz[row]
        for step, most in ((1, first), (2, first**2 / 2)):
            below = np.abs(mz[row] - mz - step * CARBON_13_SHIFT_DA) <= self.method.ms1_tolerance.half_width(
                mz[row]
            )
            if np.any(beside & below & (height[row] <= most * height)):
                return True
        return False

    def sightings(self, ions: Sequence[Ion]) -> list[Sighting]:
        mz = np.array([ion.mz for ion in ions])
        which, rows = pairs_within(mz, self.column["mz"], half_widths(self.method.ms1_tolerance, mz))
        matches = []
        for at in np.unique(which).tolist():
            own = rows[which == at]
            own = own[self.column["polarity"][own] * ions[at].adduct.polarity >= 0]
            own = own[np.argsort(-self.column["height"][own], kind="stable")[:MOST_PEAKS]]
            matches += [
                (ions[at], self._ion_peak(ions[at], row))
                for row in own.tolist()
                if not self._is_isotope_peak(row)
            ]
        return sightings_of(matches)
