"""Bins as rows of the catalogue: finding, describing and changing them."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, Row, func, select, update

from mzlore.kb.bins.signatures import unpack_spectra
from mzlore.kb.errors import NotFoundError, log, not_found
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, POLARITY_NAMES, TEXT, table_of
from mzlore.kb.formats.record import Record
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import assignments, bin_aliases, bin_events, bins, methods, results
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.storage import Storage

_COLUMNS = {
    "bin": INT,
    "name": TEXT,
    "inchikey": TEXT,
    "confidence": INT,
    "probability": FLOAT,
    "method": TEXT,
    "mz": FLOAT,
    "rt_s": FLOAT,
    "ri": FLOAT,
}
_COLUMNS |= {"polarity": TEXT, "adduct": TEXT, "isotope": INT, "artefact": BOOL, "studies": INT}
_COLUMNS |= {"compound": INT, "ion": TEXT, "neutral_mass": FLOAT, "background": TEXT}


def select_bins() -> Any:
    return select(
        bins, methods.c.name.label("method"), methods.c.parameters["kind"].as_string().label("kind")
    ).join(methods)


def bin_record(row: Row[Any]) -> Record:
    spectrum, is_gc = unpack_spectra([row.spectrum]), row.kind == "gc"
    extra = {
        "BIN": row.id,
        "METHOD": row.method,
        "QUANTMASS": row.mz if is_gc else None,
        "CONFIDENCE": row.confidence,
    }
    return Record(
        row.id,
        row.name or f"Bin {row.id}",
        row.inchikey,
        None if is_gc else row.mz,
        row.adduct,
        row.rt_s,
        row.ri,
        smiles=row.smiles,
        polarity=POLARITY_NAMES.get(row.polarity),
        ms_level=1 if is_gc else 2,
        accession=f"bin {row.id}",
        source="bins",
        fields=[(key, str(value)) for key, value in extra.items() if value is not None],
        peak_mz=spectrum.mz,
        peak_intensity=(spectrum.intensity * 1000).round(3),
    )


def bin_row(storage: Storage, bin_id: int, *, follow: bool = True) -> Row[Any]:
    """A merged bin leads to the one that it was merged into, unless `follow` is off."""
    with storage.read() as db:
        row: Row[Any] | None = (
            db.execute(select_bins().where(bins.c.id == bin_id)).first() if 0 < bin_id < 2**31 else None
        )
    if row is None:
        raise NotFoundError(f"no bin {bin_id}; `bin list` shows the bins")
    if not (row.merged_into and follow):
        return row
    log.warning(f"bin {bin_id} was merged into bin {row.merged_into}")
    return bin_row(storage, row.merged_into)


def method_ids(storage: Storage, method: str | None = None) -> dict[str, int]:
    """Every stored method by name, or only the one that is asked for."""
    with storage.read() as db:
        stored = dict(db.execute(select(methods.c.name, methods.c.id).order_by(methods.c.name)).all())
    if method and method not in stored:
        raise not_found("method", method, stored)
    return {method: stored[method]} if method else stored


def live_bins(storage: Storage, method: str | None = None, *where: Any) -> Sequence[Row[Any]]:
    with storage.read() as db:
        method_ids(storage, method)
        query = select_bins().where(
            bins.c.merged_into.is_(None), *where, *([methods.c.name == method] if method else ())
        )
        return db.execute(query.order_by(bins.c.id)).all()


def describe_bins(storage: Storage, rows: Sequence[Row[Any]], *where: Any) -> pa.Table:
    counted = select(assignments.c.bin_id, func.count(results.c.id.distinct())).select_from(
        assignments.join(results)
    )
    with storage.read() as db:
        studies = dict(
            db.execute(counted.where(results.c.current, *where).group_by(assignments.c.bin_id)).all()
        )
    extras = (
        {"bin": row.id, "polarity": POLARITY_NAMES.get(row.polarity), "studies": studies.get(row.id, 0)}
        | {"compound": row.compound or row.id}
        for row in rows
    )
    return table_of([row._asdict() | more for row, more in zip(rows, extras, strict=True)], **_COLUMNS)


def change_bin(storage: Storage, bin_id: int, action: str, detail: str, **values: Any) -> None:
    with storage.write() as db:
        row = bin_row(storage, bin_id)
        if any(getattr(row, name) != value for name, value in values.items()):
            db.execute(update(bins).where(bins.c.id == row.id).values(**values))
            insert_row(db, bin_events, bin_id=row.id, **stamp(), action=action, detail=detail)
            record_event(db, f"bin {action}", row.id, detail=detail)


def aliases_of(db: Connection, bin_id: int) -> list[str]:
    """A bin's BinBase IDs, also those of the bins that were merged into it."""
    query = (
        select(bin_aliases.c.alias).join(bins).where((bins.c.id == bin_id) | (bins.c.merged_into == bin_id))
    )
    return sorted(set(db.execute(query).scalars()), key=lambda alias: (len(alias), alias))
