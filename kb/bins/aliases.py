"""The IDs that BinBase gave to the rows of imported sheets. Rows with one ID, near one index, are one bin."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from sqlalchemy import Connection, select

from mzlore.kb.bins.candidates import MAX_ODDS, Candidates
from mzlore.kb.bins.merging import anchors
from mzlore.kb.bins.registry import Registry
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.catalog import in_batches, insert_rows
from mzlore.kb.storage.models import bin_aliases

ALIAS_WINDOWS = 2  # an ID counts only this near its bin, because laboratories reuse ID series


def _stored(db: Connection, aliases: Iterable[str | None]) -> set[tuple[str, int]]:
    return {
        (row.alias, row.bin_id)
        for batch in in_batches([alias for alias in aliases if alias])
        for row in db.execute(select(bin_aliases).where(bin_aliases.c.alias.in_(batch)))
    }


def by_alias(
    db: Connection, aliases: Sequence[str | None], features: Signatures, known: Registry, method: Method
) -> Candidates:
    stored = _stored(db, aliases)
    anchor = anchors(db) if stored else {}
    position = {bin_id: at for at, bin_id in enumerate(known.id.tolist())} if stored else {}
    holders = defaultdict[str | None, list[int]](list)
    for alias, bin_id in sorted(stored):
        if (at := position.get(anchor.get(bin_id, bin_id))) is not None:
            holders[alias].append(at)
    pairs = [(feature, at) for feature, alias in enumerate(aliases) for at in holders.get(alias, ())]
    left, right = np.array(pairs, np.int64).reshape(-1, 2).T
    gap = np.abs(features.position("gc")[left] - known.signatures.position("gc")[right])
    every = Candidates(left, right, np.full(len(left), MAX_ODDS), np.full(len(left), np.nan))
    return every.take(gap <= ALIAS_WINDOWS * method.bins.ri_window)


def save_aliases(db: Connection, pairs: set[tuple[str, int]]) -> None:
    new = pairs - _stored(db, {alias for alias, _ in pairs})
    insert_rows(db, bin_aliases, [{"alias": alias, "bin_id": bin_id} for alias, bin_id in sorted(new)])
