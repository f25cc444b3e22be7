"""Which unknowns lack a good MS/MS spectrum, and when and in which sample to acquire one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Row

from mzlore.kb.bins.catalogue import live_bins
from mzlore.kb.bins.matching import Placement
from mzlore.kb.bins.registry import placements_of, studies_by_bin
from mzlore.kb.bins.signatures import unpack_spectra
from mzlore.kb.errors import InputError, NotFoundError, log
from mzlore.kb.formats.columns import FLOAT, INT, POLARITY_NAMES, POLARITY_SIGNS, TEXT, floats, table_of
from mzlore.kb.ions.labels import ion_role
from mzlore.kb.ranking.ions import GOOD_PEAKS_LC
from mzlore.kb.ranking.listing import Filters, ranked
from mzlore.kb.spectra.cleaning import NOISE_FRACTION, PRECURSOR_CLEARANCE_DA, above_fraction
from mzlore.kb.storage.models import results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, resolve_result, select_results
from mzlore.kb.studies.table import State

LEAST_HALF_WINDOW_S = 15.0
PEAK_WIDTHS = 2.0  # on either side of the apex, at half height
MAP_SPREADS = 3.0  # more on either side, for a time that is carried over from another study
SHOWS_NOISE, CLEAR_OF_NOISE = 20, 3  # with that many peaks, the lowest tenth tell the noise
MIXED_PURITY = 1.0  # as much foreign signal as its own
RECENT_STUDIES = 5  # that are searched for the best sample; those of older ones are likelier to be gone
_COLUMNS = {"bin": INT, "priority": FLOAT, "mz": FLOAT, "charge": INT, "polarity": TEXT, "ion": TEXT}
_COLUMNS |= dict.fromkeys(("rt_s", "start_s", "end_s"), FLOAT)
_COLUMNS |= {"sample": TEXT, "study": TEXT, "height": FLOAT, "overlapping": INT, "lacks": TEXT}


def shortfall(row: Row[Any]) -> str | None:
    """What is wrong with an LC bin's MS/MS spectrum, if anything."""
    spectrum = unpack_spectra([row.spectrum])
    if not len(spectrum.mz):
        return "no MS/MS"
    fragments = spectrum.select_peaks(np.abs(spectrum.mz - row.mz) > PRECURSOR_CLEARANCE_DA)
    heights = above_fraction(fragments, NOISE_FRACTION).intensity
    noise = np.quantile(fragments.intensity, 0.1) if len(fragments.mz) >= SHOWS_NOISE else 0
    if (count := int((heights >= CLEAR_OF_NOISE * noise).sum())) < GOOD_PEAKS_LC:
        return f"only {count} fragment{'s' * (count != 1)} clear of the noise" if count else "no fragments"
    return "a mixed spectrum" if (row.purity or 0) > MIXED_PURITY else None


def whole_ions(members: Sequence[Row[Any]]) -> list[Row[Any]]:
    """A compound's leading bin, and then its other adducts."""
    whole = [
        row for row in members if not row.compound or (ion_role(row.ion) == "molecule" and not row.isotope)
    ]
    return sorted(whole, key=lambda row: bool(row.compound))


def lacking(ions: Sequence[Row[Any]]) -> str | None:
    """The leading ion's shortfall, unless one of `whole_ions` has a good spectrum."""
    shortfalls = [shortfall(row) for row in ions]
    return shortfalls[0] if all(shortfalls) else None


@dataclass(frozen=True, slots=True)
class Target:
    """An ion as one study saw it. `sample` is the one in which it is highest."""

    bin: int
    mz: float
    charge: int
    polarity: str | None
    ion: str | None
    rt_s: float
    start_s: float
    end_s: float
    sample: str
    study: str
    height: float


class StudyTargets:
    """Looks bins up in one study's table."""

    def __init__(self, result: Result) -> None:
        self._study, self._table = result.row.study, result.table()
        self._bins = np.array([bin_id or 0 for bin_id in result.bins()], np.int64)
        self._usable = ~self._table.of_type("blank")
        self._columns = {
            name: floats(self._table.features, name) for name in ("mz", "rt_s", "fwhm_s", "charge")
        }

    def target(self, row: Row[Any]) -> Target | None:
        """None unless a sample other than a blank has the bin."""
        table, features = self._table, np.flatnonzero(self._bins == row.id)
        heights = np.where(
            (table.state[features] == State.DETECTED) & self._usable, table.height[features], 0
        )
        if not heights.any():
            return None
        at, sample = divmod(int(heights.argmax()), heights.shape[1])
        mz, rt_s, fwhm_s, charge = (float(column[features[at]]) for column in self._columns.values())
        half = float(np.fmax(PEAK_WIDTHS * fwhm_s, LEAST_HALF_WINDOW_S))
        apexes = [rt_s, float(table.rt_s[features[at], sample])]
        return Target(
            bin=row.id,
            mz=mz,
            charge=int(np.fmax(abs(charge), 1)),
            polarity=POLARITY_NAMES.get(row.polarity),
            ion=row.ion,
            rt_s=rt_s,
            start_s=max(float(np.nanmin(apexes)) - half, 0.0),
            end_s=float(np.nanmax(apexes)) + half,
            sample=table.samples[sample].name,
            study=self._study,
            height=float(heights.max()),
        )


def _carried_over(target: Target, row: Row[Any], placement: Placement) -> Target:
    """Another study's target at the time that a study's retention map gives its bin."""
    errors, time = placement.errors, np.array([row.rt_s])
    shift = errors.time_shift_s
    rt_s = row.rt_s - float(np.interp(row.rt_s, np.add(shift.knots, shift.values), shift.values))
    half = (target.end_s - target.start_s) / 2 + MAP_SPREADS * float(errors.retention_spread(time)[0])
    return replace(target, rt_s=rt_s, start_s=max(rt_s - half, 0.0), end_s=rt_s + half)


class Locator:
    """Finds the targets of bins, and reads each study once."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._read: dict[int, StudyTargets] = {}

    def within(self, result_id: int, row: Row[Any]) -> Target | None:
        if result_id not in self._read:
            with self._storage.read() as db:
                stored = db.execute(select_results().where(results.c.id == result_id)).one()
            self._read[result_id] = StudyTargets(Result(self._storage, stored))
        return self._read[result_id].target(row)

    def anywhere(self, row: Row[Any]) -> Target | None:
        """The highest in the newest studies that have the bin."""
        with self._storage.read() as db:
            newest = sorted(studies_by_bin(db, [row.id])[row.id])[-RECENT_STUDIES:]
        seen = filter(None, (self.within(result_id, row) for result_id in newest))
        return max(seen, key=lambda target: target.height, default=None)


def _chosen_study(storage: Storage, study: str | None, method: str | None) -> Result:
    if study is not None:
        result = resolve_result(storage, study)
        if result.method.kind != "lc":
            raise InputError(f'"{study}" is a GC study; an inclusion list is for LC-MS/MS')
        if not result.row.current:
            raise InputError(f'"{study}" has been replaced; give the study\'s name without @')
        return result
    with storage.read() as db:
        current = db.execute(select_results().where(results.c.current).order_by(results.c.id.desc())).all()
    for row in current:
        if (result := Result(storage, row)).method.kind == "lc" and method in (None, row.method):
            log.warning(f'the times are those of the newest LC study, "{row.study}"; --study chooses another')
            return result
    raise NotFoundError("there is no LC study to take the times from; `study list` shows the studies")


def _table(targets: Sequence[tuple[Target, float, str]]) -> pa.Table:
    start, end = np.array([(target.start_s, target.end_s) for target, _, _ in targets]).reshape(-1, 2).T
    rows = [
        asdict(target)
        | {"priority": priority, "lacks": lacks}
        | {"overlapping": int(((start <= target.rt_s) & (target.rt_s <= end)).sum()) - 1}
        for target, priority, lacks in targets
    ]
    return table_of(rows, **_COLUMNS)


def inclusion_list(
    storage: Storage, study: str | None, filters: Filters, top: int, polarity: str | None, all_studies: bool
) -> pa.Table:
    """The first `top` unknowns of the ranking that lack a good spectrum, on one study's time axis."""
    if top < 1 or polarity not in (None, *POLARITY_SIGNS):
        raise InputError("top must be at least 1, and the polarity positive or negative")
    with storage.read() as db:
        result, locator = _chosen_study(storage, study, filters.method), Locator(storage)
        placements = placements_of(db, result.id) if all_studies else {}
        members: dict[int, list[Row[Any]]] = {}
        for row in live_bins(storage, result.row.method):
            members.setdefault(row.compound or row.id, []).append(row)
        ranking = ranked(storage, replace(filters, method=result.row.method), None, by_ion=False)
        targets: list[tuple[Target, float, str]] = []
        for compound, priority in zip(
            ranking["bin"].to_pylist(), ranking["priority"].to_pylist(), strict=True
        ):
            ions = whole_ions(members[compound])
            wanted = [row for row in ions if row.polarity * POLARITY_SIGNS.get(polarity or "", 0) >= 0]
            if len(targets) == top or not wanted or not (lacks := lacking(ions)):
                continue
            target = next(filter(None, (locator.within(result.id, row) for row in wanted)), None)
            lead, placement = wanted[0], placements.get(wanted[0].polarity)
            if (
                not target
                and placement
                and placement.frame == lead.frame
                and (seen := locator.anywhere(lead))
            ):
                target = _carried_over(seen, lead, placement)
            if target:
                targets.append((replace(target, polarity=target.polarity or polarity), priority, lacks))
    return _table(targets)
