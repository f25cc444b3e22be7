"""Give a new result's features their bins: join, else found, else wait for a later bin."""

from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from mzlore.kb.bins.matching import Matches, match
from mzlore.kb.bins.signatures import MEASURES, Signatures, consensus
from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_kovats
from mzlore.kb.formats.columns import nullable
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import Drift, fit_drift, half_widths, one_to_one
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import in_batches, insert_rows
from mzlore.kb.storage.models import assignments, bin_aliases, bin_events, bins, results, unassigned
from mzlore.kb.storage.provenance import stamp
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import State, StudyTable

MAX_SPANS = 2000  # with more new bins than this, one query for all waiting features is quicker
SETTLED_SUPPORT = 10  # a bin's consensus stops moving after this many studies
ALIAS_WINDOWS = 2  # an ID counts only this near its bin, because laboratories reuse ID series
UNCLASSED_SAMPLES = 12
LANDMARK_SIMILARITY = 0.9
_MATCHED = ("id", "merged_into", "support", "position", "polarity", "spectrum", *MEASURES)


def may_found(table: StudyTable, method: Method) -> Array:
    """Features that are clean, and present in enough of the samples of one class."""
    rules, regular = method.bins, np.zeros(len(table.features), bool)
    classes = [sample.class_key for sample in table.samples]
    # A large study that names no classes surely has some, so half of it stands in for most of one.
    unclassed = len(classes) >= UNCLASSED_SAMPLES and len(set(classes)) == 1 and classes[0][2] is None
    fraction = min(rules.min_class_fraction, 0.5) if unclassed else rules.min_class_fraction
    for key in set(classes):
        state = table.state[:, np.array([own == key for own in classes])]
        present, detected = (state >= State.GAP_FILLED).sum(axis=1), (state == State.DETECTED).sum(axis=1)
        enough = present >= fraction * (state != State.NOT_LOOKED_FOR).sum(axis=1) - 1e-9
        # In LC a filled gap is the same ion. In GC it is one ion without its spectrum, so most must be detected.
        regular |= enough & (detected > (0 if method.kind == "lc" else present / 2))
    impure = (table.column("purity") >= rules.max_purity) & (method.kind == "gc")
    return np.asarray(regular & ~(table.column("snr") < rules.min_snr) & ~impure)


def _calibration(features: Signatures, known: Signatures, method: Method) -> Drift:
    """The drift from a study's times to the method's frame, which the first study set. Indices need none."""
    if method.kind == "lc":
        return fit_drift(
            features.mz, features.rt_s, known.mz, known.rt_s, method.ms1_tolerance, method.bins.max_drift_s
        )
    if not np.isnan(features.ri).all():
        return Drift()
    found = match(features, known, method, 1000 * method.bins.max_drift_s)
    ours, theirs = (own[found.similarity >= LANDMARK_SIMILARITY] for own in (found.feature, found.bin))
    alone = (np.bincount(ours)[ours] == 1) & (np.bincount(theirs)[theirs] == 1)
    return Drift.through(features.rt_s[ours[alone]], known.rt_s[theirs[alone]])


def _joined_spans(low: Array, high: Array) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for start, end in sorted(zip(low.tolist(), high.tolist(), strict=True)):
        if spans and start <= spans[-1][1]:
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans.append((start, end))
    return spans


class _Assignment:
    """One result's assignment, inside the writer's transaction. `bin_id` is 0 for none."""

    def __init__(self, db: Connection, result: Result, table: StudyTable) -> None:
        self.db, self.result, self.table, self.method = db, result, table, result.method
        own = bins.c.method_id == result.row.method_id
        self.bins = db.execute(
            select(*(bins.c[name] for name in _MATCHED)).where(own).order_by(bins.c.id)
        ).all()
        self.known, measured = Signatures.of_rows(self.bins), Signatures.of_features(table.features)
        self.drift = _calibration(measured, self.known, self.method)
        self.features = replace(measured, rt_s=self.drift(measured.rt_s))
        self.rows = self.features.rows(self.method.kind)
        widths = np.nan_to_num(np.append(table.column("fwhm_s"), 0))
        rules = self.method.bins
        self.window = (
            rules.ri_window
            if self.method.kind == "gc"
            else max(rules.rt_tolerance_s, float(np.median(widths)))
        )
        self.bin_id, self.similarity = np.zeros(len(measured), np.int64), np.full(len(measured), np.nan)
        self.aliases = table.features["source_id"].to_pylist() if result.row.detail.get("trust_ids") else []

    def _by_alias(self) -> Matches:
        place, holders = {row.id: at for at, row in enumerate(self.bins)}, dict[str, list[int]]()
        for batch in in_batches([alias for alias in self.aliases if alias]):
            for row in self.db.execute(select(bin_aliases).where(bin_aliases.c.alias.in_(batch))):
                holders.setdefault(row.alias, []).extend([place[row.bin_id]] if row.bin_id in place else ())
        left, right = (
            np.array(
                [(at, own) for at, alias in enumerate(self.aliases) for own in holders.get(alias, ())],
                np.int64,
            )
            .reshape(-1, 2)
            .T
        )
        near = (
            np.abs(self.features.position("gc")[left] - self.known.position("gc")[right])
            <= ALIAS_WINDOWS * self.window
        )
        return Matches(left[near], right[near], np.full(near.sum(), np.inf), np.full(near.sum(), np.nan))

    def join(self, counted: set[int | None]) -> None:
        """Match one to one, and average features into young bins that have not counted this study yet."""
        both = match(self.features, self.known, self.method, self.window), self._by_alias()
        feature, place, score, similarity = (
            np.concatenate([getattr(own, name) for own in both]) for name in Matches.__slots__
        )
        target = np.array(
            [row.merged_into or row.id for row in self.bins], np.int64
        )  # a merged bin still attracts
        chosen = one_to_one(feature, target[place], score)
        self.bin_id[feature[chosen]], self.similarity[feature[chosen]] = (
            target[place[chosen]],
            similarity[chosen],
        )
        young = [
            (f, b)
            for f, b in zip(feature[chosen], place[chosen], strict=True)
            if self.bins[b].support < SETTLED_SUPPORT and target[b] not in counted
        ]
        if young:
            self.db.execute(
                update(bins).where(bins.c.id == bindparam("bin")), [self._averaged(*pair) for pair in young]
            )

    def _averaged(self, feature: int, at: int) -> dict[str, Any]:
        old, new, is_gc = self.bins[at], self.rows[feature], self.method.kind == "gc"
        change = {"bin": old.id, "support": old.support + 1}
        for name in ("mz", "rt_s", "position"):
            was, now = getattr(old, name), new[name]
            fixed = was is None or now is None or (name == "mz" and is_gc)  # the quant ion stays
            change[name] = was if fixed else (was * old.support + now) / (old.support + 1)
        ri = old.ri and (
            change["position"] if old.ri >= LEAST_FIEHN else float(as_kovats(np.array(change["position"])))
        )
        spectrum = consensus(
            self.known.spectra[at],
            old.support,
            self.features.spectra[feature],
            self.method.ms2_tolerance.half_width(500),
        )
        return change | {"ri": ri if is_gc else old.ri, "spectrum": spectrum}

    def found(self) -> None:
        chosen = np.flatnonzero(
            (self.bin_id == 0) & self.features.placed(self.method.kind) & may_found(self.table, self.method)
        )
        if not len(chosen):
            return
        facts = self.table.features.select(["isotope", "adduct", "role"]).take(chosen).to_pylist()
        rows = [
            self.rows[at]
            | {
                "method_id": self.result.row.method_id,
                "support": 1,
                "artefact": bool(own["role"]),
                "isotope": own["isotope"] or 0,
                "adduct": own["adduct"],
            }
            for at, own in zip(chosen, facts, strict=True)
        ]
        self.bin_id[chosen] = ids = sorted(
            self.db.execute(insert(bins).returning(bins.c.id), rows).scalars()
        )  # IDs rise in order
        said, origin = stamp() | {"action": "founded"}, str(self.result)
        insert_rows(
            self.db,
            bin_events,
            [
                said | {"bin_id": new, "detail": f"from feature {at + 1} of {origin}"}
                for new, at in zip(ids, chosen, strict=True)
            ],
        )
        self._look_back(self.features.take(chosen), ids)

    def _look_back(self, new: Signatures, ids: list[int]) -> None:
        """Let new bins claim the waiting features of older studies."""
        position = new.position(self.method.kind)
        width = self.window if self.method.kind == "gc" else half_widths(self.method.ms1_tolerance, new.mz)
        own = unassigned.c.method_id == self.result.row.method_id
        query = select(unassigned).where(
            own, unassigned.c.position.between(bindparam("low"), bindparam("high"))
        )
        spans = (
            _joined_spans(position - width, position + width) if len(ids) < MAX_SPANS else [(-np.inf, np.inf)]
        )
        rows = [row for low, high in spans for row in self.db.execute(query, {"low": low, "high": high})]
        rows.sort(key=lambda row: (row.result_id, row.feature))
        found = match(Signatures.of_rows(rows), new, self.method, self.window)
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
        for change in (update(assignments), delete(unassigned)) if claims else ():
            columns = change.table.c
            self.db.execute(
                change.where(columns.result_id == bindparam("r"), columns.feature == bindparam("f")), claims
            )

    def save(self, tallies: list[bytes]) -> None:
        result, ids = self.result, self.bin_id.tolist()
        similarity = nullable(self.similarity).to_pylist()
        rows = [
            {
                "result_id": result.id,
                "feature": at + 1,
                "bin_id": ids[at] or None,
                "similarity": similarity[at],
                "tally": tally,
            }
            for at, tally in enumerate(tallies)
        ]
        insert_rows(self.db, assignments, rows)
        waiting = np.flatnonzero((self.bin_id == 0) & self.features.placed(self.method.kind)).tolist()
        fixed = {"result_id": result.id, "method_id": result.row.method_id}
        insert_rows(self.db, unassigned, [self.rows[at] | fixed | {"feature": at + 1} for at in waiting])
        pairs = {(alias, own) for alias, own in zip(self.aliases, ids, strict=False) if alias and own}
        for batch in in_batches([alias for alias, _ in pairs]):
            pairs -= {
                (row.alias, row.bin_id)
                for row in self.db.execute(select(bin_aliases).where(bin_aliases.c.alias.in_(batch)))
            }
        insert_rows(self.db, bin_aliases, [{"alias": alias, "bin_id": own} for alias, own in sorted(pairs)])
        if "rt_s" in (coverage := result.row.coverage):
            calibrated = coverage | {"rt_s": self.drift(np.array(coverage["rt_s"])).tolist()}
            self.db.execute(update(results).where(results.c.id == result.id).values(coverage=calibrated))


def assign_bins(
    db: Connection, result: Result, before: Result | None, table: StudyTable, tallies: list[bytes]
) -> None:
    if before:
        db.execute(delete(unassigned).where(unassigned.c.result_id == before.id))
    assignment = _Assignment(db, result, table)
    assignment.join(set(before.bins()) if before else set())
    assignment.found()
    assignment.save(tallies)
