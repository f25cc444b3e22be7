"""What both aligners do once peaks have rows: filter, fill in heights and gaps, choose spectra."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import columns_of, floats, unpack_lists
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import MEASURES, State, StudyTable
from mzlore.pipeline.peaks.table import LIST_COLUMNS, PEAK_SCHEMA

HELD_PEAKS = 100_000
Clock = Callable[[Array], Array]  # from a run's own times to the aligned axis


@dataclass(frozen=True, slots=True)
class StoredRun:
    sample: Sample
    record: RunRecord
    files: DataFiles
    held: pa.Table | None = None

    @classmethod
    def of_study(
        cls, runs: Sequence[tuple[Sample, RunRecord]], files: DataFiles, jobs: int = 1
    ) -> list["StoredRun"]:
        """Aligners pass over the runs many times, so a study with few peaks keeps them in memory."""
        if sum(record.detail["peaks"] for _, record in runs) > HELD_PEAKS:
            return [cls(*own, files) for own in runs]
        with ThreadPoolExecutor(jobs) as pool:
            tables = pool.map(files.get, [str(record.peaks_file) for _, record in runs])
            return [cls(*own, files, table) for own, table in zip(runs, tables, strict=True)]

    def peaks(self, columns: Sequence[str] | None = None) -> pa.Table:
        if self.held is not None:
            return self.held.select(columns) if columns else self.held
        return self.files.get(str(self.record.peaks_file), columns)

    def maxima(self) -> pa.Table:
        return self.files.get(str(self.record.maxima_file))


def reference_first(runs: Sequence[StoredRun], method: Method) -> list[int]:
    """The order of alignment. The reference is the one named, or else the QC or sample with most peaks."""
    names, wanted = [run.sample.name for run in runs], method.alignment.reference
    if wanted and wanted not in names:
        raise InputError(f'alignment.reference is "{wanted}", which is not one of the processed runs')
    rank = {"qc": 2, "sample": 1}
    merits = [
        (run.state == "done", rank.get(s.type, 0), run.detail["peaks"])
        for s, run in ((r.sample, r.record) for r in runs)
    ]
    first = names.index(wanted) if wanted else merits.index(max(merits))
    return [first, *(at for at in range(len(runs)) if at != first)]


def filtered(
    runs: Sequence[StoredRun], fits: list[Array], order: Array, method: Method
) -> tuple[Array, list[Array]]:
    """The rows in `order` that pass the filters, and the fits renumbered to them.

    Noise seldom repeats, so a row that is detected in under half of every class needs a clearer peak.
    """
    detected, in_qcs, best_snr, qcs = np.zeros(len(order)), np.zeros(len(order)), np.zeros(len(order)), 0
    classes: dict[object, list[Array]] = {}
    for run, rows in zip(runs, fits, strict=True):
        found = rows[rows >= 0]
        detected[found] += 1
        best_snr[found] = np.maximum(
            best_snr[found], np.nan_to_num(floats(run.peaks(["snr"]), "snr"), nan=np.inf)[rows >= 0]
        )
        classes.setdefault(run.sample.class_key, []).append(found)
        if run.sample.type == "qc":
            in_qcs[found] += 1
            qcs += 1
    keep = best_snr >= method.alignment.min_sporadic_snr
    for members in classes.values():
        keep |= np.bincount(np.concatenate(members), minlength=len(order)) * 2 >= len(members)
    keep &= detected >= max(1, method.alignment.min_detected_fraction * len(runs) - 1e-9)
    if method.alignment.require_in_all_qcs:
        if not qcs:
            raise InputError("alignment.require_in_all_qcs is set, but no sample has the type qc")
        keep &= in_qcs == qcs
    kept, number = order[keep[order]], np.full(len(order) + 1, -1, np.int32)
    number[kept] = np.arange(len(kept))
    return kept, [number[rows] for rows in fits]


def _record(
    table: StudyTable, sample: int, rows: Array, source: pa.Table, chosen: Array, state: State
) -> None:
    table.state[rows, sample] = state
    for name in MEASURES:
        getattr(table, name)[rows, sample] = floats(source, name)[chosen]


def record_peaks(table: StudyTable, sample: int, run: StoredRun, rows: Array) -> None:
    _record(table, sample, rows[rows >= 0], run.peaks(MEASURES), np.flatnonzero(rows >= 0), State.DETECTED)


def fill_gaps(
    table: StudyTable,
    sample: int,
    run: StoredRun,
    centres: tuple[Array, Array, Array],
    clock: Clock,
    method: Method,
    tolerance: float,
) -> None:
    """Give each gap the highest local maximum within tolerance. Where the run did not look, say so."""
    mz, position, polarity = centres
    gaps, detail = np.flatnonzero(table.state[:, sample] == State.ABSENT), run.record.detail
    start, end = clock(np.array(detail["rt_s"] or (np.nan, np.nan)))
    covered = (
        np.isin(polarity[gaps], detail["polarity"]) & (position[gaps] >= start) & (position[gaps] <= end)
    )
    table.state[gaps[~covered], sample] = State.NOT_LOOKED_FOR
    if not method.alignment.fill_gaps:
        return
    gaps, maxima = gaps[covered], run.maxima()
    left, right = pairs_within(mz[gaps], floats(maxima, "mz"), half_widths(method.ms1_tolerance, mz[gaps]))
    near = np.abs(clock(floats(maxima, "rt_s"))[right] - position[gaps[left]]) <= tolerance
    near &= floats(maxima, "polarity")[right] == polarity[gaps[left]]
    left, right = left[near], right[near]
    best = best_of_each(left, floats(maxima, "height")[right])
    _record(table, sample, gaps[left[best]], maxima, right[best], State.GAP_FILLED)


def representatives(table: StudyTable, runs: Sequence[StoredRun], fits: list[Array]) -> dict[str, Any]:
    """Columns from each feature's highest peak, preferring a real sample's, and one with a spectrum."""
    merit, owner = np.full(len(table.features), -1.0), np.zeros(len(table.features), np.int64)
    for at, (run, rows) in enumerate(zip(runs, fits, strict=True)):
        peaks = run.peaks(["height", "peak_mz"])
        own = np.log1p(floats(peaks, "height")) + 1000 * (np.diff(unpack_lists(peaks["peak_mz"])[1]) > 0)
        own += 2000 * (run.sample.type not in ("blank", "null"))
        better = (rows >= 0) & (own > np.append(merit, 0)[rows])
        merit[rows[better]], owner[rows[better]] = own[better], at
    wanted = ["source_name", "fwhm_s", "snr", "purity", *LIST_COLUMNS]
    pieces, places = [PEAK_SCHEMA.empty_table().select(wanted)], [np.empty(0, np.int64)]
    for at in np.unique(owner).tolist():
        chosen = np.flatnonzero((fits[at] >= 0) & (owner[fits[at]] == at))
        pieces.append(runs[at].peaks(wanted).take(chosen))
        places.append(fits[at][chosen])
    best = pa.concat_tables(pieces).take(np.argsort(np.concatenate(places)))
    return columns_of(best) | {"sample": owner, "snr": np.fmax.reduce(table.snr, axis=1)}
