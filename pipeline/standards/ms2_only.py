"""The standards in a run that has no MS1 scans. An ion's chromatogram is the sum of the peaks that it explains."""

from collections.abc import Iterator, Sequence

import numpy as np

from mzlore.kb.library.findings import Chromatogram
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.acquisition import WIDEST_DDA_DA
from mzlore.pipeline.readers.run import Run
from mzlore.pipeline.standards.fragments import by_energy, isolating, merged_scans, strongest_peaks
from mzlore.pipeline.standards.ions import Ion, sightings_of
from mzlore.pipeline.standards.sightings import IonPeak, Sighting
from mzlore.pipeline.standards.subformulas import Precursor

TRACED_PEAKS = 50  # of each scan
LEAST_SHARE = 0.03  # of the tallest peak
RISE = 2.0  # over the valley before it: a new peak
LEAST_SNR = 3


def _edge(level: Array) -> int:
    """How far a peak reaches from its top at `level[0]`: to the lowest point before the next peak."""
    lowest = np.minimum.accumulate(level)
    rises = np.flatnonzero((level > RISE * lowest) & (level > lowest + LEAST_SHARE * level[0]))
    return int(level[: rises[0] if len(rises) else len(level)].argmin())


def peak_spans(level: Array) -> Iterator[tuple[int, int, int]]:
    """The first, top and last point of each peak in a short or sparse chromatogram, tallest first."""
    left = level.copy()
    while left.max(initial=0) > LEAST_SHARE * level.max(initial=0):
        top = int(left.argmax())
        first, last = top - _edge(level[top::-1]), top + _edge(level[top:])
        if level[top] >= level[first : last + 1].max():
            yield first, top, last
            left[first : last + 1] = 0
        left[top] = 0


class Ms2Run:
    def __init__(self, run: Run, method: Method) -> None:
        self.run, self.method = run, method
        self.isolations = run.isolations_of(run.scans(2))
        self.chromatograms: dict[Ion, Chromatogram] = {}

    def _levels(self, ion: Ion, precursor: Precursor) -> tuple[Array, Array]:
        """The scans that let an ion through, and its level in each.

        Where a scan did not single it out, other compounds share its fragments, so only the ion itself counts.
        """
        listed = self.isolations
        aimed = isolating(listed, ion.mz, self.method.ms1_tolerance)
        wide = (listed.high - listed.low > WIDEST_DDA_DA) & (listed.low <= ion.mz) & (ion.mz <= listed.high)
        wanted = aimed if aimed.any() else wide | ~(listed.target_mz > 0)
        scans = self.run.by_time(np.unique(listed.scan[wanted]))
        scans = scans[self.run.polarity[scans] * ion.adduct.polarity >= 0]
        spectra = self.run.spectra(scans)
        if not aimed.any():
            half_width = np.full(len(scans), precursor.tolerance.half_width(ion.mz))
            return scans, spectra.intensity_at(np.full(len(scans), ion.mz), half_width)
        spectra = strongest_peaks(spectra, TRACED_PEAKS)
        return scans, np.bincount(
            spectra.owners, spectra.intensity * precursor.explains(spectra.mz), len(scans)
        )

    def _peaks(self, ion: Ion) -> Iterator[IonPeak]:
        precursor = Precursor(ion.formula, ion.adduct.charge, self.method.ms2_tolerance)
        scans, levels = self._levels(ion, precursor)
        if not levels.any():
            return
        rows = max(by_energy(self.run.energy[scans]), key=lambda rows: levels[rows].sum())
        all_s = self.run.rt_s[scans]
        time_s, level = all_s[rows], levels[rows]
        self.chromatograms[ion] = Chromatogram(self.run.name, ion.adduct.name, time_s, level)
        step_s = float(np.median(np.diff(time_s))) if len(rows) > 1 else 1.0
        noise = float(np.quantile(level[level > 0], 0.1, method="lower"))
        for first, top, last in peak_spans(level):
            if len(level) > 2 and level[top] < LEAST_SNR * noise and level.all():
                continue
            upper = first + np.flatnonzero(level[first : last + 1] >= level[top] / 2)
            inside = (all_s >= time_s[first] - step_s / 2) & (all_s <= time_s[last] + step_s / 2)
            yield IonPeak(
                ion.adduct.name,
                ion.adduct,
                ion.formula,
                ion.adduct.polarity,
                ion.mz,
                float(np.average(time_s[upper], weights=level[upper])),
                float(np.ptp(time_s[upper]) + step_s),
                float(level[top]),
                float(level[top] / noise),
                [self.run.native_id[scan] for scan in scans[inside]],
                merged_scans(self.run, scans[inside], np.interp(all_s[inside], time_s, level), precursor),
            )

    def sightings(self, ions: Sequence[Ion]) -> list[Sighting]:
        return sightings_of([(ion, peak) for ion in ions for peak in self._peaks(ion)])
