"""`Store.bins`."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from sqlalchemy import Connection, Row, func, select, update

from mzlore.kb.bins.rollup import Strata
from mzlore.kb.bins.signatures import unpack_spectra
from mzlore.kb.errors import InputError, NotFoundError, log, not_found
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, POLARITY_NAMES, TEXT, table_of, with_columns
from mzlore.kb.formats.record import Record
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import assignments, bin_events, bins, methods, results
from mzlore.kb.storage.provenance import digest, program_version, record_event, revision, stamp

if TYPE_CHECKING:
    from mzlore.kb.formats.arguments import Queries
    from mzlore.kb.storage.versions import Change
    from mzlore.kb.store import Store

_COLUMNS = {
    "bin": INT,
    "name": TEXT,
    "inchikey": TEXT,
    "confidence": INT,
    "method": TEXT,
    "mz": FLOAT,
    "rt_s": FLOAT,
    "ri": FLOAT,
}
_COLUMNS |= {"polarity": TEXT, "adduct": TEXT, "isotope": INT, "artefact": BOOL, "studies": INT}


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


class Bins:
    """A merged bin's ID keeps working: it leads to the bin that it was merged into."""

    def __init__(self, store: "Store") -> None:
        self._store = store
        self._loaded: tuple[str, Strata] | None = None

    def _row(self, bin_id: int) -> Row[Any]:
        with self._store._read() as db:
            row: Row[Any] | None = (
                db.execute(select_bins().where(bins.c.id == bin_id)).first() if 0 < bin_id < 2**31 else None
            )
        if row is None:
            raise NotFoundError(f"no bin {bin_id}; `bin list` shows the bins")
        if row.merged_into:
            log.warning(f"bin {bin_id} was merged into bin {row.merged_into}")
        return self._row(row.merged_into) if row.merged_into else row

    def _live(self, method: str | None = None, *where: Any) -> Sequence[Row[Any]]:
        with self._store._read() as db:
            if method and method not in (names := list(db.execute(select(methods.c.name)).scalars())):
                raise not_found("method", method, names)
            query = select_bins().where(
                bins.c.merged_into.is_(None), *where, *([methods.c.name == method] if method else ())
            )
            return db.execute(query.order_by(bins.c.id)).all()

    def _strata(self, db: Connection) -> Strata:
        loaded, now = self._loaded, revision(db)
        if loaded is None or loaded[0] != now:
            loaded = self._loaded = now, Strata.load(self._store, db)
        return loaded[1]

    def _parts(self, db: Connection) -> dict[str, Array]:
        from mzlore.kb.ranking.priority import DEFINITION, compute_parts

        key = digest(revision(db), DEFINITION, program_version())
        return self._store._cache.arrays("ranking", key, lambda: compute_parts(db, self._strata(db)))

    def _described(self, rows: Sequence[Row[Any]], *where: Any) -> pa.Table:
        counted = select(assignments.c.bin_id, func.count(results.c.id.distinct())).select_from(
            assignments.join(results)
        )
        with self._store._read() as db:
            studies = dict(
                db.execute(counted.where(results.c.current, *where).group_by(assignments.c.bin_id)).all()
            )
        own = (
            {"bin": row.id, "polarity": POLARITY_NAMES.get(row.polarity), "studies": studies.get(row.id, 0)}
            for row in rows
        )
        return table_of([row._asdict() | more for row, more in zip(rows, own, strict=True)], **_COLUMNS)

    def list(self, *, method: str | None = None) -> pa.Table:
        """Every bin, with the number of studies that have it. `mz` is the precursor, or in GC the quant ion."""
        with self._store._read():
            return self._described(self._live(method))

    def count(self, *, named_only: bool = False) -> int:
        """How many rows `list` has, or how many of them are named."""
        counted = select(func.count(bins.c.name if named_only else bins.c.id))
        with self._store._read() as db:
            return int(db.execute(counted.where(bins.c.merged_into.is_(None))).scalar_one())

    def get(self, bin_id: int) -> dict[str, Any]:
        """One bin's row of `list`."""
        with self._store._read():
            row = self._row(bin_id)
            return dict(
                self._described([row], assignments.c.bin_id == row.id).to_pylist()[0],
                smiles=row.smiles,
                kind=row.kind,
            )

    def spectrum(self, bin_id: int) -> Spectrum:
        """The consensus spectrum, with its base peak at 1000."""
        row = self._row(bin_id)
        record = bin_record(row)
        return Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz, row.polarity)

    def history(self, bin_id: int) -> pa.Table:
        with self._store._read() as db:
            own = self._row(bin_id).id
            query = select(bin_events).join(bins).where((bins.c.id == own) | (bins.c.merged_into == own))
            rows = [
                row._asdict() | {"time": row.created, "bin": row.bin_id}
                for row in db.execute(query.order_by(bin_events.c.id))
            ]
        return table_of(rows, time=TEXT, author=TEXT, bin=INT, action=TEXT, detail=TEXT)

    def occurrence(self, bin_id: int, by: Sequence[str] = ("species", "organ")) -> pa.Table:
        """How many samples were searched and had the bin, and its mean intensity in those, by sample columns."""
        from mzlore.kb.bins.occurrence import occurrence

        with self._store._read() as db:
            return occurrence(
                self._store, db, self._strata(db), self._row(bin_id), [by] if isinstance(by, str) else by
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
    ) -> pa.Table:
        """Unknowns in the order in which to chase them. Filters take species, organs or classes such as plants."""
        from mzlore.kb.ranking.priority import ranked, select_places

        with self._store._read() as db:
            parts = self._parts(db)
            chosen = (
                parts["eligible"]
                & (parts["studies"] >= min_studies)
                & (include_named | (parts["name"] == ""))
            )
            for texts, matrix, wanted in (
                (found_in, "within", True),
                (never_in, "within", False),
                (only_in, "beyond", False),
            ):
                for text in texts:
                    chosen &= select_places(parts, self._strata(db), text, matrix) == wanted
            if method:
                self._live(method, bins.c.id == 0)
                chosen &= parts["method"] == method
        return ranked(parts, chosen, top)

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

        table, by_method = as_records(queries), dict[str, Any]()
        table = with_columns(
            table,
            **{
                name: [value] * len(table)
                for name, value in (("ri", ri), ("precursor_mz", precursor_mz))
                if value
            },
        )
        for row in self._live(method):
            by_method.setdefault(row.method, []).append(row)
        return best_per_query(
            [
                hit
                for name, rows in by_method.items()
                for hit in search_bins(table, rows, self._store.methods.get(name), ri_window)
            ],
            top,
        )

    def similar(self, bin_id: int, *, top: int = 5) -> pa.Table:
        """Named bins of the same method with like spectra, and the mass shift from each."""
        from mzlore.kb.search.bin_search import similar_bins

        own = self._row(bin_id)
        named = self._live(own.method, bins.c.name.is_not(None), bins.c.id != own.id, ~bins.c.artefact)
        return similar_bins(own, named, self._store.methods.get(own.method), top)

    def audit(self, bin_id: int, *, true_if: Sequence[str], false_if: Sequence[str]) -> pa.Table:
        """FDR, sensitivity and specificity by ion ratios, such as `169/315=1..10` and `352/315>0.3`."""
        from mzlore.kb.bins.audit import audit

        own = self._row(bin_id)
        return audit(self._store, own, self._store.methods.get(own.method), true_if, false_if)

    def _change(self, bin_id: int, action: str, detail: str, **values: Any) -> None:
        with self._store._write() as db:
            own = self._row(bin_id)
            if any(getattr(own, name) != value for name, value in values.items()):
                db.execute(update(bins).where(bins.c.id == own.id).values(**values))
                insert_row(db, bin_events, bin_id=own.id, **stamp(), action=action, detail=detail)
                record_event(db, f"bin {action}", own.id, detail=detail)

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
    ) -> str | None:
        """Name a bin by hand, or after a library's `record` or best hit. An empty name clears it.

        `confidence` is 1 (authentic standard), 2 (library), 3 (class or candidate) or 4 (formula only).
        """
        from mzlore.kb.naming.bin_names import curated_name

        facts, source = curated_name(self._store, self._row(bin_id), name, smiles, inchikey, library, record)
        if confidence not in (1, 2, 3, 4):
            raise InputError(
                f"confidence is 1 (an authentic standard) to 4 (a formula only), not {confidence}"
            )
        detail = f"{facts['name']}, level {confidence}, {source}" if facts["name"] else "name removed"
        self._change(
            bin_id,
            "named",
            detail,
            **facts,
            confidence=confidence if facts["name"] else None,
            named_by="curator",
        )
        return facts["name"]

    def mark_artefact(self, bin_id: int, artefact: bool = True, *, reason: str = "") -> None:
        """An artefact still collects its peaks, and is left out of rankings."""
        self._change(bin_id, "artefact" if artefact else "no artefact", reason, artefact=artefact)

    def _propose(self, bin_id: int, name: str, smiles: str | None) -> None:
        """A name from elucidation, which stronger evidence may replace."""
        from mzlore.kb.naming.bin_names import curated_name

        facts, level = (
            curated_name(self._store, self._row(bin_id), name, smiles, None, None, None)[0],
            3 if smiles else 4,
        )
        detail = f"{name}, level {level}, proposed by elucidation"
        self._change(bin_id, "named", detail, **facts, confidence=level, named_by="elucidation")

    def _unlikeness(self, bin_id: int, other: int) -> str | None:
        """Why two bins are unlikely to be one compound, if they are."""
        from mzlore.kb.search.bin_search import unlikeness

        one, two = self._row(bin_id), self._row(other)
        return unlikeness(one, two, self._store.methods.get(one.method)) if one.method == two.method else None

    def merge(self, bin_id: int, into: int) -> int:
        """Give one bin's features to another of its method, and leave a redirect. Returns the bin that remains."""
        with self._store._write() as db:
            gone, kept = self._row(bin_id), self._row(into)
            if gone.method_id != kept.method_id:
                raise InputError(
                    f"bin {gone.id} belongs to {gone.method} and bin {kept.id} to {kept.method}; they cannot merge"
                )
            if doubt := self._unlikeness(gone.id, kept.id):
                log.warning(f"{doubt}; they are merged as asked")
            if gone.id != kept.id:
                if gone.name and not kept.name:
                    facts = {
                        name: getattr(gone, name)
                        for name in ("name", "inchikey", "smiles", "confidence", "named_by")
                    }
                    self._change(kept.id, "named", f"{gone.name}, from bin {gone.id}", **facts)
                self._change(gone.id, "merged", f"into bin {kept.id}", merged_into=kept.id)
                db.execute(update(bins).where(bins.c.merged_into == gone.id).values(merged_into=kept.id))
                db.execute(update(assignments).where(assignments.c.bin_id == gone.id).values(bin_id=kept.id))
        return int(kept.id)

    def _records(self, method: str | None, named_only: bool = False) -> Iterator[Record]:
        rows = self._live(method, ~bins.c.artefact, *([bins.c.name.is_not(None)] if named_only else ()))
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
            self._store.libraries._versions, name, finished(records), message or "Export bins", {}
        )
