"""The part of `Store.bins` that deals with names and the claims behind them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import pyarrow as pa
from sqlalchemy import Connection

from mzlore.kb.bins.catalogue import bin_row, live_bins
from mzlore.kb.decisions.log import deciding, storable
from mzlore.kb.errors import InputError
from mzlore.kb.storage.storage import Storage

if TYPE_CHECKING:
    from mzlore.kb.naming.evidence import ClaimedCompound


class BinNaming:
    _storage: Storage

    def name(
        self,
        bin_id: int,
        name: str | None = None,
        *,
        confidence: int = 2,
        smiles: str | None = None,
        inchikey: str | None = None,
        library: str | None = None,
        record: int | None = None,
        reason: str = "",
    ) -> str | None:
        """Name a bin by hand, or after a library's `record` or best hit. An empty name makes it an unknown.

        `confidence` is 1 (authentic standard), 2 (library), 3 (class or candidate) or 4 (formula only).
        """
        from mzlore.kb.bins.derivatives import settle_derivatives
        from mzlore.kb.naming.curating import after_record, put_claim, stated_claim

        row = bin_row(self._storage, bin_id)
        claim = stated_claim(row.id, name and storable("name", name), confidence, smiles, inchikey)
        if library:
            claim = after_record(self._storage, claim, row, library, record)
        elif name is None:
            raise InputError("give a name, or a library to take it from")
        with deciding(self._storage, "name", [row.id], reason) as entry:
            put_claim(entry.db, replace(claim, evidence=claim.evidence + f": {reason}" * bool(reason)))
            settle_derivatives(entry.db)
            entry.words = f"named bin {row.id} {claim.name or 'unknown'}"
        return claim.name

    def claims(self, bin_id: int, *, withdrawn: bool = False) -> pa.Table:
        """What has been said of a bin's identity, and what became of each claim."""
        from mzlore.kb.naming.listing import claims_table

        with self._storage.read() as db:
            return claims_table(db, bin_row(self._storage, bin_id), withdrawn)

    def evidence(self, bin_id: int, *, top: int = 5) -> "list[ClaimedCompound]":
        """For each compound that is claimed: its claims, structure and reference spectrum, and the errors."""
        from mzlore.kb.naming.evidence import claimed_compounds

        with self._storage.read() as db:
            return claimed_compounds(self._storage, db, bin_row(self._storage, bin_id), top)

    def conflicts(self, *, method: str | None = None) -> pa.Table:
        """The bins whose good claims disagree, with a row for each compound that is claimed."""
        from mzlore.kb.naming.claims import LIVE, bins_of_claims
        from mzlore.kb.naming.listing import conflicts_table

        with self._storage.read() as db:
            claimed = bins_of_claims(db, LIVE)
            return conflicts_table(
                db, claimed & {row.id for row in live_bins(self._storage, method)} if method else claimed
            )

    @contextmanager
    def _judging(self, action: str, done: str, claim: int, reason: str) -> Iterator[Connection]:
        from mzlore.kb.bins.derivatives import settle_derivatives
        from mzlore.kb.naming.claims import Kind
        from mzlore.kb.naming.curating import live_claim

        with self._storage.write() as db:
            row, bin_id = live_claim(db, claim)
            with deciding(self._storage, action, [bin_id], reason) as entry:
                yield db
                settle_derivatives(db)
                what = "the rejection of " * (row.kind == Kind.REJECTION) + (row.name or "unknown")
                entry.words = f"{done} {what} for bin {bin_id}"

    def accept(self, claim: int, *, confidence: int | None = None, reason: str = "") -> int:
        """Name a bin after one of its claims, and reject those that conflict with it. Returns the bin."""
        from mzlore.kb.naming.curating import accept_claim

        with self._judging("accept", "accepted", claim, reason) as db:
            return accept_claim(db, claim, confidence, reason)

    def reject(self, claim: int, *, reason: str = "") -> int:
        """Say that a bin is not the compound of a claim, whoever claims it again. Returns the bin."""
        from mzlore.kb.naming.curating import reject_claim

        with self._judging("reject", "rejected", claim, reason) as db:
            return reject_claim(db, claim, reason)

    def withdraw(self, claim: int, *, reason: str = "") -> int:
        """Take back one claim, such as a curator's name or rejection. Returns the bin."""
        from mzlore.kb.naming.curating import withdraw_claim

        with self._judging("withdraw", "withdrew", claim, reason) as db:
            return withdraw_claim(db, claim, reason)
