"""Claims: what a bin may be, and who or what said so. They are added and withdrawn, never overwritten."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, case, func, insert, select, update

from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import assignments, bins, claims
from mzlore.kb.storage.provenance import stamp

LIKELY = (
    0.5  # a name with a lower probability is tentative: it makes no conflict, and its bin is still an unknown
)


class Source(StrEnum):
    """In the order in which they count."""

    CURATOR = "curator"
    SHEET = "sheet"
    STANDARD = "standard"
    LIBRARY = "library"
    PREDICTION = "prediction"


class Kind(StrEnum):
    NAME = "name"
    CANDIDATE = "candidate"  # too weak to name a bin
    REJECTION = "rejection"  # a curator says that the bin is not this compound


@dataclass(frozen=True, slots=True)
class Claim:
    """A claim is about a bin, or about a study's feature and so about whichever bin has that feature.

    `origin` is the library version, study or person behind it. `synonyms` are one to a line. Claims with one
    `record_key` come from records of the same ion of the same compound.
    """

    source: str
    name: str | None
    confidence: int | None
    kind: str = Kind.NAME
    inchikey: str | None = None
    smiles: str | None = None
    synonyms: str | None = None
    probability: float | None = None
    evidence: str = ""
    origin: str = ""
    library: str | None = None
    record: int | None = None
    record_key: str | None = None
    bin_id: int | None = None
    of_study: int | None = None
    of_result: int | None = None
    feature: int | None = None


@dataclass(frozen=True, slots=True)
class Voice:
    """Live claims about one bin that say the same. `at_home` is false for those about a bin merged into it."""

    source: str
    kind: str
    name: str | None
    inchikey: str | None
    smiles: str | None
    synonyms: str | None
    confidence: int | None
    record_key: str | None
    at_home: bool
    probability: float | None
    times: int
    claim: int
    on_time: bool


_SAID = ("source", "kind", "name", "inchikey", "smiles", "synonyms", "confidence", "record_key")
LIVE = claims.c.withdrawn.is_(None)
_OF_FEATURE = (assignments.c.result_id == claims.c.of_result) & (assignments.c.feature == claims.c.feature)
_ON_TIME = case((claims.c.evidence.contains("retention") | (claims.c.source == Source.STANDARD), 1), else_=0)
_BIN_NOW = func.coalesce(bins.c.merged_into, bins.c.id)


def add_claims(db: Connection, new: Sequence[Claim]) -> list[int]:
    said = stamp()
    rows = [asdict(claim) | said for claim in new]
    return sorted(db.execute(insert(claims).returning(claims.c.id), rows).scalars()) if rows else []


def _selects(*columns: Any) -> tuple[Any, Any]:
    """Claims about features, and claims about bins, each led by the live bin that they bear on."""
    return (
        select(assignments.c.bin_id.label("bin"), *columns)
        .select_from(claims.join(assignments, _OF_FEATURE))
        .where(claims.c.bin_id.is_(None)),
        select(_BIN_NOW.label("bin"), *columns).select_from(claims.join(bins, bins.c.id == claims.c.bin_id)),
    )


def _about(bin_ids: Collection[int], *columns: Any) -> Iterable[Any]:
    by_feature, by_bin = _selects(*columns)
    for batch in in_batches(sorted(bin_ids)):
        yield by_feature.where(assignments.c.bin_id.in_(batch))
        yield by_bin.where(bins.c.id.in_(batch) | bins.c.merged_into.in_(batch))


def claim_rows(db: Connection, bin_ids: Collection[int], *where: Any) -> list[Any]:
    """Whole claims about some live bins, oldest first."""
    rows = [row for query in _about(bin_ids, claims) for row in db.execute(query.where(*where))]
    return sorted(rows, key=lambda row: row.id)


def bins_of_claims(db: Connection, *where: Any) -> set[int]:
    return {
        bin_id
        for query in _selects()
        for bin_id in db.execute(query.where(*where).distinct()).scalars()
        if bin_id
    }


def record_keys_of(db: Connection, bin_ids: Collection[int]) -> set[str]:
    """Those of withdrawn claims too."""
    keyed = claims.c.record_key.is_not(None)
    return {
        row[1]
        for query in _about(bin_ids, claims.c.record_key)
        for row in db.execute(query.where(keyed).distinct())
    }


def voices_of(db: Connection, bin_ids: Collection[int]) -> dict[int, list[Voice]]:
    said = [claims.c[name] for name in _SAID]
    totals = func.max(claims.c.probability), func.count(), func.max(claims.c.id), func.max(_ON_TIME)
    voices = defaultdict(list)
    for query in _about(bin_ids, *said, claims.c.bin_id, *totals):
        for bin_id, *facts, about, probability, times, newest, on_time in db.execute(
            query.where(LIVE).group_by("bin", *said, claims.c.bin_id)
        ):
            said_by = dict(zip(_SAID, facts, strict=True))
            voices[bin_id].append(
                Voice(
                    **said_by,
                    at_home=about in (None, bin_id),
                    probability=probability,
                    times=times,
                    claim=newest,
                    on_time=bool(on_time),
                )
            )
    return voices


def withdraw(db: Connection, why: str, *where: Any) -> set[int]:
    """Returns the bins that they bore on. A withdrawn claim stays with the bin that its feature had then."""
    bin_ids = bins_of_claims(db, LIVE, *where)
    home = select(assignments.c.home).where(_OF_FEATURE).scalar_subquery()
    db.execute(
        update(claims)
        .where(LIVE, *where)
        .values(withdrawn=stamp()["created"], withdrawn_why=why, bin_id=func.coalesce(claims.c.bin_id, home))
    )
    return bin_ids
