"""Each bin's compound, ion, neutral mass and background, from the votes of all current studies.

The outcome depends on the counts alone, so not on the order in which studies came.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, select, update

from mzlore.kb.bins.ion_votes import Votes, connected_votes
from mzlore.kb.chem.adducts import adduct_or_none, plain_ion
from mzlore.kb.ions.labels import ion_role
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import bins, methods
from mzlore.kb.studies.blanks import IN_BLANKS

LEAST_LINKED = 1 / 3  # of the studies that have the rarer of two bins; a study can miss a link that is there
LEAST_FLAGGED = 1 / 2


class Standing(NamedTuple):
    """The catalogue's columns of these names."""

    compound: int | None
    ion: str | None
    neutral_mass: float | None
    background: str | None


def _commonest(counts: Counter[str]) -> str | None:
    return min((text for text in counts if text), key=lambda text: (-counts[text], text), default=None)


def background_of(votes: Votes) -> str | None:
    """Only studies with blanks have a say on whether it is in them."""
    reasons, above_blanks = Counter[str](), 0
    for opinion, count in votes.items():
        reasons[opinion.background] += count
        above_blanks += count * opinion.above_blanks
    in_blanks, unflagged = reasons.pop(IN_BLANKS, 0), reasons.pop("", 0)
    if reasons and reasons.total() + in_blanks >= LEAST_FLAGGED * (reasons.total() + in_blanks + unflagged):
        return _commonest(reasons)
    return IN_BLANKS if in_blanks > above_blanks else None


class _Count:
    def __init__(self, votes: Mapping[int, Votes], rows: Mapping[int, Row[Any]]) -> None:
        self.votes, self.rows = votes, rows
        self.seen = {bin_id: own.total() for bin_id, own in votes.items()}
        self.parent = {bin_id: lead for bin_id in votes if (lead := self._chosen_lead(bin_id))}
        self._break_circles()

    def _labels(self, bin_id: int, *leads: int) -> Counter[str]:
        labels = Counter[str]()
        for opinion, count in self.votes[bin_id].items():
            if opinion.lead in leads:
                labels[opinion.ion] += count
        return labels

    def _holds(self, bin_id: int, lead: int) -> bool:
        """Studies in which it leads a compound of its own, under another label, count against a link."""
        labels = self._labels(bin_id, lead)
        against = sum(
            count
            for opinion, count in self.votes[bin_id].items()
            if opinion.lead == bin_id and opinion.has_mass and opinion.ion not in labels
        )
        linked = labels.total() + self._labels(lead, bin_id).total()
        return linked > against and linked >= LEAST_LINKED * min(self.seen[bin_id], self.seen[lead])

    def _place(self, bin_id: int) -> tuple[float, float, int]:
        return self.rows[bin_id].position, self.rows[bin_id].rt_s or 0, bin_id

    def _chosen_lead(self, bin_id: int) -> int | None:
        leads = {opinion.lead for opinion in self.votes[bin_id]} - {0, bin_id}
        return min(
            (lead for lead in leads if self._holds(bin_id, lead)),
            key=lambda lead: (-self._labels(bin_id, lead).total(), self._precedence(lead)),
            default=None,
        )

    def _precedence(self, bin_id: int) -> tuple[bool, int, tuple[float, float, int]]:
        """The plain ion, then the one that leads most often."""
        labels = self._labels(bin_id, bin_id)
        is_plain = _commonest(labels) == plain_ion(self.rows[bin_id].polarity).name
        return not is_plain, -labels.total(), self._place(bin_id)

    def _break_circles(self) -> None:
        for start in list(self.parent):
            path = [start]
            while (step := self.parent.get(path[-1])) and step not in path:
                path.append(step)
            if step:
                del self.parent[min(path[path.index(step) :], key=self._precedence)]

    def leader(self, bin_id: int) -> int:
        while bin_id in self.parent:
            bin_id = self.parent[bin_id]
        return bin_id

    def label(self, bin_id: int) -> str | None:
        if bin_id in self.parent:
            return _commonest(self._labels(bin_id, self.parent[bin_id]))
        if leading := _commonest(self._labels(bin_id, bin_id)):
            return leading
        alone = self._labels(bin_id, 0)
        label = _commonest(alone)
        return label if label and alone[label] >= LEAST_LINKED * self.seen[bin_id] else None

    def neutral_mass(self, leader: int) -> float | None:
        """If the studies that are sure of one mostly agree on the leading ion's label."""
        label, mz = self.label(leader), self.rows[leader].mz
        sure = [(one.ion, count) for one, count in self.votes[leader].items() if one.has_mass]
        agreeing = sum(count if ion == label else -count for ion, count in sure)
        adduct = adduct_or_none(label) if agreeing > 0 and ion_role(label) != "isotope" else None
        return adduct.neutral_mass(mz) if adduct and mz else None

    def standing(self, bin_id: int, cleared: Collection[int]) -> Standing:
        row, leader = self.rows[bin_id], self.leader(bin_id)
        background = None if bin_id in cleared else background_of(self.votes[bin_id])
        if leader in cleared and background == background_of(self.votes[leader]):
            background = None
        if row.is_gc:  # there a compound is its derivatives, which are linked by other evidence
            return Standing(row.compound, row.ion, row.neutral_mass, background)
        return Standing(
            None if leader == bin_id else leader, self.label(bin_id), self.neutral_mass(leader), background
        )


def settle_compounds(db: Connection, bin_ids: Collection[int]) -> None:
    """Bring the catalogue up to date for these bins, and for all that are linked to them."""
    votes = connected_votes(db, bin_ids)
    kinds: dict[int, str] = dict(
        db.execute(select(methods.c.id, methods.c.parameters["kind"].as_string())).all()
    )
    gc_methods = [method_id for method_id, kind in kinds.items() if kind == "gc"]
    names = (*Standing._fields, "id", "position", "mz", "rt_s", "polarity")
    query = select(*(bins.c[name] for name in names), bins.c.method_id.in_(gc_methods).label("is_gc"))
    rows: dict[int, Any] = {
        row.id: row
        for batch in in_batches(sorted(votes))
        for row in db.execute(query.where(bins.c.id.in_(batch))).all()
    }
    cleared = set(
        db.execute(select(func.coalesce(bins.c.merged_into, bins.c.id)).where(bins.c.cleared)).scalars()
    )
    count = _Count(votes, rows)
    changes = [
        standing._asdict() | {"of_bin": bin_id}
        for bin_id, row in rows.items()
        if (standing := count.standing(bin_id, cleared)) != tuple(row[: len(Standing._fields)])
    ]
    if changes:
        db.execute(update(bins).where(bins.c.id == bindparam("of_bin")), changes)
