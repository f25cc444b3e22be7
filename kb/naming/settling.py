"""Keep the names in the catalogue equal to what the bins' live claims come to."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, fields
from typing import Any

from sqlalchemy import Connection, Row, select

from mzlore.kb.bins.consensus import update_bins
from mzlore.kb.bins.registry import note, studies_by_bin
from mzlore.kb.naming.claims import LIVE, bins_of_claims, record_keys_of, voices_of
from mzlore.kb.naming.rule import Name, Reading, readings
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import bins, claims

_NAME_COLUMNS = [field.name for field in fields(Name)]


def _bin_rows(db: Connection, bin_ids: Collection[int]) -> dict[int, Row[Any]]:
    columns = (bins.c[name] for name in ("id", "method_id", "frame", "polarity", *_NAME_COLUMNS))
    query = select(*columns).where(bins.c.merged_into.is_(None))
    return {
        row.id: row
        for batch in in_batches(sorted(bin_ids))
        for row in db.execute(query.where(bins.c.id.in_(batch)))
    }


def _isomers(
    db: Connection, best: Mapping[int, Reading], rows: Mapping[int, Row[Any]], keys: set[str]
) -> set[int]:
    """One record names one compound of a method. These are the other bins that it fits, if nothing else names them.

    Two bins that both elute on time, and that no study has side by side, are taken for one compound.
    """
    rivals = defaultdict(list)
    for bin_id, reading in best.items():
        row = rows[bin_id]
        for key in {voice.record_key for voice in reading.voices} & keys:
            rivals[row.method_id, row.frame, row.polarity, key].append(bin_id)
    contested = {key: bin_ids for key, bin_ids in rivals.items() if len(bin_ids) > 1}
    seen_in, isomers = studies_by_bin(db, {bin_id for ids in contested.values() for bin_id in ids}), set()
    for (*_, key), bin_ids in contested.items():
        first, *others = sorted(bin_ids, key=lambda rival: (best[rival].strength, rival))
        isomers |= {
            other
            for other in others
            if best[other].first.record_key == key
            and (seen_in[first] & seen_in[other] or not best[other].first.on_time)
        }
    return isomers


def _history(name: Name, reading: Reading | None) -> str:
    if not name.name or reading is None:
        return "name removed"
    return f"{name.name}, level {name.confidence}, by claim {reading.first.claim} ({name.named_by})"


def settle_names(db: Connection, bin_ids: Collection[int]) -> None:
    """Work out anew the names of some bins, and of those that compete with them for a library record."""
    keys = record_keys_of(db, bin_ids)
    competing = {
        bin_id
        for batch in in_batches(sorted(keys))
        for bin_id in bins_of_claims(db, LIVE, claims.c.record_key.in_(batch))
    }
    rows = _bin_rows(db, {*bin_ids, *competing})
    best = {bin_id: found[0] for bin_id, voices in voices_of(db, rows).items() if (found := readings(voices))}
    isomers, changed, history = _isomers(db, best, rows, keys), {}, []
    for bin_id, row in rows.items():
        reading = best.get(bin_id)
        if reading and reading.first.record_key and reading.first.record_key not in keys:
            continue  # named by a record whose other bins were not looked at, so nothing has changed for it
        name = reading.name if reading and bin_id not in isomers else Name()
        stored = Name(*(getattr(row, column) for column in _NAME_COLUMNS))
        if name != stored:
            changed[bin_id] = asdict(name)
        if (name.name, name.inchikey, name.confidence) != (stored.name, stored.inchikey, stored.confidence):
            history.append((bin_id, _history(name, reading)))
    update_bins(db, list(changed), list(changed.values()))
    note(db, "named", history)
