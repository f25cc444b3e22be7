"""Two bins that are one ion: the program joins the sure pairs, and lists the doubtful ones for a curator."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection, select

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.consensus import averaged, update_bins
from mzlore.kb.bins.matching import Placement, matcher, no_calibration
from mzlore.kb.bins.merging import Merge, redirect, separated
from mzlore.kb.bins.registry import PROGRAM, Registry, studies_by_bin
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import assignments, bins, calibrations, results, studies
from mzlore.kb.studies.results import Result

SURE = 0.9
SPLIT_PEAK, SPLIT_PEAK_ODDS = (
    0.003,
    50,
)  # how often a study reports one ion twice, and the most that nearness then says
EITHER_ALONE = 1.5
RECENT_STUDIES = 9


@dataclass(frozen=True, slots=True)
class Duplicate:
    """`bin` is the older. `shared` counts the studies that have both, which speak against their being one."""

    bin: int
    other: int
    probability: float
    shared: int
    reason: str


def _differences(live: Registry, one: int, other: int, similarity: float, method: Method) -> Iterator[str]:
    known = live.signatures
    gap_s = abs(known.rt_s[one] - known.rt_s[other])
    if method.kind == "lc":
        yield f"{1000 * abs(known.mz[one] - known.mz[other]):.1f} mDa and {gap_s:.1f} s apart"
    elif np.isnan(known.ri[one]):
        yield f"{gap_s:.1f} s apart"
    else:
        yield f"{abs(known.ri[one] - known.ri[other]):,.0f} index units apart"
    if not np.isnan(similarity):
        yield f"spectra {similarity:.2f} alike"


def _with_studies(odds: float, one: set[int], other: set[int]) -> float:
    """A study that has both bins speaks against their being one, and studies that have either alone speak for it."""
    if shared := len(one & other):
        odds = min(odds, SPLIT_PEAK_ODDS) * SPLIT_PEAK**shared
    return float(odds * EITHER_ALONE ** min(len(one - other), len(other - one), RECENT_STUDIES))


def _duplicates(
    db: Connection,
    live: Registry,
    among: Array,
    method: Method,
    errors: Calibration,
    least: float,
    distinct: bool,
) -> list[Duplicate]:
    """Pairs of one of `among` with any live bin, likeliest first. With `distinct`, no two of `among` are one."""
    pairs = matcher(method, errors, live.signatures).pairs(live.signatures.take(among), live.signatures)
    pairs = replace(pairs, feature=among[pairs.feature])
    counted_once = ~np.isin(pairs.bin, among) | ((pairs.feature < pairs.bin) & (not distinct))
    pairs = pairs.take(counted_once & (pairs.odds >= least / (1 - least) / EITHER_ALONE**2))
    ids = np.sort(live.id[np.stack([pairs.feature, pairs.bin], 1)]).tolist()
    seen_in, apart = studies_by_bin(db, {bin_id for both in ids for bin_id in both}), separated(db)
    odds = [
        _with_studies(odds, seen_in[older], seen_in[newer]) * (frozenset((older, newer)) not in apart)
        for odds, (older, newer) in zip(pairs.odds.tolist(), ids, strict=True)
    ]
    probability, duplicates = _one_partner_each(replace(pairs, odds=np.array(odds))), []
    for at in np.flatnonzero(probability >= least).tolist():
        older, newer = ids[at]
        shared = len(seen_in[older] & seen_in[newer])
        reasons = [*_differences(live, pairs.feature[at], pairs.bin[at], pairs.similarity[at], method)]
        reasons.append(f"{shared or 'no'} stud{'ies have' if shared > 1 else 'y has'} both")
        duplicates.append(Duplicate(older, newer, float(probability[at]), shared, "; ".join(reasons)))
    return sorted(duplicates, key=lambda pair: (-pair.probability, pair.bin, pair.other))


def _one_partner_each(pairs: Candidates) -> Array:
    """Probabilities that allow for rivals. Either bin of a pair may have one, so each pair stands both ways round."""
    ends = np.append(pairs.feature, pairs.bin), np.append(pairs.bin, pairs.feature)
    return Candidates(*ends, np.tile(pairs.odds, 2), np.tile(pairs.similarity, 2)).probabilities()[
        : len(pairs)
    ]


def _live(db: Connection, method_id: int, frame: int) -> Registry:
    return Registry.load(
        db, bins.c.method_id == method_id, bins.c.frame == frame, bins.c.merged_into.is_(None)
    )


def _unlike_by_name(db: Connection, duplicates: list[Duplicate]) -> set[Duplicate]:
    """Pairs with two different names, or with one artefact, are for a curator to judge."""
    ids = sorted({bin_id for pair in duplicates for bin_id in (pair.bin, pair.other)})
    query = select(bins.c.id, bins.c.name, bins.c.artefact)
    rows = {row.id: row for batch in in_batches(ids) for row in db.execute(query.where(bins.c.id.in_(batch)))}

    def unlike(pair: Duplicate) -> bool:
        both = rows[pair.bin], rows[pair.other]
        return (
            len({row.name.casefold() for row in both if row.name}) > 1 or both[0].artefact != both[1].artefact
        )

    return set(filter(unlike, duplicates))


def heal(db: Connection, result: Result, placement: Placement, joined: Array) -> list[Merge]:
    """Merge each bin that a result's features have just `joined` with its sure duplicate, if it has one."""
    if not len(joined):
        return []
    live, method = _live(db, result.row.method_id, placement.frame), result.method
    among = np.flatnonzero(np.isin(live.id, joined))
    sure = _duplicates(db, live, among, method, placement.errors, SURE, distinct=True)
    doubtful, used, merges = _unlike_by_name(db, sure), set[int](), []
    for pair in sure:
        if not (pair.shared or pair in doubtful or used & {pair.bin, pair.other}):
            used |= {pair.bin, pair.other}
            merges.append(Merge(pair.other, pair.bin, f"shown to be one by {result}; {pair.reason}"))
    kept, gone = (np.searchsorted(live.id, [getattr(m, side) for m in merges]) for side in ("kept", "gone"))
    means = averaged(live.signatures.take(kept), live.signatures.take(gone), method)
    update_bins(db, live.id[kept].tolist(), means)
    redirect(db, merges, PROGRAM)
    return merges


def _usual_errors(db: Connection, method_id: int, frame: int, method: Method) -> Calibration:
    """Of the frame's recent studies, the calibration with the middle scatter."""
    query = select(calibrations.c.detail).select_from(calibrations.join(results).join(studies))
    query = query.where(studies.c.method_id == method_id, calibrations.c.frame == frame, results.c.current)
    recent = db.execute(query.order_by(results.c.id.desc()).limit(RECENT_STUDIES)).scalars()
    learned = [errors for errors in map(Calibration.from_detail, recent) if errors.landmarks]
    learned.sort(key=lambda errors: errors.retention_spread.typical)
    return learned[len(learned) // 2] if learned else no_calibration(method)


def duplicates(db: Connection, method_id: int, method: Method, least: float) -> Iterator[Duplicate]:
    """Every pair of a method's bins that may be one ion, unless a curator has told them apart."""
    query = select(assignments.c.bin_id, assignments.c.rival).join(results)
    torn = Counter(
        frozenset(row) for row in db.execute(query.where(results.c.current, assignments.c.rival.is_not(None)))
    )
    for frame in (
        db.execute(select(bins.c.frame).where(bins.c.method_id == method_id).distinct()).scalars().all()
    ):
        live, errors = _live(db, method_id, frame), _usual_errors(db, method_id, frame, method)
        for pair in _duplicates(db, live, np.arange(len(live.id)), method, errors, least, distinct=False):
            count = torn[frozenset((pair.bin, pair.other))]
            either = f"; {count} feature{'s' * (count > 1)} could be in either" * bool(count)
            yield Duplicate(pair.bin, pair.other, pair.probability, pair.shared, pair.reason + either)
