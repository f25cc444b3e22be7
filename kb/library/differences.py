"""Field-by-field differences between versions, and merging one library into another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import INT, TEXT, integers, table_of, with_columns
from mzlore.kb.formats.comparison import differing_rows
from mzlore.kb.formats.record import SCALAR_COLUMNS, Record, records_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.library.editing import finished
from mzlore.kb.library.importing import match_records
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import Change, Version, Versions

_COMPARED = [column for column in SCALAR_COLUMNS if column not in ("id", "source", "splash")]


def _as_text(record: Record) -> dict[str, str]:
    """Every field that has a value, with repeated keys joined."""
    texts = {column: str(value) for column in _COMPARED if (value := getattr(record, column)) is not None}
    for key, value in [*(("synonyms", name) for name in record.synonyms), *record.fields]:
        texts[key] = f"{texts[key]}; {value}" if key in texts else value
    peaks = " ".join(
        f"{mz!r}:{height!r}"
        for mz, height in zip(record.peak_mz.tolist(), record.peak_intensity.tolist(), strict=True)
    )
    comments = "; ".join(record.peak_comments or ())
    return texts | {key: value for key, value in (("peaks", peaks), ("peak_comments", comments)) if value}


def _changed_pairs(old: pa.Table, new: pa.Table, match: Array) -> Iterator[tuple[Record, Record]]:
    before = old.take(match[match >= 0])
    after = new.filter(match >= 0)
    differs = differing_rows(before, after, ignore=("id", "source"))
    return zip(records_of(before.filter(differs)), records_of(after.filter(differs)), strict=True)


def difference(versions: Versions, first: Version | None, second: Version) -> pa.Table:
    """A row for each added or retired record, and for each changed field. None stands for nothing."""
    if first and first.collection_id == second.collection_id:
        ids = versions.touched(first, second)
        old = versions.records(first, ids=ids)
        new = versions.records(second, ids=ids)
        match = np.where(
            np.isin(integers(new, "id"), integers(old, "id")),
            np.searchsorted(integers(old, "id"), integers(new, "id")),
            -1,
        )
    else:
        old = versions.records(first) if first else versions.schema.empty_table()
        new = versions.records(second)
        match = match_records(new, old, copies=True)
    gone = old.filter(~np.isin(np.arange(len(old)), match))
    rows = [
        row | {"change": change}
        for change, table in (("added", new.filter(match < 0)), ("retired", gone))
        for row in table.select(["id", "name"]).to_pylist()
    ]
    for before, after in _changed_pairs(old, new, match):
        was = _as_text(before)
        now = _as_text(after)
        changed = {"id": after.id, "name": after.name, "change": "changed"}
        rows += [
            changed | {"field": key, "old": was.get(key), "new": now.get(key)}
            for key in was | now
            if was.get(key) != now.get(key)
        ]
    rows.sort(key=lambda row: row["id"])
    return table_of(rows, id=INT, name=TEXT, change=TEXT, field=TEXT, old=TEXT, new=TEXT)


@dataclass(frozen=True, slots=True)
class Merge:
    """`conflicts` has a row for each field on which the two libraries disagree."""

    change: Change
    conflicts: pa.Table


class _Conflict(TypedDict):
    id: int
    name: str | None
    field: str
    ours: str
    theirs: str
    kept: str


def _absorb(ours: Record, theirs: Record, overrule: bool) -> list[_Conflict]:
    """Fill the gaps in our record from theirs, and list where both have a value and differ."""
    was = _as_text(ours)
    offered = _as_text(theirs)
    clashes = [
        key
        for key in was
        if key not in ("synonyms", "peak_comments") and offered.get(key, was[key]) != was[key]
    ]
    taken = {key for key in offered if key not in was or (overrule and key in clashes)}
    for column in taken & set(_COMPARED):
        setattr(ours, column, getattr(theirs, column))
    if "peaks" in taken:
        ours.peak_mz = theirs.peak_mz
        ours.peak_intensity = theirs.peak_intensity
        ours.peak_comments = theirs.peak_comments
    ours.synonyms += [name for name in theirs.synonyms if name not in ours.synonyms]
    ours.fields = [pair for pair in ours.fields if pair[0] not in taken] + [
        pair for pair in theirs.fields if pair[0] in taken
    ]
    kept = "theirs" if overrule else "ours"
    return [
        {
            "id": ours.id,
            "name": was.get("name"),
            "field": key,
            "ours": was[key],
            "theirs": offered[key],
            "kept": kept,
        }
        for key in clashes
    ]


def merge(versions: Versions, source: str, into: str, prefer: str, message: str | None) -> Merge:
    if prefer not in ("ours", "theirs"):
        raise InputError(f'prefer must be ours or theirs, not "{prefer}"')
    with versions.storage.write():
        other = versions.resolve(source)
        head = versions.find(into)
        old = versions.records(head) if head else versions.schema.empty_table()
        new = versions.records(other)
        match = match_records(new, old, copies=False)
        pairs = list(_changed_pairs(old, new, match))
        conflicts = [row for ours, theirs in pairs for row in _absorb(ours, theirs, prefer == "theirs")]
        changed = finished([ours for ours, _ in pairs])
        changed = changed.filter(
            differing_rows(changed, old.take(np.searchsorted(integers(old, "id"), integers(changed, "id"))))
        )
        fresh = new.filter(match < 0)
        fresh = with_columns(fresh, id=(head.last_record_id if head else 0) + np.arange(1, len(fresh) + 1))

        both = pa.concat_tables(
            [table.select(["id", "name", "inchikey", "splash"]) for table in (old, fresh)]
        )
        rows = both.to_pylist()
        compound = compound_keys(both)
        holder = {row["splash"]: at for at, row in enumerate(rows[: len(old)]) if row["splash"]}
        for at, row in enumerate(rows[len(old) :], len(old)):
            if (twin := holder.get(row["splash"])) is not None and compound[twin] != compound[at]:
                conflicts.append(
                    row
                    | {
                        "field": "compound of the same peaks",
                        "ours": rows[twin]["name"],
                        "theirs": row["name"],
                        "kept": "both",
                    }
                )
        detail = {"merged": str(other), "conflicts": len(conflicts)}
        change = versions.commit(
            into,
            message or f"Merge {other}",
            pa.concat_tables([changed, fresh]),
            imported=(fresh, None),
            detail=detail,
        )
    return Merge(
        change, table_of(conflicts, id=INT, name=TEXT, field=TEXT, ours=TEXT, theirs=TEXT, kept=TEXT)
    )
