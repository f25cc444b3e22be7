"""What both aligners do once peaks have rows: filter, fill in heights and gaps, choose spectra."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import columns_of, conform, floats, polarity_column, unpack_lists
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import FEATURE_SCHEMA, MEASURES, State, StudyTable
from mzlore.pipeline.peaks.table import LIST_COLUMNS, PEAK_SCHEMA

MAX_PEAKS_IN_MEMORY = 100_000
Clock = Callable[[Array], Array]  # from a run's own times to the aligned axis


@dataclass(frozen=True, slots=True)
class StoredRun:
    sample: Sample
    record: RunRecord
    files: DataFiles
    in_memory: pa.Table | None = None

    @classmethod
    def of_study(
        cls, runs: Sequence[tuple[Sample, RunRecord]], files: DataFiles, jobs: int = 1
    ) -> list["StoredRun"]:
        """Aligners pass over the runs many times, so a study with few peaks keeps them in memory."""
        if sum(record.detail["peaks"] for _, record in runs) > MAX_PEAKS_IN_MEMORY:
            return [cls(sample, record, files) for sample, record in runs]
        with ThreadPoolExecutor(jobs) as pool:
            tables = pool.map(files.get, [str(record.peaks_file) for _, record in runs])
            return [
                cls(sample, record, files, table)
                for (sample, record), table in zip(runs, tables, strict=True)
            ]

    def peaks(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Columns that did not exist when the run was stored are null."""
        table = self.in_memory
        if table is None:
            table = self.files.get(str(self.record.peaks_file), columns)
        names = columns or PEAK_SCHEMA.names
        if set(names) <= set(table.column_names):
            return table.select(names)
        return conform(columns_of(table), pa.schema(map(PEAK_SCHEMA.field, names)), len(table))

    def maxima(self) -> pa.Table:
        return self.files.get(str(self.record.maxima_file))


@dataclass(frozen=True, slots=True, eq=False)
class Positions:
    """Where a run's peaks, or a table's rows, lie on the aligned axis."""

    mz: Array
    rt_s: Array
    polarity: Array

    def take(self, rows: Array) -> "Positions":
        return Positions(self.mz[rows], self.rt_s[rows], self.polarity[rows])

    def joined(self, more: "Positions") -> "Positions":
        return Positions(
            np.concatenate([self.mz, more.mz]),
            np.concatenate([self.rt_s, more.rt_s]),
            np.concatenate([self.polarity, more.polarity]),
        )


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
    detected = np.zeros(len(order))
    in_qcs = np.zeros(len(order))
    best_snr = np.zeros(len(order))
    qcs = 0
    classes: dict[object, list[Array]] = {}
    for run, rows in zip(runs, fits, strict=True):
        in_run = rows[rows >= 0]
        snr = np.nan_to_num(floats(run.peaks(["snr"]), "snr"), nan=np.inf)
        detected[in_run] += 1
        best_snr[in_run] = np.maximum(best_snr[in_run], snr[rows >= 0])
        classes.setdefault(run.sample.class_key, []).append(in_run)
        if run.sample.type == "qc":
            in_qcs[in_run] += 1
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


def blank_table(runs: Sequence[StoredRun], centres: Positions) -> StudyTable:
    """A feature at each centre, absent from every run."""
    count = len(centres.mz)
    columns = {
        "feature": np.arange(1, count + 1),
        "mz": centres.mz,
        "rt_s": centres.rt_s,
        "polarity": polarity_column(centres.polarity.astype(np.int8)),
    }
    return StudyTable.blank([run.sample for run in runs], conform(columns, FEATURE_SCHEMA, count))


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
    centres: Positions,
    clock: Clock,
    method: Method,
    tolerance: float,
) -> None:
    """Give each gap the highest local maximum within tolerance. Where the run did not look, say so."""
    mz, position, polarity = centres.mz, centres.rt_s, centres.polarity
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


def _representative_runs(runs: Sequence[StoredRun], fits: list[Array], count: int) -> Array:
    """The run with each feature's highest peak, preferring a real sample's, and one with a spectrum."""
    best_merit = np.full(count, -1.0)
    best_run = np.zeros(count, np.int64)
    for at, (run, rows) in enumerate(zip(runs, fits, strict=True)):
        peaks = run.peaks(["height", "peak_mz"])
        has_spectrum = np.diff(unpack_lists(peaks["peak_mz"])[1]) > 0
        is_real = run.sample.type not in ("blank", "null")
        merit = np.log1p(floats(peaks, "height")) + 1000 * has_spectrum + 2000 * is_real
        better = (rows >= 0) & (merit > np.append(best_merit, 0)[rows])
        best_merit[rows[better]] = merit[better]
        best_run[rows[better]] = at
    return best_run


def _peaks_from(best_run: Array, runs: Sequence[StoredRun], fits: list[Array]) -> pa.Table:
    """Each feature's peak in the run that represents it, in the order of the features."""
    wanted = ["source_name", "fwhm_s", "purity", "collision_energy", "precursor_purity", *LIST_COLUMNS]
    pieces = [PEAK_SCHEMA.empty_table().select(wanted)]
    places = [np.empty(0, np.int64)]
    for at in np.unique(best_run).tolist():
        chosen = np.flatnonzero((fits[at] >= 0) & (best_run[fits[at]] == at))
        pieces.append(runs[at].peaks(wanted).take(chosen))
        places.append(fits[at][chosen])
    return pa.concat_tables(pieces).take(np.argsort(np.concatenate(places)))


def with_representatives(
    table: StudyTable,
    runs: Sequence[StoredRun],
    fits: list[Array],
    ri: Array | None = None,
    roles: Sequence[str | None] | None = None,
) -> StudyTable:
    """Give each feature the spectra and shape of its best peak, and in GC its index and its role as a marker."""
    count = len(table.features)
    best_run = _representative_runs(runs, fits, count)
    columns = columns_of(table.features) | columns_of(_peaks_from(best_run, runs, fits))
    measured = {"sample": best_run, "snr": np.fmax.reduce(table.snr, axis=1), "ri": ri, "role": roles}
    return replace(table, features=conform({**columns, **measured}, FEATURE_SCHEMA, count))
