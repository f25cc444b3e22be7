"""Give a new result's features their bins: join one, else found one, else wait for a later one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection, delete, select, update

from mzlore.kb.bins.aliases import by_alias, save_aliases
from mzlore.kb.bins.candidates import LEAST_PROBABILITY, MAX_ODDS, Candidates, Choice, choose
from mzlore.kb.bins.consensus import SETTLED_SUPPORT, averaged, update_bins
from mzlore.kb.bins.founding import claim_waiting, insert_bins, may_found
from mzlore.kb.bins.healing import heal
from mzlore.kb.bins.matching import Matcher, Placement, matcher, place
from mzlore.kb.bins.merging import Merge, anchors
from mzlore.kb.bins.registry import Registry, note
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.formats.columns import nullable
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import insert_rows
from mzlore.kb.storage.models import assignments, calibrations, results, unassigned
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import StudyTable

CLOSE_RIVAL = 0.1  # a second bin with this probability is kept on the feature's row


@dataclass(frozen=True, slots=True)
class Assigned:
    """What a result did to the bins. `doubtful` counts the features that could be in another bin."""

    placements: list[Placement]
    doubtful: int
    healed: list[Merge]
    reached_back: list[int]  # new bins that took features of older studies


@dataclass(frozen=True, slots=True, eq=False)
class _Part:
    """The features of one polarity, which are calibrated together, and the bins of their frame."""

    polarity: int
    features: Array
    bins: Array
    placement: Placement
    weigh: Matcher


def _parts(measured: Signatures, known: Registry, method: Method) -> list[_Part]:
    polarity, parts = measured.polarity_parts(method.kind), []
    for sign in np.unique(polarity).tolist():
        rows = np.flatnonzero(polarity == sign)
        placement = place(measured.take(rows), known.signatures, known.frame, method)
        in_frame = np.flatnonzero(known.frame == placement.frame)
        weigh = matcher(method, placement.errors, known.signatures.take(in_frame))
        parts.append(_Part(sign, rows, in_frame, placement, weigh))
    return parts


def _calibrated(measured: Signatures, parts: Sequence[_Part]) -> Signatures:
    columns = {name: getattr(measured, name).copy() for name in ("mz", "rt_s", "ri", "level")}
    for part in parts:
        moved = part.placement.errors.apply(measured.take(part.features))
        for name, column in columns.items():
            column[part.features] = getattr(moved, name)
    return replace(measured, **columns)


def _matched(features: Signatures, known: Registry, part: _Part) -> Candidates:
    pairs = part.weigh.candidates(features.take(part.features), known.signatures.take(part.bins))
    return replace(pairs, feature=part.features[pairs.feature], bin=part.bins[pairs.bin])


def _inherited(
    db: Connection, before: Result | None, measured: Signatures, known: Registry, method: Method
) -> tuple[Candidates, Array]:
    """The bins that these peaks had in the study's last result, and which of them a curator placed.

    An unchanged feature keeps its bin. One that a curator placed keeps it even if its peak moved a little.
    """
    if before is None:
        return Candidates.none(), np.zeros(0, bool)
    query = select(assignments.c.home, assignments.c.pinned).where(assignments.c.result_id == before.id)
    rows, anchor = db.execute(query.order_by(assignments.c.feature)).all(), anchors(db)
    home = np.array([anchor.get(row.home, row.home or 0) for row in rows], np.int64)
    pinned, old = np.array([row.pinned for row in rows], bool), Signatures.of_features(before.features())
    ours, theirs = (
        measured.position(method.kind),
        np.where(np.isin(home, known.id), old.position(method.kind), np.nan),
    )
    width = half_widths(method.ms1_tolerance, ours) if method.kind == "lc" else method.bins.ri_window / 2
    left, right = pairs_within(ours, theirs, width)
    gap_s = np.nan_to_num(np.abs(measured.rt_s[left] - old.rt_s[right]))
    gap = (
        gap_s + np.abs(ours[left] - theirs[right]) + np.nan_to_num(np.abs(measured.mz[left] - old.mz[right]))
    )
    same = (gap == 0) | (pinned[right] & (gap_s <= method.alignment.rt_tolerance_s))
    same &= measured.spectra.polarity[left] == old.spectra.polarity[right]
    kept = np.flatnonzero(same)[one_to_one(left[same], right[same], -gap[same])]
    left, right = left[kept], right[kept]
    unknown = np.full(len(left), np.nan)
    return Candidates(
        left, np.searchsorted(known.id, home[right]), np.full(len(left), MAX_ODDS), unknown
    ), pinned[right]


class _Assignment:
    """One result's assignment, inside the writer's transaction. A bin ID of 0 is none."""

    def __init__(self, db: Connection, result: Result, table: StudyTable) -> None:
        self.db, self.result, self.table, self.method = db, result, table, result.method
        self.known = Registry.attracting(db, result.row.method_id)
        self.measured = Signatures.of_table(table)
        self.parts = _parts(self.measured, self.known, self.method)
        self.features = _calibrated(self.measured, self.parts)
        self.aliases = table.features["source_id"].to_pylist() if result.row.detail.get("trust_ids") else []
        self.home, self.target, self.frame = np.zeros((3, len(self.features)), np.int64)
        self.pinned = np.zeros(len(self.features), bool)
        for part in self.parts:
            self.frame[part.features] = part.placement.frame
        self.cells = self.features.rows(self.method.kind)

    def join(self, before: Result | None) -> Choice:
        """Match one to one over the whole study."""
        inherited, pinned = _inherited(self.db, before, self.measured, self.known, self.method)
        candidates = Candidates.joined(
            by_alias(self.db, self.aliases, self.features, self.known, self.method),
            *(_matched(self.features, self.known, part) for part in self.parts),
        )
        choice = choose(candidates, len(self.features), LEAST_PROBABILITY, inherited)
        self.pinned[inherited.feature] = pinned
        self.home[:] = np.append(self.known.id, 0)[choice.bin]
        self.target[:] = np.append(self.known.target, 0)[choice.bin]
        return choice

    def average(self, choice: Choice, counted: set[int | None]) -> None:
        """Move young bins towards their new features, unless they have counted this study already."""
        joined = np.flatnonzero(choice.bin >= 0)
        young = self.known.signatures.support[choice.bin[joined]] < SETTLED_SUPPORT
        joined = joined[young & ~np.isin(self.target[joined], [bin_id for bin_id in counted if bin_id])]
        means = averaged(
            self.known.signatures.take(choice.bin[joined]), self.features.take(joined), self.method
        )
        update_bins(self.db, self.home[joined].tolist(), means)

    def found(self) -> list[int]:
        """Returns the new bins that took features of older studies."""
        founds = (
            (self.home == 0) & self.features.placed(self.method.kind) & may_found(self.table, self.method)
        )
        founders, method_id = np.flatnonzero(founds), self.result.row.method_id
        facts = self.table.features.select(["isotope", "adduct", "role"]).take(founders).to_pylist()
        rows = [
            self.cells[at]
            | {"method_id": method_id, "frame": int(self.frame[at]), "support": 1}
            | {"artefact": bool(fact["role"]), "isotope": fact["isotope"] or 0, "adduct": fact["adduct"]}
            for at, fact in zip(founders.tolist(), facts, strict=True)
        ]
        self.home[founders] = self.target[founders] = insert_bins(self.db, rows)
        origin = str(self.result)
        note(
            self.db,
            "founded",
            ((int(self.home[at]), f"from feature {at + 1} of {origin}") for at in founders),
        )
        reached_back = []
        for part in self.parts:
            if len(new := part.features[founds[part.features]]):
                reached_back += claim_waiting(
                    self.db,
                    method_id,
                    part.placement.frame,
                    self.method,
                    part.weigh,
                    self.features.take(new),
                    self.home[new],
                )
        return reached_back

    def save(self, choice: Choice, tallies: Sequence[bytes]) -> int:
        """Returns how many features have a close rival."""
        rival = np.append(self.known.target, 0)[choice.rival]
        close = (choice.rival_probability >= CLOSE_RIVAL) & (rival != self.target)
        columns = {
            "bin_id": [bin_id or None for bin_id in self.target.tolist()],
            "home": [bin_id or None for bin_id in self.home.tolist()],
            "rival": [bin_id or None for bin_id in (rival * close).tolist()],
            "similarity": nullable(choice.similarity).to_pylist(),
            "probability": nullable(choice.probability).to_pylist(),
            "pinned": self.pinned.tolist(),
            "tally": tallies,
            "feature": range(1, len(tallies) + 1),
            "result_id": [self.result.id] * len(tallies),
        }
        insert_rows(
            self.db,
            assignments,
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        )
        waiting = np.flatnonzero((self.home == 0) & self.features.placed(self.method.kind)).tolist()
        fixed = {"result_id": self.result.id, "method_id": self.result.row.method_id}
        rows = [self.cells[at] | fixed | {"feature": at + 1, "frame": int(self.frame[at])} for at in waiting]
        insert_rows(self.db, unassigned, rows)
        pairs = zip(self.aliases, self.home.tolist(), strict=False)
        save_aliases(self.db, {(alias, bin_id) for alias, bin_id in pairs if alias and bin_id})
        return int(close.sum())

    def save_calibration(self) -> None:
        """Keep what was learned, and say on the bins' time axis where the study looked."""
        rows = [
            {"result_id": self.result.id, "polarity": part.polarity}
            | {"frame": part.placement.frame, "detail": part.placement.errors.as_detail()}
            for part in self.parts
        ]
        insert_rows(self.db, calibrations, rows)
        coverage = self.result.row.coverage | {"frames": np.unique(self.frame).tolist()}
        if "rt_s" in coverage and self.parts:
            span_s = coverage.setdefault("measured_rt_s", coverage["rt_s"])
            moved = [part.placement.errors.time(np.array(span_s)) for part in self.parts]
            coverage["rt_s"] = [float(np.min(moved)), float(np.max(moved))]
        if "ri" in coverage and self.parts:
            span = np.array(coverage.setdefault("measured_ri", coverage["ri"]))
            coverage["ri"] = self.parts[0].placement.errors.index(span).tolist()
        self.db.execute(update(results).where(results.c.id == self.result.id).values(coverage=coverage))

    def heal(self, choice: Choice) -> list[Merge]:
        """The bins that took a feature have new evidence, which may show that they are another bin too."""
        return [
            merge
            for part in self.parts
            for merge in heal(
                self.db,
                self.result,
                part.placement,
                self.target[part.features[choice.bin[part.features] >= 0]],
            )
        ]


def assign_bins(
    db: Connection, result: Result, before: Result | None, table: StudyTable, tallies: Sequence[bytes]
) -> Assigned:
    if before:
        db.execute(delete(unassigned).where(unassigned.c.result_id == before.id))
    assignment = _Assignment(db, result, table)
    choice = assignment.join(before)
    assignment.average(choice, set(before.bins()) if before else set())
    reached_back = assignment.found()
    doubtful = assignment.save(choice, tallies)
    assignment.save_calibration()
    return Assigned(
        [part.placement for part in assignment.parts], doubtful, assignment.heal(choice), reached_back
    )
