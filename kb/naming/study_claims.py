"""The claims that a study's annotations make about its features, and when they end."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, select

from mzlore.kb.library.collection import library_versions
from mzlore.kb.lipids.proof import is_sum
from mzlore.kb.naming.claims import LIKELY, LIVE, Claim, Kind, Source, add_claims, bins_of_claims, withdraw
from mzlore.kb.naming.settling import settle_names
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import claims
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.annotation import annotation_rows
from mzlore.kb.studies.results import Result

# A hit that is likelier wrong than right is a candidate. If it rests on a spectrum, it may be a tentative name.
LEAST_TENTATIVE, TENTATIVE_CONFIDENCE = 0.25, 3
CLOSE_SPECTRUM = 0.9  # such a match shows the class, even where isomers make the one structure unlikely
# The levels of the Metabolomics Standards Initiative. Other evidence, such as a mass alone, gives a candidate.
CONFIDENCE = {"standard": 1, "spectrum+retention": 2, "spectrum": 2, "mass+retention": 3, "source": 3}
CANDIDATE_CONFIDENCE = 4


def confidence_of(hit: Mapping[str, Any]) -> int:
    """The level of a row of an annotation, from 1 for a standard to 4 for a candidate."""
    evidence, probability = hit["evidence"], hit.get("probability")
    likely = probability is None or probability >= LIKELY
    close = (hit.get("spectrum_score") or 0) >= CLOSE_SPECTRUM
    tentative = (
        not likely and evidence != "mass+retention" and (close or (probability or 0) >= LEAST_TENTATIVE)
    )
    if evidence not in CONFIDENCE or not (likely or tentative) or hit.get("is_candidate"):
        return CANDIDATE_CONFIDENCE
    return TENTATIVE_CONFIDENCE if tentative else CONFIDENCE[evidence]


def _claim(result: Result, hit: Mapping[str, Any], synonyms: Mapping[tuple[str, int], str]) -> Claim:
    """`hit` is a row of an annotation."""
    evidence, probability, version = hit["evidence"], hit.get("probability"), hit["library"]
    confidence = confidence_of(hit)
    names = confidence != CANDIDATE_CONFIDENCE
    details = [f"{part} {hit[part]:.2f}" for part in ("score", "margin") if hit.get(part) is not None]
    return Claim(
        Source.SHEET if not version else Source.STANDARD if evidence == "standard" else Source.LIBRARY,
        hit["name"],
        confidence,
        Kind.NAME if names else Kind.CANDIDATE,
        hit["inchikey"],
        hit["smiles"],
        synonyms.get((version, hit["record"])),
        probability,
        ", ".join(filter(None, [evidence, *details, hit.get("doubt")])),
        version or str(result),
        version and version.partition("@")[0],
        hit["record"],
        f"{hit['name'].casefold()} {hit['adduct'] or ''}".strip()
        if version and names and not is_sum(hit["name"])
        else None,
        of_study=result.row.study_id,
        of_result=result.id,
        feature=hit["feature"],
    )


def _synonyms(storage: Storage, hits: Sequence[Mapping[str, Any]]) -> dict[tuple[str, int], str]:
    versions, synonyms = library_versions(storage), {}
    for reference in {hit["library"] for hit in hits} - {None}:
        ids = np.unique([hit["record"] for hit in hits if hit["library"] == reference])
        for row in versions.records(versions.resolve(reference), ["synonyms"], ids=ids).to_pylist():
            if row["synonyms"]:
                synonyms[reference, row["id"]] = "\n".join(row["synonyms"])
    return synonyms


def _withdraw_retired(storage: Storage, db: Connection, library: str) -> set[int]:
    """A claim from a store of format 0003 knows its record by name alone."""
    stated = db.execute(
        select(claims.c.id, claims.c.record, claims.c.name).where(LIVE, claims.c.library == library)
    ).all()
    if not stated:
        return set()
    versions = library_versions(storage)
    newest = versions.resolve(library)
    records = versions.records(newest, ["name"])
    ids, names = set(records["id"].to_pylist()), set(records["name"].to_pylist())
    gone = [row.id for row in stated if (row.record not in ids if row.record else row.name not in names)]
    why = f"its record is not in {newest}"
    return {bin_id for batch in in_batches(gone) for bin_id in withdraw(db, why, claims.c.id.in_(batch))}


def follow_library(storage: Storage, library: str) -> None:
    """Withdraw the claims of the records that a library's newest version has retired."""
    with storage.write() as db:
        settle_names(db, _withdraw_retired(storage, db, library))


def claim_annotation(db: Connection, result: Result, named: pa.Table, libraries: Sequence[str]) -> None:
    """An annotation takes the place of the study's earlier claims from the same libraries.

    With no libraries, the names are those that an imported table came with.
    """
    names = sorted({reference.partition("@")[0] for reference in libraries})
    same_source = claims.c.library.in_(names) if names else claims.c.source == Source.SHEET
    affected = withdraw(db, f"replaced in {result}", claims.c.of_study == result.row.study_id, same_source)
    hits = [hit for hit in named.to_pylist() if hit["name"]]
    synonyms = _synonyms(result.storage, hits)
    add_claims(db, [_claim(result, hit, synonyms) for hit in hits])
    affected |= bins_of_claims(db, LIVE, claims.c.of_result == result.id)
    for name in names:
        affected |= _withdraw_retired(result.storage, db, name)
    settle_names(db, affected)


def claim_sheet_names(db: Connection, result: Result) -> None:
    """A store of format 0003 kept only the names that won. This gives an imported table's other names their claims."""
    sheets = [row for row in annotation_rows(result) if not row.detail.get("libraries")]
    stated = select(claims.c.feature).where(claims.c.of_result == result.id, claims.c.source == Source.SHEET)
    claimed = set(db.execute(stated).scalars())
    hits = result.storage.files.get(sheets[-1].file).to_pylist() if sheets else []
    add_claims(db, [_claim(result, hit, {}) for hit in hits if hit["name"] and hit["feature"] not in claimed])


def withdraw_study(db: Connection, study_id: int, name: str) -> None:
    settle_names(db, withdraw(db, f"study {name} was removed", claims.c.of_study == study_id))
