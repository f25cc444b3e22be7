"""A curator's word on a bin's name, and names proposed by elucidation."""

from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, Row, select

from mzlore.kb.bins.catalogue import bin_record
from mzlore.kb.bins.registry import note
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.field_values import PARSERS
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.naming.claims import LIVE, Claim, Kind, Source, add_claims, bins_of_claims, voices_of, withdraw
from mzlore.kb.naming.rule import by_compound, readings
from mzlore.kb.naming.settling import settle_names
from mzlore.kb.storage.models import claims
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.storage import Storage

LEAST_SCORE = 0.7


def stated_claim(
    bin_id: int, name: str | None, confidence: int, smiles: str | None, inchikey: str | None
) -> Claim:
    """A curator's claim, checked. An empty name says that the bin is an unknown."""
    if smiles and not (structure := describe(smiles)):
        raise InputError(f'"{smiles}" is not a SMILES')
    if inchikey and not (inchikey := PARSERS["inchikey"](inchikey)[0]):
        raise InputError("that is not an InChIKey")
    if confidence not in (1, 2, 3, 4):
        raise InputError(f"confidence is 1 (an authentic standard) to 4 (a formula only), not {confidence}")
    return Claim(
        Source.CURATOR,
        (name or "").strip() or None,
        confidence,
        inchikey=structure.inchikey if smiles and structure else inchikey,
        smiles=smiles,
        evidence="by hand",
        origin=stamp()["author"],
        bin_id=bin_id,
    )


def after_record(storage: Storage, claim: Claim, row: Row[Any], library: str, record: int | None) -> Claim:
    """Fill in what the curator left open from a library's record, or from its best hit for the bin."""
    from mzlore.kb.library.editing import require_records
    from mzlore.kb.search.library_search import Settings, search

    versions = library_versions(storage)
    version, words = versions.resolve(library), "from"
    if record is None:
        query = replace(bin_record(row), ri=None)
        hits = search(
            versions,
            version,
            records_table([query]),
            Settings("ei" if row.kind == "gc" else "identity", top=1),
        )
        if not len(hits) or (score := hits["score"][0].as_py()) < LEAST_SCORE:
            raise NotFoundError(
                f"{version} has no hit for bin {row.id} that scores {LEAST_SCORE}; choose a record yourself"
            )
        record, words = hits["id"][0].as_py(), f"at a score of {score:.2f} from"
    facts = require_records(versions, version, [record]).to_pylist()[0]
    filled = {key: getattr(claim, key) or facts[key] for key in ("name", "inchikey", "smiles")}
    return replace(claim, **filled, evidence=f"{words} record {record} of {version}")


def _lift_rejections(db: Connection, bin_id: int, claim_id: int) -> None:
    group = next(
        g for g in by_compound(voices_of(db, [bin_id])[bin_id]) if any(v.claim == claim_id for v in g)
    )
    rejections = [voice.claim for voice in group if voice.kind == Kind.REJECTION]
    withdraw(db, f"replaced by claim {claim_id}", claims.c.id.in_(rejections))


def put_claim(db: Connection, claim: Claim) -> None:
    """It takes the place of the bin's last name from the same source, unless it says the same."""
    bin_id = claim.bin_id
    assert bin_id
    claim = claim if claim.name else replace(claim, confidence=None, inchikey=None, smiles=None)
    earlier = claims.c.bin_id == bin_id, claims.c.source == claim.source, claims.c.kind == Kind.NAME
    said = ("name", "inchikey", "smiles", "confidence")
    before = db.execute(select(*(claims.c[column] for column in said)).where(LIVE, *earlier)).all()
    if [tuple(row) for row in before] == [tuple(getattr(claim, column) for column in said)]:
        return
    (new,) = add_claims(db, [claim])
    withdraw(db, f"replaced by claim {new}", *earlier, claims.c.id != new)
    if claim.source == Source.CURATOR:
        _lift_rejections(db, bin_id, new)
    settle_names(db, [bin_id])
    record_event(db, "bin named", bin_id, detail=f"{claim.name or 'name removed'}, {claim.evidence}")


def propose_name(storage: Storage, bin_id: int, name: str, smiles: str | None) -> None:
    """A name from elucidation, which any other evidence outranks."""
    claim = stated_claim(bin_id, name, 3 if smiles else 4, smiles, None)
    with storage.write() as db:
        put_claim(
            db,
            replace(claim, source=Source.PREDICTION, evidence="proposed by elucidation", origin="elucidate"),
        )


def live_claim(db: Connection, claim_id: int) -> tuple[Row[Any], int]:
    """A claim and the bin that it bears on."""
    row = db.execute(select(claims).where(claims.c.id == claim_id)).first() if 0 < claim_id < 2**31 else None
    if row is None:
        raise NotFoundError(f"no claim {claim_id}; `bin claims ID` lists a bin's claims")
    if row.withdrawn:
        raise InputError(f"claim {claim_id} is withdrawn: {row.withdrawn_why}")
    if not (bin_ids := bins_of_claims(db, claims.c.id == claim_id)):
        raise InputError(f"claim {claim_id} is about a feature that has no bin")
    return row, bin_ids.pop()


def _by_curator(row: Any, bin_id: int, kind: Kind, confidence: int | None, evidence: str) -> Claim:
    facts = {"inchikey": row.inchikey, "smiles": row.smiles, "synonyms": row.synonyms}
    return Claim(
        Source.CURATOR,
        row.name,
        confidence,
        kind,
        **facts,
        evidence=evidence,
        origin=stamp()["author"],
        bin_id=bin_id,
    )


def _decided(db: Connection, bin_id: int, action: str, detail: str) -> None:
    note(db, action, [(bin_id, detail)])
    settle_names(db, [bin_id])
    record_event(db, f"bin {action}", bin_id, detail=detail)


def reject_claim(db: Connection, claim_id: int, reason: str) -> int:
    """No claim of that compound names the bin from now on, also if it comes again. Returns the bin."""
    row, bin_id = live_claim(db, claim_id)
    if row.kind == Kind.REJECTION:
        raise InputError(f"claim {claim_id} is a rejection; to take it back, withdraw it")
    add_claims(db, [_by_curator(row, bin_id, Kind.REJECTION, None, reason or f"rejects claim {claim_id}")])
    _decided(db, bin_id, "claim rejected", f"claim {claim_id}, {row.name}" + f": {reason}" * bool(reason))
    return bin_id


def accept_claim(db: Connection, claim_id: int, confidence: int | None, reason: str) -> int:
    """Make a claim the curator's own, and reject those that conflict with it. Returns the bin."""
    row, bin_id = live_claim(db, claim_id)
    if row.kind == Kind.REJECTION:
        raise InputError(f"claim {claim_id} is a rejection, not a name")
    level = stated_claim(bin_id, row.name, confidence or row.confidence or 2, None, None).confidence
    put_claim(db, _by_curator(row, bin_id, Kind.NAME, level, reason or f"accepts claim {claim_id}"))
    others = readings(voices_of(db, [bin_id])[bin_id])[1:]
    add_claims(
        db,
        [
            _by_curator(other.first, bin_id, Kind.REJECTION, None, f"in favour of claim {claim_id}")
            for other in others
        ],
    )
    _decided(db, bin_id, "claim accepted", f"claim {claim_id}, {row.name}" + f": {reason}" * bool(reason))
    return bin_id


def withdraw_claim(db: Connection, claim_id: int, reason: str) -> int:
    """Take back a name or a rejection. Returns the bin."""
    row, bin_id = live_claim(db, claim_id)
    withdraw(db, reason or f"withdrawn by {stamp()['author']}", claims.c.id == claim_id)
    _decided(db, bin_id, "claim withdrawn", f"claim {claim_id}, {row.name}" + f": {reason}" * bool(reason))
    return bin_id
