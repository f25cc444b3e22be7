"""Keep each GC bin's `compound` and `ion`. A compound is led by the derivative that elutes first."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, or_, select, update

from mzlore.kb.bins.consensus import update_bins
from mzlore.kb.bins.derivative_evidence import (
    Derivative,
    DerivativeName,
    NamedPeak,
    measured_derivatives,
    named_derivatives,
)
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import bins, methods
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import State, StudyTable

BY_NAME = ", by name"  # ends the label of a link that lasts only as long as the names do
WEAKEST_NAME = 2
SEARCHES = ("library", "prediction")  # these give one name to several isomers
_COLUMNS = ("id", "merged_into", "frame", "position", "compound", "ion", "artefact")
_NAME_COLUMNS = ("name", "inchikey", "confidence", "named_by")


def _rows(db: Connection, method_id: int, also: Iterable[int]) -> dict[int, Row[Any]]:
    """The bins that are named or linked, those that they lead to, and some more."""
    query = select(*(bins.c[name] for name in (*_COLUMNS, *_NAME_COLUMNS))).where(
        bins.c.method_id == method_id
    )
    rows = {row.id: row for row in db.execute(query.where(or_(bins.c.name != "", bins.c.compound > 0)))}
    wanted = set(also)
    while wanted := (
        wanted | {to for row in rows.values() for to in (row.compound, row.merged_into) if to}
    ) - set(rows):
        more = [
            row
            for batch in in_batches(sorted(wanted))
            for row in db.execute(query.where(bins.c.id.in_(batch)))
        ]
        if not more:
            break
        rows |= {row.id: row for row in more}
    return rows


def _is_named(row: Row[Any]) -> bool:
    return bool(row.name) and (row.confidence or WEAKEST_NAME) <= WEAKEST_NAME


def _by_name(rows: Mapping[int, Row[Any]], window: float) -> list[Derivative]:
    axes = defaultdict[tuple[int, bool], list[NamedPeak]](list)
    for row in rows.values():
        if _is_named(row) and not (row.merged_into or row.artefact):
            peak = NamedPeak(row.id, abs(row.position), row.name, row.inchikey, row.named_by not in SEARCHES)
            axes[row.frame, row.position > 0].append(peak)
    return [
        Derivative(link.first, link.later, link.label + BY_NAME)
        for peaks in axes.values()
        for link in named_derivatives(peaks, window)
    ]


def _named_apart(one: Row[Any], other: Row[Any]) -> bool:
    if not (_is_named(one) and _is_named(other)) or (one.inchikey and one.inchikey == other.inchikey):
        return False
    return len({DerivativeName.read(row.name).compound for row in (one, other)} - {""}) > 1


def _joined(links: Sequence[Derivative], rows: Mapping[int, Row[Any]]) -> dict[int, tuple[int, str]]:
    """Each follower's leading bin and label. A bin's first link holds."""
    leads: dict[int, tuple[int, str]] = {}

    def leader(bin_id: int) -> int:
        while bin_id in leads:
            bin_id = leads[bin_id][0]
        return bin_id

    for link in links:
        first, later = (rows[bin_id].merged_into or bin_id for bin_id in (link.first, link.later))
        if later not in leads and leader(first) != later and not _named_apart(rows[first], rows[later]):
            leads[later] = first, link.label
    return {bin_id: (leader(bin_id), label) for bin_id, (_, label) in leads.items()}


def _settle(db: Connection, method_id: int, window: float, measured: Sequence[Derivative] = ()) -> None:
    rows = _rows(db, method_id, (bin_id for link in measured for bin_id in (link.first, link.later)))
    standing = [
        Derivative(row.compound, row.id, row.ion)
        for row in rows.values()
        if row.compound in rows and row.ion and not row.ion.endswith(BY_NAME)
    ]
    leads = _joined([*standing, *measured, *_by_name(rows, window)], rows)
    now = {bin_id: leads.get(bin_id, (None, None)) for bin_id in rows}
    changed = [bin_id for bin_id, row in rows.items() if now[bin_id] != (row.compound, row.ion)]
    update_bins(db, changed, [{"compound": now[bin_id][0], "ion": now[bin_id][1]} for bin_id in changed])


def link_derivatives(db: Connection, result: Result, table: StudyTable) -> None:
    """Add the links that a result's spectra and heights show."""
    method: Method = result.method
    if method.kind != "gc":
        return
    heights = np.where(table.state == State.DETECTED, table.height, np.nan)[:, ~table.of_type("blank")]
    pairs = measured_derivatives(Signatures.of_features(table.features), heights, method)
    bin_of = result.bins() if pairs else []
    links = [
        Derivative(first, later, pair.label)
        for pair in pairs
        if (first := bin_of[pair.first]) and (later := bin_of[pair.later])
    ]
    _settle(db, result.row.method_id, method.bins.ri_window, links)


def settle_derivatives(db: Connection) -> None:
    """Bring the links of every GC method up to date with its bins' names and merges."""
    for method_id, parameters in db.execute(select(methods.c.id, methods.c.parameters)).all():
        if parameters["kind"] == "gc":
            _settle(db, method_id, parameters["bins"]["ri_window"])


def relink_derivatives(db: Connection, method_id: int, results: Sequence[Result]) -> None:
    """Forget a GC method's links, and find them again in these results."""
    if results and results[0].method.kind == "gc":
        db.execute(update(bins).where(bins.c.method_id == method_id).values(compound=None, ion=None))
        for result in results:
            link_derivatives(db, result, result.table())
