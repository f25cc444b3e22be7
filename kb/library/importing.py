"""Adding records to a library, so that a corrected copy of a file updates rather than doubles."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import log
from mzlore.kb.formats.columns import integers, with_columns
from mzlore.kb.formats.comparison import choose_cells, differing_cells, differing_rows
from mzlore.kb.formats.record import CHROMATOGRAPHY, field_texts
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import IMPORTED, Change, Versions


class _Identity(NamedTuple):
    """The columns by which a record is recognised in a later import."""

    accession: str | None
    name: str | None
    splash: str | None
    adduct: str | None
    collision_energy: str | None
    precursor_mz: float | None
    rt_s: float | None
    polarity: str | None
    ms_level: int | None
    instrument_type: str | None
    instrument: str | None
    source: str
    chromatography: str | None


KEY_COLUMNS = [column for column in _Identity.__annotations__ if column != CHROMATOGRAPHY]
COPY_SHARE = 0.5  # a file that shares this much with an earlier one is a copy of it, whatever its name
SAME_ION_DA = 0.5  # a precursor that moves further, with new peaks too, is another ion
Key = Callable[[_Identity], Hashable]
_SURE: tuple[Key, ...] = (
    lambda r: r[: KEY_COLUMNS.index("polarity")],
    lambda r: r.accession and (r.accession, r.name),
    lambda r: r.accession and r.splash and (r.accession, r.splash),
    lambda r: r.splash and r.name and (r.name, r.splash, r.adduct, r.collision_energy),
)
_WITHIN_A_COPY: tuple[Key, ...] = (
    lambda r: r.accession,
    lambda r: r.splash and (r.name, r.splash),
    lambda r: r.splash,
    lambda r: r.name and (r.name, r.adduct, r.collision_energy, r.precursor_mz),
    lambda r: r.name and (r.name, r.adduct, r.collision_energy),
)


def _identities(records: pa.Table) -> list[_Identity]:
    columns = [records[column].to_pylist() for column in KEY_COLUMNS]
    has_fields = "fields" in records.column_names
    columns.append(field_texts(records, CHROMATOGRAPHY) if has_fields else [None] * len(records))
    return [_Identity(*values) for values in zip(*columns, strict=True)]


def _differ(ours: object, theirs: object) -> bool:
    return ours is not None and theirs is not None and ours != theirs


def _are_distinct(new: _Identity, old: _Identity, vouched: bool) -> bool:
    """Whether two records are separate measurements, though a key pairs them.

    A correction changes the peaks or the facts. Where both change, it takes the user's word or
    an accession with its name (`vouched`) to pair them, and even that does not pair different ions.
    """
    if _differ(new.accession, old.accession) or _differ(new.chromatography, old.chromatography):
        return True
    if new.splash and new.splash == old.splash:
        return False
    if _differ(new.polarity, old.polarity) or _differ(new.adduct, old.adduct):
        return True
    if new.splash == old.splash:  # neither has peaks
        return False
    moved = new.precursor_mz and old.precursor_mz and abs(new.precursor_mz - old.precursor_mz) > SAME_ION_DA
    facts = ("name", "collision_energy", "ms_level", "instrument_type", "instrument")
    return not vouched and bool(moved or any(_differ(getattr(new, f), getattr(old, f)) for f in facts))


def match_records(new: pa.Table, old: pa.Table, copies: bool | None = None) -> Array:
    """For each new record, the row of the old one that it is, or -1.

    Loose keys (the same peaks alone, or the same name alone) apply only between a file and its
    earlier copy. `copies` says that all files are copies, or none; None finds out.
    """
    ours = _identities(new)
    theirs = _identities(old)
    match = np.full(len(ours), -1)
    taken = np.zeros(len(theirs), bool)

    def pair(key: Key, earlier: Mapping[str, set[str]] | None) -> None:
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for row in np.flatnonzero(~taken).tolist() if (match < 0).any() else ():
            waiting[key(theirs[row])].append(row)
        for at in np.flatnonzero(match < 0).tolist() if waiting else ():
            record = ours[at]
            for row in waiting.get(identity, ()) if (identity := key(record)) else ():
                other = theirs[row]
                distinct = _are_distinct(record, other, vouched=earlier is None)
                if not distinct and (earlier is None or other.source in earlier[record.source]):
                    match[at] = row
                    taken[row] = True
                    waiting[identity].remove(row)
                    break

    for key in _SURE:
        pair(key, None)
    sizes = Counter(record.source for record in ours)
    shared = Counter(
        (ours[at].source, theirs[row].source) for at, row in enumerate(match.tolist()) if row >= 0
    )
    earlier = {source: {source} for source in sizes}
    for (source, before), count in shared.items():
        if count >= COPY_SHARE * sizes[source]:
            earlier[source].add(before)
    for key in _WITHIN_A_COPY if copies is not False else ():
        pair(key, None if copies else earlier)
    return match


def import_records(
    versions: Versions,
    name: str,
    records: pa.Table,
    message: str,
    detail: Mapping[str, Any],
    update: bool = False,
) -> Change:
    """Add the new records. In those seen before, change only what differs from their last import."""
    with versions.storage.write():
        head = versions.find(name)
        if head is None:
            records = with_columns(records, id=np.arange(1, len(records) + 1))
            return versions.commit(name, message, records, imported=(records, None), detail=detail)
        columns = KEY_COLUMNS + ["fields"] * any(field_texts(records, CHROMATOGRAPHY))
        keys = versions.records(head, columns, layer=IMPORTED)
        match = match_records(records, keys, update or None)
        fresh = records.filter(match < 0)
        fresh = with_columns(fresh, id=head.last_record_id + np.arange(1, len(fresh) + 1))
        ids = integers(keys, "id")[match[match >= 0]]
        seen = with_columns(records.filter(match >= 0), id=ids).take(np.argsort(ids))
        base = versions.records(head, ids=ids, layer=IMPORTED)
        corrected = differing_rows(seen, base, ignore=("source",))
        if not corrected.any():
            return versions.commit(name, message, fresh, imported=(fresh, None), detail=detail)
        seen = seen.filter(corrected)
        base = base.filter(corrected)
        current = versions.records(head, ids=integers(seen, "id"))
        live = np.isin(integers(seen, "id"), integers(current, "id"))  # a retired record stays retired
        after = seen.filter(live)
        before = base.filter(live)
        peaks = differing_rows(
            *(table.select(["peak_mz", "peak_intensity", "peak_comments"]) for table in (after, before))
        )
        if peaks.any() and not update:
            log.warning(
                f"{peaks.sum():,} records, such as {after['id'][peaks.argmax()]}, get new peaks from what looks like a "
                "corrected copy; if they are new measurements, revert and import the file under a new name"
            )
        masks = {
            c: peaks if c.startswith("peak_") or c == "splash" else differing_cells(after[c], before[c])
            for c in current.column_names
        }
        merged = with_columns(
            current, **{c: choose_cells(mask, after[c], current[c]) for c, mask in masks.items()}
        )
        put = pa.concat_tables([merged.filter(differing_rows(merged, current, ignore=("source",))), fresh])
        return versions.commit(
            name, message, put, imported=(pa.concat_tables([seen, fresh]), None), detail=detail
        )
