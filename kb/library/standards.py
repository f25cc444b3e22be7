"""Records that were measured on authentic standards: how they are marked, and how they enter a library."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.formats.columns import floats, integers, with_columns
from mzlore.kb.formats.comparison import differing_rows
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.record import Record, records_table
from mzlore.kb.formats.text import number_or_none
from mzlore.kb.methods.method import presets
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.versions import IMPORTED, Change, Version, Versions

METHOD_FIELD, TIME_FIELD = "standard method", "standard apex seconds"
SOURCE = "library build"
MOVED_S = 1.0  # a record's time that differs more from the measured one was edited or calibrated
SAME_PEAK_S = 10.0


def accession_of(compound: Sequence[object], ion: Sequence[object]) -> str:
    """The same for each measurement of one ion at one energy. Its first two parts stand for the compound."""
    return f"STD-{digest(list(compound))[:12]}-{digest(list(ion))[:6]}"


def _compound_of(accession: str | None) -> str:
    return (accession or "").rpartition("-")[0]


def _field(records: pa.Table, key: str) -> dict[int, str]:
    """A field's value, by the rows that have it."""
    lists = records["fields"].combine_chunks()
    pairs = lists.flatten()
    wanted = pc.equal(pairs.field("key"), pa.scalar(key))
    rows, values = pc.list_parent_indices(lists).filter(wanted), pairs.field("value").filter(wanted)
    return dict(zip(rows.to_pylist(), values.to_pylist(), strict=True))


def measured_with(records: pa.Table, method: str) -> Array:
    """Which records are standards of a method, and still have the time that was measured.

    Every laboratory has a method called `lc`, so a preset's name counts only in records that were built here.
    """
    is_standard = np.zeros(len(records), bool)
    rows = [row for row, name in _field(records, METHOD_FIELD).items() if name == method]
    if not rows:
        return is_standard
    is_standard[rows] = True
    rt_s = floats(records, "rt_s")
    for row, text in _field(records, TIME_FIELD).items():
        is_standard[row] &= abs(rt_s[row] - (number_or_none(text) or 0)) <= MOVED_S
    if method in presets():
        is_standard &= np.array([source == SOURCE for source in records["source"].to_pylist()])
    return is_standard


def _outdated(
    versions: Versions, head: Version, records: Sequence[Record], withdrawn: Collection[str | None]
) -> pa.Table:
    """The library's further records of these compounds, where they are of a peak that is no longer the compound's."""
    times_s, accessions = defaultdict(list), {record.accession for record in records}
    for record in records:
        times_s[_compound_of(record.accession), record.polarity].append(record.rt_s or 0)
    ids = [
        row["id"]
        for row in versions.records(head, ["accession", "polarity", "rt_s"]).to_pylist()
        if row["accession"] in withdrawn
        or (
            row["accession"] not in accessions
            and (now_s := times_s.get((_compound_of(row["accession"]), row["polarity"])))
            and min(abs(time_s - (row["rt_s"] or 0)) for time_s in now_s) > SAME_PEAK_S
        )
    ]
    return versions.records(head, ids=np.array(ids, np.int64))


def commit_standards(
    versions: Versions,
    name: str,
    records: Sequence[Record],
    message: str,
    detail: Detail,
    withdrawn: Collection[str | None] = (),
) -> Change:
    """A new measurement replaces the record of its accession. One that was stored before changes nothing,
    so that edits and retirements outlast a second build. Records with a `withdrawn` accession are retired.
    """
    table = records_table(records)
    with versions.storage.write():
        if (head := versions.find(name)) is None:
            table = with_columns(table, id=np.arange(1, len(table) + 1))
            return versions.commit(name, message, table, imported=(table, None), detail=detail)
        known = versions.records(head, ["accession"], layer=IMPORTED)
        id_of = dict(zip(known["accession"].to_pylist(), known["id"].to_pylist(), strict=True))
        ids = np.array([id_of.get(record.accession, 0) for record in records], np.int64)
        ids[ids == 0] = head.last_record_id + 1 + np.arange(np.count_nonzero(ids == 0))
        order = np.argsort(ids)
        table = with_columns(table, id=ids).take(order)
        is_news = integers(table, "id") > head.last_record_id
        before = versions.records(head, ids=ids, layer=IMPORTED)
        is_news[~is_news] = differing_rows(table.filter(~is_news), before)
        changed = {_compound_of(records[at].accession) for at in order[is_news].tolist()}
        retire = _outdated(
            versions, head, [r for r in records if _compound_of(r.accession) in changed], withdrawn
        )
        put = table.filter(is_news)
        return versions.commit(name, message, put, retire, imported=(put, retire), detail=detail)
