"""Give a new result's features their bins: join, else found, else wait for a later bin."""

from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from mzlore.kb.bins.matching import match_lc
from mzlore.kb.bins.signatures import Signatures, consensus
from mzlore.kb.formats.columns import integers
from mzlore.kb.spectra.pairing import Drift, fit_drift, half_widths, one_to_one
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.store.catalog import insert_rows
from mzlore.kb.store.models import assignments, bin_events, bins, results, unassigned
from mzlore.kb.store.provenance import stamp
from mzlore.kb.studies.method import Method
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import State, StudyTable

MAX_SPANS = 2000  # with more new bins than this, one query for all waiting features is quicker
SETTLED_SUPPORT = 10  # a bin's consensus stops moving after this many studies


def may_found(table: StudyTable, method: Method) -> Array:
    """Features that are clean, and present in enough of the samples of one class."""
    rules = method.bins
    present = table.state >= State.GAP_FILLED
    classes = [sample.class_key for sample in table.samples]
    regular = np.zeros(len(table.features), bool)
    for key in set(classes):
        member = np.array([own == key for own in classes])
        looked = (table.state[:, member] != State.NOT_LOOKED_FOR).sum(axis=1)
        detected = (table.state[:, member] == State.DETECTED).any(axis=1)
        regular |= detected & (present[:, member].sum(axis=1) >= rules.min_class_fraction * looked - 1e-9)
    return regular & ~(table.column("snr") < rules.min_snr)


def _calibration(features: Signatures, known: Signatures, method: Method) -> Drift:
    """The drift from a study's times to the method's frame, which the first study set."""
    return fit_drift(
        features.mz, features.rt_s, known.mz, known.rt_s, method.ms1_tolerance, method.bins.max_drift_s
    )


def _refine(
    db: Connection,
    rows: list[Any],
    known: Signatures,
    features: Signatures,
    pairs: list[tuple[int, int]],
    method: Method,
) -> None:
    """Average newly joined features into their bins."""
    changes = []
    for feature, at in pairs:
        old, new = rows[at], features.row(feature, method.kind)
        change = {"bin": old.id, "support": old.support + 1}
        for name in ("mz", "rt_s", "ri", "position"):
            was, now = getattr(old, name), new[name]
            fixed = was is None or now is None or (name == "mz" and method.kind == "gc")
            change[name] = was if fixed else (was * old.support + now) / (old.support + 1)
        spacing = method.ms2_tolerance.half_width(500)
        changes.append(
            change
            | {"spectrum": consensus(known.spectra[at], old.support, features.spectra[feature], spacing)}
        )
    if changes:
        db.execute(update(bins).where(bins.c.id == bindparam("bin")), changes)


def _found(
    db: Connection, result: Result, table: StudyTable, features: Signatures, chosen: Array
) -> list[int]:
    if not len(chosen):
        return []
    isotope, adduct, kind = (
        integers(table.features, "isotope"),
        table.features["adduct"].to_pylist(),
        result.method.kind,
    )
    fixed = {"method_id": result.row.method_id, "support": 1, "artefact": False}
    rows = [
        features.row(at, kind) | fixed | {"isotope": int(isotope[at]), "adduct": adduct[at]} for at in chosen
    ]
    ids = sorted(
        db.execute(insert(bins).returning(bins.c.id), rows).scalars()
    )  # IDs rise in the order of insertion
    said = stamp() | {"action": "founded"}
    insert_rows(
        db,
        bin_events,
        [
            said | {"bin_id": new, "detail": f"from feature {at + 1} of {result}"}
            for new, at in zip(ids, chosen, strict=True)
        ],
    )
    return ids


def _joined_spans(low: Array, high: Array) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for start, end in sorted(zip(low.tolist(), high.tolist(), strict=True)):
        if spans and start <= spans[-1][1]:
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans.append((start, end))
    return spans


def _look_back(db: Connection, result: Result, new: Signatures, ids: list[int], window_s: float) -> None:
    """Let new bins claim the waiting features of older studies."""
    method = result.method
    position, width = new.position(method.kind), half_widths(method.ms1_tolerance, new.mz)
    own = unassigned.c.method_id == result.row.method_id
    query = select(unassigned).where(own, unassigned.c.position.between(bindparam("low"), bindparam("high")))
    spans = _joined_spans(position - width, position + width) if len(ids) < MAX_SPANS else [(0.0, np.inf)]
    rows = [row for low, high in spans for row in db.execute(query, {"low": low, "high": high})]
    rows.sort(key=lambda row: (row.result_id, row.feature))
    found = match_lc(Signatures.of_rows(rows), new, method, window_s)
    study = np.unique([row.result_id for row in rows], return_inverse=True)[1]
    claims = [
        {
            "r": rows[found.feature[at]].result_id,
            "f": rows[found.feature[at]].feature,
            "bin_id": ids[found.bin[at]],
        }
        | {"similarity": None if np.isnan(found.similarity[at]) else float(found.similarity[at])}
        for at in one_to_one(found.feature, study[found.feature] * len(ids) + found.bin, found.score)
    ]
    if claims:
        db.execute(
            update(assignments).where(
                assignments.c.result_id == bindparam("r"), assignments.c.feature == bindparam("f")
            ),
            claims,
        )
        db.execute(
            delete(unassigned).where(
                unassigned.c.result_id == bindparam("r"), unassigned.c.feature == bindparam("f")
            ),
            claims,
        )


def assign_bins(
    db: Connection, result: Result, before: Result | None, table: StudyTable, tallies: list[bytes]
) -> None:
    method, method_id = result.method, result.row.method_id
    if before:
        db.execute(delete(unassigned).where(unassigned.c.result_id == before.id))
    rows = list(db.execute(select(bins).where(bins.c.method_id == method_id).order_by(bins.c.id)))
    known, features = Signatures.of_rows(rows), Signatures.of_features(table.features)
    drift = _calibration(features, known, method)
    features = replace(features, rt_s=drift(features.rt_s))
    widths = table.column("fwhm_s")
    window_s = max(method.bins.rt_tolerance_s, float(np.median(np.nan_to_num(widths))) if len(widths) else 0)

    found = match_lc(features, known, method, window_s)
    target = np.array([row.merged_into or row.id for row in rows], np.int64)  # a merged bin still attracts
    chosen = one_to_one(found.feature, target[found.bin], found.score)
    bin_id, similarity = np.zeros(len(features), np.int64), np.full(len(features), np.nan)
    bin_id[found.feature[chosen]], similarity[found.feature[chosen]] = (
        target[found.bin[chosen]],
        found.similarity[chosen],
    )
    counted = set(before.bins()) if before else set()
    pairs = [
        (f, b)
        for f, b in zip(found.feature[chosen], found.bin[chosen], strict=True)
        if rows[b].support < SETTLED_SUPPORT and target[b] not in counted
    ]
    _refine(db, rows, known, features, pairs, method)

    placed = ~np.isnan(features.position(method.kind)) & ~(np.isnan(features.rt_s) & np.isnan(features.ri))
    founders = np.flatnonzero((bin_id == 0) & placed & may_found(table, method))
    bin_id[founders] = ids = _found(db, result, table, features, founders)
    if ids:
        _look_back(db, result, features.take(founders), ids, window_s)

    insert_rows(
        db,
        assignments,
        [
            {
                "result_id": result.id,
                "feature": at + 1,
                "bin_id": own or None,
                "similarity": None if np.isnan(alike) else alike,
                "tally": tally,
            }
            for at, (own, alike, tally) in enumerate(
                zip(bin_id.tolist(), similarity.tolist(), tallies, strict=True)
            )
        ],
    )
    fixed = {"result_id": result.id, "method_id": method_id}
    insert_rows(
        db,
        unassigned,
        [
            features.row(at, method.kind) | fixed | {"feature": at + 1}
            for at in np.flatnonzero((bin_id == 0) & placed).tolist()
        ],
    )
    if "rt_s" in (coverage := result.row.coverage):
        calibrated = coverage | {"rt_s": drift(np.array(coverage["rt_s"])).tolist()}
        db.execute(update(results).where(results.c.id == result.id).values(coverage=calibrated))
