"""Claims and conflicts as tables."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, Row, select

from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, table_of
from mzlore.kb.naming.claims import LIKELY, LIVE, Kind, Voice, claim_rows, voices_of
from mzlore.kb.naming.rule import Name, by_compound, is_rejected, readings
from mzlore.kb.storage.models import studies

_FRONT = {"bin": INT, "claim": INT, "name": TEXT, "source": TEXT, "confidence": INT, "probability": FLOAT}
_STATUS_ORDER = (
    "names the bin",
    "agrees",
    "isomer",
    "conflicts",
    "candidate",
    "rejected",
    "rejects",
    "withdrawn",
)


def _said(claim: Any) -> tuple[object, ...]:
    return claim.source, claim.kind, claim.name, claim.inchikey, claim.smiles, claim.confidence


def _statuses(voices: Sequence[Voice], is_named: bool) -> dict[tuple[object, ...], str]:
    statuses = {_said(voice): "candidate" for voice in voices}
    for group in filter(is_rejected, by_compound(voices)):
        statuses |= {
            _said(voice): "rejects" if voice.kind == Kind.REJECTION else "rejected" for voice in group
        }
    for place, reading in enumerate(readings(voices)):
        statuses |= {_said(voice): "conflicts" if place else "agrees" for voice in reading.voices}
        if not place and reading.first.name and not is_named:
            statuses |= {_said(voice): "isomer" for voice in reading.voices}
        elif not place:
            statuses[_said(reading.first)] = "names the bin"
    return statuses


def _compounds(voices: Sequence[Voice]) -> dict[tuple[object, ...], int]:
    """For each voice, one claim that stands for its compound. A candidate does not join two that conflict."""
    same_as: dict[tuple[object, ...], int] = {}
    for group in by_compound(voices):
        standing = readings(group)
        same_as |= {_said(voice): (standing[0].first if standing else group[0]).claim for voice in group}
        same_as |= {_said(voice): other.first.claim for other in standing[1:] for voice in other.voices}
    return same_as


def claims_table(db: Connection, row: Row[Any], withdrawn: bool) -> pa.Table:
    """One bin's claims, those that name it first."""
    voices = voices_of(db, [row.id])[row.id]
    statuses, same_as = _statuses(voices, bool(row.name)), _compounds(voices)
    study_names = dict(db.execute(select(studies.c.id, studies.c.name)).all())
    rows = [
        claim._asdict()
        | {"claim": claim.id, "study": study_names.get(claim.of_study), "time": claim.created}
        | {"status": f"withdrawn: {claim.withdrawn_why}" if claim.withdrawn else statuses[_said(claim)]}
        | {"same_as": None if claim.withdrawn else same_as[_said(claim)]}
        for claim in claim_rows(db, [row.id], *([] if withdrawn else [LIVE]))
    ]
    rows.sort(
        key=lambda claim: (
            _STATUS_ORDER.index(claim["status"].partition(":")[0]),
            -(claim["probability"] or 0),
        )
    )
    texts = dict.fromkeys(("status", "evidence", "origin", "study"), TEXT)
    return table_of(
        rows,
        **_FRONT,
        **texts,
        feature=INT,
        record=INT,
        inchikey=TEXT,
        smiles=TEXT,
        author=TEXT,
        time=TEXT,
        same_as=INT,
    )


def _is_good(name: Name) -> bool:
    return bool(name.name) and (name.probability is None or name.probability >= LIKELY)


def conflicts_table(db: Connection, bin_ids: Collection[int]) -> pa.Table:
    """For each bin with good claims of two compounds or more, a row for each compound."""
    rows = []
    for bin_id, voices in sorted(voices_of(db, bin_ids).items()):
        if len(compounds := [reading for reading in readings(voices) if _is_good(reading.name)]) > 1:
            rows += [
                asdict(reading.name)
                | {"bin": bin_id, "claim": reading.first.claim, "source": reading.first.source}
                | {"chosen": reading is compounds[0], "claims": sum(voice.times for voice in reading.voices)}
                for reading in compounds
            ]
    return table_of(rows, **_FRONT, chosen=BOOL, claims=INT, inchikey=TEXT)
