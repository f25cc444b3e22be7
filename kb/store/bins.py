"""`Store.bins`."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from sqlalchemy import Row, func, select

from mzlore.kb.bins.catalogue import aliases_of, bin_record, bin_row, change_bin, describe_bins, live_bins
from mzlore.kb.bins.rollup import current_strata
from mzlore.kb.decisions.log import deciding
from mzlore.kb.errors import NotFoundError
from mzlore.kb.formats.columns import INT, TEXT, table_of, with_columns
from mzlore.kb.formats.record import Record
from mzlore.kb.library.collection import library_versions
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.spectra import Spectrum
from mzlore.kb.storage.models import assignments, bin_events, bins, decisions
from mzlore.kb.store.bin_curation import BinCuration
from mzlore.kb.store.bin_decisions import BinDecisions
from mzlore.kb.store.bin_naming import BinNaming
from mzlore.kb.store.bin_relatives import BinRelatives

if TYPE_CHECKING:
    from mzlore.kb.bins.peak_shapes import PeakShapes
    from mzlore.kb.formats.arguments import Queries
    from mzlore.kb.search.lookup import Found
    from mzlore.kb.storage.versions import Change


class Bins(BinCuration, BinDecisions, BinNaming, BinRelatives):
    """A merged bin's ID keeps working: it leads to the bin that it was merged into."""

    def list(self, *, method: str | None = None) -> pa.Table:
        """Every bin, with the number of studies that have it. `mz` is the precursor, or in GC the quant ion."""
        with self._storage.read():
            return describe_bins(self._storage, live_bins(self._storage, method))

    def count(self, *, named_only: bool = False) -> int:
        """How many rows `list` has, or how many of them are named."""
        counted = select(func.count(bins.c.name if named_only else bins.c.id))
        with self._storage.read() as db:
            return int(db.execute(counted.where(bins.c.merged_into.is_(None))).scalar_one())

    def get(self, bin_id: int) -> dict[str, Any]:
        """One bin's row of `list`, with its structure and BinBase IDs."""
        with self._storage.read() as db:
            row = bin_row(self._storage, bin_id)
            return dict(
                describe_bins(self._storage, [row], assignments.c.bin_id == row.id).to_pylist()[0],
                smiles=row.smiles,
                kind=row.kind,
                binbase_ids=aliases_of(db, row.id),
            )

    def spectrum(self, bin_id: int) -> Spectrum:
        """The consensus spectrum, with its base peak at 1000."""
        row = bin_row(self._storage, bin_id)
        record = bin_record(row)
        return Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz, row.polarity)

    def find(self, text: str) -> "Found":
        """Bins, imported rows and library records by number, BinBase ID, name, InChIKey, formula, SMILES or m/z."""
        from mzlore.kb.search.lookup import look_up

        return look_up(self._storage, text)

    def peak_shapes(self, bin_id: int) -> "PeakShapes":
        """Its chromatographic peak in the newest studies, and those of its compound's ions in one of them."""
        from mzlore.kb.bins.peak_shapes import peak_shapes

        with self._storage.read() as db:
            return peak_shapes(self._storage, db, bin_row(self._storage, bin_id))

    def history(self, bin_id: int) -> pa.Table:
        with self._storage.read() as db:
            kept = bin_row(self._storage, bin_id).id
            query = select(bin_events, decisions.c.reason).join(bins, bins.c.id == bin_events.c.bin_id)
            query = query.outerjoin(decisions, decisions.c.id == bin_events.c.decision)
            query = query.where((bins.c.id == kept) | (bins.c.merged_into == kept))
            rows = [
                row._asdict() | {"time": row.created, "bin": row.bin_id}
                for row in db.execute(query.order_by(bin_events.c.id))
            ]
        return table_of(
            rows, time=TEXT, author=TEXT, bin=INT, action=TEXT, detail=TEXT, decision=INT, reason=TEXT
        )

    def occurrence(self, bin_id: int, by: Sequence[str] = ("species", "organ")) -> pa.Table:
        """How many samples were searched and had the bin, and its mean intensity in those, by sample columns."""
        from mzlore.kb.bins.occurrence import occurrence

        with self._storage.read() as db:
            return occurrence(
                self._storage,
                db,
                current_strata(self._storage, db),
                bin_row(self._storage, bin_id),
                [by] if isinstance(by, str) else by,
            )

    def rank(
        self,
        *,
        found_in: Sequence[str] = (),
        never_in: Sequence[str] = (),
        only_in: Sequence[str] = (),
        method: str | None = None,
        min_studies: int = 1,
        include_named: bool = False,
        top: int | None = None,
        ions: bool = False,
    ) -> pa.Table:
        """Unknown compounds in the order in which to chase them; with `ions`, a row for each bin.

        Filters take species, organs or classes such as plants.
        """
        from mzlore.kb.ranking.listing import Filters, ranked

        filters = Filters(found_in, never_in, only_in, method, min_studies, include_named)
        return ranked(self._storage, filters, top, ions)

    def search(
        self,
        queries: "Queries",
        *,
        ri: float | None = None,
        precursor_mz: float | None = None,
        ri_window: float | None = None,
        method: str | None = None,
        top: int = 5,
    ) -> pa.Table:
        """The bins that match some spectra. `ri` is a Kovats or a Fiehn index, and its size tells which."""
        from mzlore.kb.formats.arguments import as_records
        from mzlore.kb.search.bin_search import best_per_query, search_bins

        table, by_method = as_records(queries), dict[str, list[Row[Any]]]()
        table = with_columns(
            table,
            **{
                name: [value] * len(table)
                for name, value in (("ri", ri), ("precursor_mz", precursor_mz))
                if value
            },
        )
        for row in live_bins(self._storage, method):
            by_method.setdefault(row.method, []).append(row)
        return best_per_query(
            [
                hit
                for name, rows in by_method.items()
                for hit in search_bins(table, rows, get_method(self._storage, name), ri_window)
            ],
            top,
        )

    def similar(self, bin_id: int, *, top: int = 5) -> pa.Table:
        """Named bins of the same method with like spectra, and the mass shift from each."""
        from mzlore.kb.search.bin_search import similar_bins

        row = bin_row(self._storage, bin_id)
        named = live_bins(
            self._storage, row.method, bins.c.name.is_not(None), bins.c.id != row.id, ~bins.c.artefact
        )
        return similar_bins(row, named, get_method(self._storage, row.method), top)

    def audit(self, bin_id: int, *, true_if: Sequence[str], false_if: Sequence[str]) -> pa.Table:
        """FDR, sensitivity and specificity by ion ratios, such as `169/315=1..10` and `352/315>0.3`."""
        from mzlore.kb.bins.audit import audit

        row = bin_row(self._storage, bin_id)
        return audit(self._storage, row, get_method(self._storage, row.method), true_if, false_if)

    def mark_artefact(self, bin_id: int, artefact: bool = True, *, reason: str = "") -> None:
        """An artefact still collects its peaks, and is left out of rankings.

        `artefact=False` also lifts a background flag, and no later study sets one again.
        """
        from mzlore.kb.bins.compounds import settle_compounds

        action = "artefact" if artefact else "no artefact"
        with deciding(self._storage, action, [bin_id], reason) as entry:
            live = bin_row(self._storage, bin_id).id
            change_bin(self._storage, live, action, reason, artefact=artefact, cleared=not artefact)
            settle_compounds(entry.db, [live])
            entry.words = f"marked bin {live} as {'background' if artefact else 'no background'}"

    def ions(self, bin_id: int) -> pa.Table:
        """The bins of this bin's compound, the leading one first, each with its ion and the evidence."""
        from mzlore.kb.bins.compound_report import compound_ions

        with self._storage.read() as db:
            return compound_ions(db, bin_row(self._storage, bin_id))

    def _records(self, method: str | None, named_only: bool = False) -> Iterator[Record]:
        rows = live_bins(
            self._storage, method, ~bins.c.artefact, *([bins.c.name.is_not(None)] if named_only else ())
        )
        return (bin_record(row) for row in rows if row.spectrum)

    def export(
        self, path: str | PathLike[str], *, method: str | None = None, named_only: bool = False
    ) -> int:
        """Write the consensus spectra, less artefacts, as `.msp`, `.mgf` or `.json`."""
        from mzlore.kb.formats.spectrum_writer import write_spectra

        return write_spectra(self._records(method, named_only), Path(path))

    def to_library(
        self, name: str, *, method: str | None = None, named_only: bool = False, message: str | None = None
    ) -> "Change":
        """The same as a library in the store. Doing it again updates the records."""
        from mzlore.kb.library.editing import finished
        from mzlore.kb.library.importing import import_records

        if not (records := [*self._records(method, named_only)]):
            raise NotFoundError("no bin has a spectrum to export")
        return import_records(
            library_versions(self._storage), name, finished(records), message or "Export bins", {}
        )
