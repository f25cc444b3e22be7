"""Align other programs' GC peak lists, as if their peaks had been found in runs."""

from collections.abc import Sequence

import numpy as np

from mzlore.kb.chem.retention_index import interpolate
from mzlore.kb.formats.columns import conform, peak_columns
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.peak_lists import ListedPeak
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import StudyTable
from mzlore.pipeline.alignment.gc import align_gc
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.deconvolution.ms1dec import quant_peaks
from mzlore.pipeline.peaks.table import MAXIMA_SCHEMA, PEAK_SCHEMA
from mzlore.pipeline.quant.heights import StoredRun

INDEX_KNOTS = 50
_MEASURES = ("rt_s", "source_name", "area", "snr", "purity")


def _stored_run(storage: Storage, peaks: Sequence[ListedPeak], sample: Sample, method: Method) -> StoredRun:
    """A list's peaks as a run's, with every ion of their spectra as a maximum."""
    spectra = Spectra.pack([peak.spectrum for peak in peaks])
    spectra = spectra.select_peaks(spectra.intensity > 0)
    quant = quant_peaks(spectra, spectra, method.ms1_tolerance)
    mz = np.array(
        [
            peak.mz if peak.mz in peak.spectrum.mz else spectra.mz[at]
            for peak, at in zip(peaks, quant, strict=True)
        ]
    )
    columns = {
        **{name: [getattr(peak, name) for peak in peaks] for name in _MEASURES},
        "mz": mz,
        "height": spectra.intensity_at(mz, np.zeros(len(mz))),
        "polarity": [1] * len(mz),
        **peak_columns(spectra),
    }
    ions = {
        "mz": spectra.mz,
        "rt_s": np.repeat([peak.rt_s for peak in peaks], spectra.sizes),
        "height": spectra.intensity,
        "polarity": [1] * len(spectra.mz),
    }
    files = (
        storage.files.put(conform(columns, PEAK_SCHEMA, len(mz))),
        storage.files.put(conform(ions, MAXIMA_SCHEMA, len(spectra.mz))),
    )
    detail = {"peaks": len(mz), "polarity": [1], "rt_s": [0, 1e7]}
    return StoredRun(sample, RunRecord("", sample.name, None, {}, "done", detail, *files), storage.files)


def _ladders(lists: Sequence[Sequence[ListedPeak]]) -> list[Ladder | None] | None:
    """Each list's own way from time to index, if every list states its indices."""
    stated = [np.array(sorted({peak.ri: peak.rt_s for peak in peaks if peak.ri}.items())) for peaks in lists]
    if any(len(pairs) < 2 for pairs in stated):
        return None
    indices = np.concatenate(stated)[:, 0]
    knots = np.linspace(indices.min(), indices.max(), INDEX_KNOTS)
    return [
        Ladder(interpolate(knots, pairs[:, 0], pairs[:, 1]), knots, np.empty(0, np.int64), linear=True)
        for pairs in stated
    ]


def align_lists(
    storage: Storage, lists: Sequence[Sequence[ListedPeak]], samples: Sequence[Sample], method: Method
) -> tuple[StudyTable, Detail]:
    """The aligned table, and the index markers that had to be found for it."""
    runs = [_stored_run(storage, peaks, sample, method) for peaks, sample in zip(lists, samples, strict=True)]
    ladders = _ladders(lists)
    table, markers = align_gc(runs, method, (), ladders)
    return table, {} if ladders else markers
