"""The GC aligner (Lai et al. 2018): compounds join by retention and spectrum, and share a quant mass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mzlore.kb.chem.retention_index import interpolate
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest
from mzlore.kb.spectra.pairing import Drift, best_of_each, gaussian, half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import StudyTable
from mzlore.pipeline.alignment.calibration import calibrate, marker_report
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.quant.heights import (
    Clock,
    Positions,
    StoredRun,
    blank_table,
    fill_gaps,
    filtered,
    record_peaks,
    reference_first,
    with_representatives,
)

COMPARED_PEAKS = 40
LANDMARK_SIMILARITY = 0.9
PRESENT_SHARE = 0.9  # a quant mass is in this share of the members that have the commonest candidate
MEAN_MEMBERS = 12
_COLUMNS = ["rt_s", "mz", "height", "peak_mz", "peak_intensity"]


@dataclass(frozen=True, slots=True, eq=False)
class Compounds:
    """The compounds of one run, or the rows of a table, with their spectra as they are compared."""

    rt_s: Array
    spectra: Spectra

    def take(self, rows: Array) -> "Compounds":
        return Compounds(self.rt_s[rows], self.spectra.take(rows))

    def joined(self, more: "Compounds") -> "Compounds":
        return Compounds(np.concatenate([self.rt_s, more.rt_s]), Spectra.joined([self.spectra, more.spectra]))

    def timed_by(self, clock: Clock) -> "Compounds":
        return Compounds(clock(self.rt_s), self.spectra)


@dataclass(frozen=True, slots=True, eq=False)
class Ions:
    """The ions of a table's rows, in order of row and then of m/z."""

    row: Array
    mz: Array
    weight: Array


def _compounds(run: StoredRun) -> Compounds:
    """A run's compounds, each with the square roots of its strongest ions."""
    peaks = run.peaks(_COLUMNS)
    spectra = strongest(spectra_of(peaks), COMPARED_PEAKS)
    return Compounds(floats(peaks, "rt_s"), replace(spectra, intensity=np.sqrt(spectra.intensity)))


def _similar(
    ours: Compounds, theirs: Compounds, window_s: float, least: float, method: Method
) -> tuple[Array, Array, Array]:
    """The pairs within `window_s` whose spectra score at least `least`: our row, their row, and the score."""
    left, right = pairs_within(ours.rt_s, theirs.rt_s, window_s)
    similarity = score_pairs(Score.MSDIAL_EI, ours.spectra, theirs.spectra, left, right, method.ms1_tolerance)
    alike = similarity >= least
    return left[alike], right[alike], similarity[alike]


def _marker_clock(ladder: Ladder | None, anchor: Ladder | None) -> Clock:
    """To the times of the `anchor` ladder, through the markers that both have."""
    if not ladder or not anchor or len(shared := np.intersect1d(ladder.ri, anchor.ri)) < 2:
        return lambda rt_s: rt_s
    from_s = ladder.rt_s[np.isin(ladder.ri, shared)]
    to_s = anchor.rt_s[np.isin(anchor.ri, shared)]
    return lambda rt_s: interpolate(rt_s, from_s, to_s)


def _clock(run: StoredRun, by_markers: Clock, reference: Compounds, method: Method) -> Clock:
    """To the reference run's times: through the markers, and then through compounds with one clear partner."""
    compounds = _compounds(run).timed_by(by_markers)
    left, right, _ = _similar(compounds, reference, method.alignment.max_drift_s, LANDMARK_SIMILARITY, method)
    alone = (np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1)
    drift = Drift.through(compounds.rt_s[left[alone]], reference.rt_s[right[alone]])
    return lambda rt_s: drift(by_markers(rt_s))


def _fit(compounds: Compounds, table: Compounds, method: Method) -> Array:
    """Each compound's row, or -1: one to one by a exp(-0.5 (dt / tolerance)^2) + b similarity."""
    rules = method.alignment
    left, right, similarity = _similar(compounds, table, rules.rt_tolerance_s, rules.min_similarity, method)
    closeness = gaussian(compounds.rt_s[left] - table.rt_s[right], rules.rt_tolerance_s)
    chosen = one_to_one(left, right, rules.rt_weight * closeness + (1 - rules.rt_weight) * similarity)
    rows = np.full(len(compounds.rt_s), -1)
    rows[left[chosen]] = right[chosen]
    return rows


def _join_runs(
    runs: Sequence[StoredRun], clocks: Sequence[Clock], order: Sequence[int], method: Method
) -> tuple[Array, list[Array]]:
    """Each row's mean time, and for each run its compounds' rows. A compound that fits no row makes one."""
    table = Compounds(np.empty(0), Spectra.pack([]))
    members = np.empty(0)
    fits: list[Array] = [np.empty(0, np.int64)] * len(runs)
    for at in order:
        compounds = _compounds(runs[at]).timed_by(clocks[at])
        rows = _fit(compounds, table, method)
        joined = rows[rows >= 0]
        members[joined] += 1
        table.rt_s[joined] += (compounds.rt_s[rows >= 0] - table.rt_s[joined]) / members[joined]
        new = np.flatnonzero(rows < 0)
        rows[new] = len(table.rt_s) + np.arange(len(new))
        table = table.joined(compounds.take(new))
        members = np.concatenate([members, np.ones(len(new))])
        fits[at] = rows
    return table.rt_s, fits


def _first_members(runs: Sequence[StoredRun], fits: list[Array], count: int) -> tuple[Spectra, Array]:
    """The spectra of each row's first members, and the row of each."""
    spectra = []
    row_of_spectrum = []
    members = np.zeros(count)
    for run, rows in zip(runs, fits, strict=True):
        wanted = np.flatnonzero(members[rows] < MEAN_MEMBERS)
        members[rows] += 1
        spectra.append(_compounds(run).spectra.take(wanted))
        row_of_spectrum.append(rows[wanted])
    return Spectra.joined(spectra), np.concatenate(row_of_spectrum)


def _mean_spectra(runs: Sequence[StoredRun], fits: list[Array], count: int, method: Method) -> Spectra:
    """Each row's spectrum over its first members, each scaled to its base peak."""
    pooled, row_of_spectrum = _first_members(runs, fits, count)
    share = pooled.intensity / pooled.base_intensity[pooled.owners]
    ions = _pooled_ions(row_of_spectrum[pooled.owners], pooled.mz, share, method)
    offsets = np.searchsorted(ions.row, np.arange(count + 1))
    return strongest(Spectra.of_peaks(ions.mz, ions.weight, offsets), COMPARED_PEAKS)


def _runs_as_bits(fits: list[Array], count: int) -> list[int]:
    """For each row, a number whose bit `n` is set if run `n` has a compound in it."""
    runs_in = [0] * count
    for at, rows in enumerate(fits):
        for row in rows.tolist():
            runs_in[row] |= 1 << at
    return runs_in


def _rejoined(runs: Sequence[StoredRun], fits: list[Array], times_s: Array, method: Method) -> list[Array]:
    """A row is founded on one run's spectrum, and a noisy one parts a compound into rows that share no run.

    Such rows are joined if their mean spectra agree. The smaller is left empty.
    """
    rules = method.alignment
    table = Compounds(times_s, _mean_spectra(runs, fits, len(times_s), method))
    runs_in = _runs_as_bits(fits, len(times_s))
    repeated = np.flatnonzero([bits.bit_count() > 1 for bits in runs_in])
    left, right, similarity = _similar(
        table, table.take(repeated), rules.rt_tolerance_s / 2, rules.min_similarity, method
    )
    target = np.arange(len(times_s))
    for at in np.argsort(-similarity, kind="stable").tolist():
        pair = target[[left[at], repeated[right[at]]]]
        small, large = sorted(pair, key=lambda row: runs_in[row].bit_count())
        if not runs_in[small] & runs_in[large]:
            runs_in[large] |= runs_in[small]
            target[target == small] = large
    return [target[rows] for rows in fits]


def _pooled_ions(row: Array, mz: Array, weight: Array, method: Method) -> Ions:
    """Peaks of one row that lie within tolerance become one ion, of their summed weight and weighted mean m/z."""
    order = np.lexsort((mz, row))
    row, mz, weight = row[order], mz[order], weight[order]
    new_row = np.diff(row, prepend=-1) != 0
    new_mass = np.diff(mz, prepend=0) > half_widths(method.ms1_tolerance, mz)
    starts_ion = new_row | new_mass
    ion = np.cumsum(starts_ion) - 1
    total = np.bincount(ion, weight)
    return Ions(row[starts_ion], np.bincount(ion, weight * mz) / total, total)


def _quant_votes(runs: Sequence[StoredRun], fits: list[Array], method: Method) -> Ions:
    """The quant masses that each row's members chose. A vote weighs the root of its height."""
    row, mz, height = [], [], []
    for run, rows in zip(runs, fits, strict=True):
        peaks = run.peaks(["mz", "height"])
        row.append(rows[rows >= 0])
        mz.append(floats(peaks, "mz")[rows >= 0])
        height.append(floats(peaks, "height")[rows >= 0])
    return _pooled_ions(np.concatenate(row), np.concatenate(mz), np.sqrt(np.concatenate(height)), method)


def _intensity_at(spectra: Spectra, mz: Array, method: Method) -> Array:
    return spectra.intensity_at(mz, half_widths(method.ms1_tolerance, mz))


def _members_with(ions: Ions, runs: Sequence[StoredRun], fits: list[Array], method: Method) -> Array:
    """For each ion, how many members of its row have it in their spectrum."""
    members = np.zeros(len(ions.row))
    for run, rows in zip(runs, fits, strict=True):
        compound_of_row = np.full(ions.row.max(initial=0) + 1, -1)
        compound_of_row[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        compound = compound_of_row[ions.row]
        in_run = compound >= 0
        spectra = spectra_of(run.peaks(_COLUMNS)).take(compound[in_run])
        members[in_run] += _intensity_at(spectra, ions.mz[in_run], method) > 0
    return members


def _quant_masses(runs: Sequence[StoredRun], fits: list[Array], method: Method) -> Array:
    """The mass with the most votes in each row.

    A mass that some members lack would read as the compound's absence, so only the commonest may win.
    """
    votes = _quant_votes(runs, fits, method)
    members = _members_with(votes, runs, fits, method)
    most_members = members[best_of_each(votes.row, members)]
    eligible = members >= PRESENT_SHARE * most_members[votes.row]
    return np.asarray(votes.mz[best_of_each(votes.row, votes.weight * eligible)].round(5))


def _record_quant_heights(
    table: StudyTable, sample: int, run: StoredRun, rows: Array, quant_mz: Array, method: Method
) -> None:
    """Measure a run's compounds at their rows' quant masses, which may not be the ones that the run chose."""
    record_peaks(table, sample, run, rows)
    peaks = run.peaks(_COLUMNS).filter(rows >= 0)
    detected = rows[rows >= 0]
    height = _intensity_at(spectra_of(peaks), quant_mz[detected], method)
    table.area[detected, sample] *= height / table.height[detected, sample]
    table.height[detected, sample] = height
    table.forget(detected[height == 0], sample)  # the compound is there, but not that ion


def _retention_indices(
    runs: Sequence[StoredRun], fits: list[Array], ladders: Sequence[Ladder | None], count: int
) -> Array:
    """Each row's median index, over the runs that detected it."""
    indices = np.full((count, len(runs)), np.nan)
    for at, (run, rows, ladder) in enumerate(zip(runs, fits, ladders, strict=True)):
        if ladder:
            indices[rows[rows >= 0], at] = ladder(floats(run.peaks(["rt_s"]), "rt_s")[rows >= 0])
    return np.asarray(np.nanmedian(indices, axis=1))


def _marker_roles(
    fits: list[Array], ladders: Sequence[Ladder | None], sources: Sequence[int], count: int
) -> list[str | None]:
    """For each row, "fame" or "alkane" if it is a marker in some run."""
    roles: list[str | None] = [None] * count
    for at, (rows, ladder, source) in enumerate(zip(fits, ladders, sources, strict=True)):
        if ladder and source == at:
            markers = rows[ladder.rows]
            for row in markers[markers >= 0].tolist():
                roles[row] = "fame" if ladder.scale == "fiehn" else "alkane"
    return roles


def align_gc(
    runs: Sequence[StoredRun],
    method: Method,
    markers: Sequence[tuple[float, float]],
    given: list[Ladder | None] | None = None,
) -> tuple[StudyTable, dict[str, Any]]:
    """`given` has each run's ladder where the files came with indices."""
    if given:
        ladders, sources = given, [-1] * len(runs)
    else:
        ladders, sources = calibrate(runs, method, markers or method.retention_index.markers)
    order = reference_first(runs, method)
    reference = _compounds(runs[order[0]])
    anchor = ladders[order[0]]
    clocks = [
        _clock(run, _marker_clock(ladder, anchor), reference, method)
        for run, ladder in zip(runs, ladders, strict=True)
    ]

    times_s, fits = _join_runs(runs, clocks, order, method)
    fits = _rejoined(runs, fits, times_s, method)
    kept, fits = filtered(runs, fits, np.argsort(times_s, kind="stable"), method)

    polarity = (runs[order[0]].record.detail["polarity"] or [1])[0]
    centres = Positions(_quant_masses(runs, fits, method), times_s[kept], np.full(len(kept), polarity))
    table = blank_table(runs, centres)
    for at, (run, rows, clock) in enumerate(zip(runs, fits, clocks, strict=True)):
        _record_quant_heights(table, at, run, rows, centres.mz, method)
        fill_gaps(table, at, run, centres, clock, method, method.alignment.rt_tolerance_s / 2)

    ri = _retention_indices(runs, fits, ladders, len(kept)) if anchor and len(kept) else None
    roles = _marker_roles(fits, ladders, sources, len(kept))
    table = with_representatives(table, runs, fits, ri, roles)
    return table, {"markers": marker_report(runs, ladders, sources)}
