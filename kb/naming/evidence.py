"""The evidence for each compound that a bin is claimed to be: a reference spectrum, a structure, and errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, Row

from mzlore.kb.bins.catalogue import bin_record
from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.formats.columns import floats, integers, spectra_of
from mzlore.kb.formats.record import Record, records_of, records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.naming.claims import LIVE, claim_rows, voices_of
from mzlore.kb.naming.listing import claims_table
from mzlore.kb.naming.rule import by_compound
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.cleaning import common_range, to_nominal
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.storage.models import results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.annotation import annotation_rows
from mzlore.kb.studies.results import Result, select_results

SAME_ION_DA, UNIT_DA = 0.02, 0.4


@dataclass(frozen=True, slots=True)
class RetentionError:
    """How much later the feature elutes than the record, once the library's times are mapped onto the study's."""

    error: float
    limit: float
    unit: str


@dataclass(frozen=True, slots=True, eq=False)
class Reference:
    """A library's record. Unless it `is_hit`, it was only looked up by the claim's structure."""

    library: str
    record: Record
    is_hit: bool


@dataclass(frozen=True, slots=True, eq=False)
class ClaimedCompound:
    """`claims` are rows of `Bins.claims`, the strongest first. The errors are those of the likeliest hit, in `study`."""

    claims: pa.Table
    smiles: str | None
    reference: Reference | None
    study: str | None = None
    retention: RetentionError | None = None
    mass_error_ppm: float | None = None


def _by_compound(db: Connection, row: Row[Any]) -> list[pa.Table]:
    """The bin's claims, a table for each compound, in the order of `claims_table`."""
    group_of = {
        (voice.name, voice.inchikey, voice.smiles): number
        for number, voices in enumerate(by_compound(voices_of(db, [row.id])[row.id]))
        for voice in voices
    }
    claims = claims_table(db, row, withdrawn=False)
    groups = [group_of[claim["name"], claim["inchikey"], claim["smiles"]] for claim in claims.to_pylist()]
    tables = [claims.filter(np.array(groups) == number) for number in dict.fromkeys(groups)]
    return [table for table in tables if table["name"][0].as_py()]


def _record(storage: Storage, library: str, number: int) -> Record | None:
    versions = library_versions(storage)
    return next(records_of(versions.records(versions.resolve(library), ids=np.array([number]))), None)


def _looked_up(storage: Storage, row: Row[Any], inchikey: str) -> Reference | None:
    """Of the libraries' records of this skeleton and ion, the one most like the bin. The same stereoisomer comes first."""
    versions, own = library_versions(storage), spectra_of(records_table([bin_record(row)]))
    best: tuple[float, Reference | None] = -1.0, None
    for name in versions.listing()["name"].to_pylist():
        version = versions.resolve(name)
        keys = versions.records(version, ["inchikey", "precursor_mz"])
        keys = keys.filter(pc.starts_with(keys["inchikey"], inchikey[:SKELETON_CHARS]))
        precursor = floats(keys, "precursor_mz")
        fitting = np.isnan(precursor) if row.kind == "gc" else np.abs(precursor - row.mz) <= SAME_ION_DA
        if not fitting.any():
            continue
        records = versions.records(version, ids=integers(keys, "id")[fitting])
        pair = own, spectra_of(records)
        pair = common_range(*map(to_nominal, pair)) if row.kind == "gc" else pair
        every = np.arange(len(records))
        scores = score_pairs(Score.ENTROPY, *pair, 0 * every, every, Tolerance(UNIT_DA))
        scores += 2 * np.array([key == inchikey for key in records["inchikey"].to_pylist()])
        if scores.max() > best[0]:
            record = next(records_of(records.slice(int(scores.argmax()), 1)))
            best = scores.max(), Reference(str(version), record, is_hit=False)
    return best[1]


def _retention_error(result: Result, hit: Row[Any]) -> RetentionError | None:
    """An annotation by an earlier version has none."""
    for annotation in reversed(annotation_rows(result)):
        if hit.origin in annotation.detail.get("libraries", ()):
            named = result.storage.files.get(annotation.file)
            for cells in named.filter(pc.field("feature") == hit.feature).to_pylist():
                if cells["record"] == hit.record and cells.get("retention_error") is not None:
                    return RetentionError(
                        *(cells[f"retention_{part}"] for part in ("error", "limit", "unit"))
                    )
            return None
    return None


def _with_errors(
    storage: Storage, db: Connection, claimed: ClaimedCompound, hit: Row[Any]
) -> ClaimedCompound:
    result = Result(storage, db.execute(select_results().where(results.c.id == hit.of_result)).one())
    precursor_mz = claimed.reference and claimed.reference.record.precursor_mz
    error_ppm = None
    if precursor_mz and result.method.kind == "lc" and result.method.accurate_mass:
        error_ppm = float(1e6 * (floats(result.features(["mz"]), "mz")[hit.feature - 1] / precursor_mz - 1))
    return replace(
        claimed, study=result.row.study, retention=_retention_error(result, hit), mass_error_ppm=error_ppm
    )


def _claimed(
    storage: Storage, db: Connection, row: Row[Any], claims: pa.Table, stored: Sequence[Row[Any]]
) -> ClaimedCompound:
    numbers = set(claims["claim"].to_pylist())
    hits = [claim for claim in stored if claim.id in numbers and claim.record and "@" in claim.origin]
    hit = max(hits, key=lambda claim: claim.probability or 0, default=None)
    inchikey, smiles = (next(filter(None, claims[name].to_pylist()), None) for name in ("inchikey", "smiles"))
    if hit and (record := _record(storage, hit.origin, hit.record)):
        # A lipid's sum has no structure, though its record has.
        drawn = smiles or (record.inchi if hit.inchikey else None)
        claimed = ClaimedCompound(claims, drawn, Reference(hit.origin, record, is_hit=True))
        return _with_errors(storage, db, claimed, hit) if hit.of_result else claimed
    reference = _looked_up(storage, row, inchikey) if inchikey else None
    return ClaimedCompound(claims, smiles or (reference.record.smiles if reference else None), reference)


def claimed_compounds(storage: Storage, db: Connection, row: Row[Any], top: int) -> list[ClaimedCompound]:
    """The compound that names the bin comes first."""
    stored = claim_rows(db, [row.id], LIVE)
    return (
        [_claimed(storage, db, row, claims, stored) for claims in _by_compound(db, row)[:top]]
        if stored
        else []
    )
