"""The part of `Store.bins` that decides which features belong together."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from sqlalchemy import Row, select

from mzlore.kb.bins.catalogue import bin_row, method_ids
from mzlore.kb.decisions.log import deciding
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.provenance import record_event
from mzlore.kb.storage.storage import Storage


class BinCuration:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def members(self, bin_id: int) -> pa.Table:
        """The bin's feature in each study, with the probability of the match and a close rival if there is one."""
        from mzlore.kb.bins.members import members_of, members_table

        with self._storage.read() as db:
            return members_table(members_of(self._storage, db, bin_row(self._storage, bin_id).id))

    def joining(self, study: str) -> pa.Table:
        """How well a study joined the bins, with its mass offset, retention shift and their spreads."""
        from mzlore.kb.bins.joining_report import joining_report
        from mzlore.kb.studies.results import resolve_result

        with self._storage.read() as db:
            return joining_report(db, resolve_result(self._storage, study))

    def duplicates(self, *, method: str | None = None, min_probability: float = 0.3) -> pa.Table:
        """Pairs of bins that may be one ion, likeliest first."""
        from mzlore.kb.bins.healing import duplicates

        if not 0 < min_probability < 1:
            raise InputError(f"a probability lies between 0 and 1, unlike {min_probability}")
        with self._storage.read() as db:
            names = dict(db.execute(select(bins.c.id, bins.c.name).where(bins.c.name.is_not(None))).all())
            rows = [
                asdict(pair)
                | {"name": names.get(pair.bin), "other_name": names.get(pair.other), "method": name}
                for name, method_id in method_ids(self._storage, method).items()
                for pair in duplicates(db, method_id, get_method(self._storage, name), min_probability)
            ]
        return table_of(
            rows, bin=INT, other=INT, probability=FLOAT, reason=TEXT, name=TEXT, other_name=TEXT, method=TEXT
        ).sort_by([("probability", "descending")])

    def links(self, method: str, to: str, *, min_probability: float = 0.3) -> pa.Table:
        """Bins of two methods, or of one method's two polarities, that may be one compound. It merges nothing."""
        from mzlore.kb.bins.links import propose_links

        if not 0 < min_probability < 1:
            raise InputError(f"a probability lies between 0 and 1, unlike {min_probability}")
        if not (method and to):
            raise InputError("name both methods; give one twice to link its polarities")
        with self._storage.read() as db:
            ids = method_ids(self._storage, method)[method], method_ids(self._storage, to)[to]
            signs = db.execute(select(bins.c.polarity).where(bins.c.method_id == ids[0]).distinct()).scalars()
            if method == to and not {1, -1} <= set(signs):
                log.warning(f'"{method}" has no two polarities to link; `bin duplicates` looks within one')
            both = get_method(self._storage, method), get_method(self._storage, to)
            rows = [asdict(link) for link in propose_links(self._storage, db, ids, both, min_probability)]
        return table_of(rows, bin=INT, other=INT, probability=FLOAT, reason=TEXT, name=TEXT, other_name=TEXT)

    def unlikeness(self, bin_id: int, other: int) -> str | None:
        """Why two bins are unlikely to be one compound, if they are."""
        from mzlore.kb.search.bin_search import unlikeness

        one, two = bin_row(self._storage, bin_id), bin_row(self._storage, other)
        return (
            unlikeness(one, two, get_method(self._storage, one.method)) if one.method == two.method else None
        )

    def merge(self, bin_id: int, into: int, *, reason: str = "") -> int:
        """Give one bin's features to another of its method, and leave a redirect. Returns the bin that remains."""
        from mzlore.kb.bins.curation import merge_bins
        from mzlore.kb.store.adding import after_regrouping

        with self._storage.write() as db:
            gone, kept = bin_row(self._storage, bin_id), bin_row(self._storage, into)
            if gone.id != kept.id:
                if doubt := self.unlikeness(gone.id, kept.id):
                    log.warning(f"{doubt}; they are merged as asked")
                with deciding(self._storage, "merge", [gone.id, kept.id], reason) as entry:
                    merge_bins(db, gone, kept, reason)
                    after_regrouping(self._storage, db, [kept.id])
                    entry.words = f"merged bin {gone.id} into bin {kept.id}"
        return int(kept.id)

    def undo_merge(self, bin_id: int, *, reason: str = "") -> int:
        """Make a merged bin its own again, with its features. Returns the bin that it was in."""
        from mzlore.kb.bins.curation import undo_merge
        from mzlore.kb.store.adding import after_regrouping

        with deciding(self._storage, "unmerge", [bin_id], reason) as entry:
            method = get_method(self._storage, self._row(bin_id).method)
            kept = undo_merge(self._storage, entry.db, bin_id, method, reason)
            after_regrouping(self._storage, entry.db, [bin_id, kept])
            entry.bins.append(kept)
            entry.words = f"took bin {bin_id} out of bin {kept}"
        return kept

    def _row(self, bin_id: int) -> Row[Any]:
        return bin_row(self._storage, bin_id, follow=False)

    def split(
        self,
        bin_id: int,
        *,
        studies: Sequence[str] = (),
        features: Sequence[tuple[str, int]] = (),
        reason: str = "",
    ) -> int:
        """Move the features of some `studies`, or single `features` as (study, number), to a new bin.

        With neither, the bin is cut at its widest gap in retention. Returns the new bin.
        """
        from mzlore.kb.bins.curation import split_bin
        from mzlore.kb.store.adding import after_regrouping

        wanted = [
            *((study, None) for study in ([studies] if isinstance(studies, str) else studies)),
            *features,
        ]
        with deciding(self._storage, "split", [bin_id], reason) as entry:
            db, old = entry.db, bin_row(self._storage, bin_id)
            new = split_bin(self._storage, db, old, wanted, get_method(self._storage, old.method), reason)
            after_regrouping(self._storage, db, [old.id, new])
            entry.bins[:] = old.id, new
            entry.words = f"split bin {new} from bin {old.id}"
        return new

    def keep_apart(self, bin_id: int, other: int, *, reason: str = "") -> None:
        """Say that two bins are not one ion. They leave `duplicates`, and the program never merges them."""
        from mzlore.kb.bins.curation import keep_apart

        with deciding(self._storage, "apart", [bin_id, other], reason) as entry:
            one, two = bin_row(self._storage, bin_id), bin_row(self._storage, other)
            keep_apart(entry.db, one, two, reason)
            entry.words = f"kept bins {one.id} and {two.id} apart"

    def rebuild(self, *, method: str | None = None) -> pa.Table:
        """Bin every study again. IDs still resolve, and what curators merged or split stays so."""
        from mzlore.kb.store.adding import rebuild_bins

        rows = []
        with self._storage.write() as db:
            for name, method_id in method_ids(self._storage, method).items():
                done = rebuild_bins(self._storage, db, method_id)
                rows.append(asdict(done) | {"method": name, "merged": len(done.merged)})
                record_event(db, "bins rebuilt", name)
        return table_of(rows, method=TEXT, studies=INT, founded=INT, merged=INT, moved=INT)
