"""New bins: which features may found one, and which waiting features of older studies then join it."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from mzlore.kb.bins.candidates import LEAST_PROBABILITY, Candidates, choose
from mzlore.kb.bins.matching import Matcher
from mzlore.kb.bins.signatures import Cells, Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import assignments, bins, unassigned
from mzlore.kb.studies.table import State, StudyTable

MAX_SPANS = 2000  # with more new bins than this, one query for all waiting features is quicker
SPAN_WINDOWS = 2
UNCLASSED_SAMPLES = 12


def may_found(table: StudyTable, method: Method) -> Array:
    """Features that are clean, and present in enough of the samples of one class."""
    rules, regular = method.bins, np.zeros(len(table.features), bool)
    classes = [sample.class_key for sample in table.samples]
    # A large study that names no classes surely has some, so half of it stands in for most of one.
    unclassed = len(classes) >= UNCLASSED_SAMPLES and len(set(classes)) == 1 and classes[0][2] is None
    fraction = min(rules.min_class_fraction, 0.5) if unclassed else rules.min_class_fraction
    for key in set(classes):
        state = table.state[:, np.array([other == key for other in classes])]
        present, detected = (state >= State.GAP_FILLED).sum(axis=1), (state == State.DETECTED).sum(axis=1)
        enough = present >= fraction * (state != State.NOT_LOOKED_FOR).sum(axis=1) - 1e-9
        # In LC a filled gap is the same ion. In GC it is one ion without its spectrum, so most must be detected.
        regular |= enough & (detected > (0 if method.kind == "lc" else present / 2))
    impure = (table.column("purity") >= rules.max_purity) & (method.kind == "gc")
    return np.asarray(regular & ~(table.column("snr") < rules.min_snr) & ~impure)


def insert_bins(db: Connection, rows: Sequence[Cells]) -> list[int]:
    """Their IDs, which rise in the order of the rows."""
    return sorted(db.execute(insert(bins).returning(bins.c.id), rows).scalars()) if rows else []


def _joined_spans(low: Array, high: Array) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for start, end in sorted(zip(low.tolist(), high.tolist(), strict=True)):
        if spans and start <= spans[-1][1]:
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans.append((start, end))
    return spans


def _spans_around(new: Signatures, method: Method) -> list[tuple[float, float]]:
    if len(new) >= MAX_SPANS:
        return [(-np.inf, np.inf)]
    width = method.bins.ri_window if method.kind == "gc" else half_widths(method.ms1_tolerance, new.mz)
    position = new.position(method.kind)
    return _joined_spans(position - SPAN_WINDOWS * width, position + SPAN_WINDOWS * width)


def claim_waiting(
    db: Connection, method_id: int, frame: int, method: Method, weigh: Matcher, new: Signatures, ids: Array
) -> list[int]:
    """Let new bins take the features of older studies that have none, at most one of each. Returns those that did."""
    query = select(unassigned).where(
        unassigned.c.method_id == method_id,
        unassigned.c.frame == frame,
        unassigned.c.position.between(bindparam("low"), bindparam("high")),
    )
    rows = [
        row
        for low, high in _spans_around(new, method)
        for row in db.execute(query, {"low": low, "high": high})
    ]
    if not rows:
        return []
    rows.sort(key=lambda row: (row.result_id, row.feature))
    pairs = weigh.pairs(Signatures.of_rows(rows), new)
    study = np.unique([row.result_id for row in rows], return_inverse=True)[1]
    places, place = np.unique(study[pairs.feature] * len(ids) + pairs.bin, return_inverse=True)
    choice = choose(
        Candidates(pairs.feature, place, pairs.odds, pairs.similarity), len(rows), LEAST_PROBABILITY
    )
    claims = [
        {"of_result": rows[at].result_id, "of_feature": rows[at].feature}
        | dict.fromkeys(("bin_id", "home"), int(ids[places[choice.bin[at]] % len(ids)]))
        | {"similarity": choice.similarity[at], "probability": choice.probability[at]}
        for at in np.flatnonzero(choice.bin >= 0)
    ]
    for change in (update(assignments), delete(unassigned)) if claims else ():
        columns = change.table.c
        named = columns.result_id == bindparam("of_result"), columns.feature == bindparam("of_feature")
        db.execute(change.where(*named), claims)
    return sorted(set(ids[places[choice.bin[choice.bin >= 0]] % len(ids)].tolist()))
