"""`Store.libraries`."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import FilePath, Queries, as_records
from mzlore.kb.formats.record import RECORD_SCHEMA, records_of
from mzlore.kb.library.collection import VERSION_COLUMN, library_versions
from mzlore.kb.spectra import Tolerance
from mzlore.kb.storage.provenance import file_hash, require_name
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Version
from mzlore.kb.store.library_health import LibraryHealth

if TYPE_CHECKING:
    from mzlore.kb.library.differences import Merge

SHOWN_COLUMNS = ["id", "name", "inchikey", "precursor_mz", "adduct", "rt_s", "ri"]


class Libraries(LibraryHealth):
    """A library is named `NAME` for its newest version, or `NAME@3` or `NAME@tag`."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._versions = library_versions(storage)

    def import_files(
        self,
        paths: FilePath | Sequence[FilePath],
        name: str,
        *,
        message: str | None = None,
        rt_unit: str | None = None,
        strict: bool = False,
        update: bool = False,
        mass: str | None = None,
        polarity: str | None = None,
        adducts: Sequence[str] = (),
        where: Mapping[str, str] | None = None,
        max_mb: float | None = None,
        sha256: str | None = None,
        progress: Callable[[int, int | None, str], None] | None = None,
    ) -> Change:
        """Add spectrum files, folders, tables or addresses to a library as a new version.

        `rt_unit` is for times that name no unit. With `strict`, one bad record stores nothing.
        `update` says that the files are corrected copies, where that cannot be seen from them.
        `mass`, `polarity`, `adducts` and `where` are for tables: see docs/library-tables.md.
        `max_mb`, `sha256` and `progress` (bytes so far, bytes in all, file name) are for downloads.
        """
        from mzlore.kb.formats.download import MAX_MB
        from mzlore.kb.formats.library_tables.meanings import TableOptions
        from mzlore.kb.library.importing import import_records
        from mzlore.kb.library.sources import fetched, read_library

        require_name("library", name)
        options = TableOptions(rt_unit, mass, polarity, tuple(adducts), dict(where or {}))
        given = [paths] if isinstance(paths, str | PathLike) else paths
        with fetched(given, MAX_MB if max_mb is None else max_mb, sha256, progress) as sources:
            reading = read_library(sources.files, options, strict)
            detail = {
                "files": [[path.name, file_hash(path)] for path in sources.files],
                "downloads": [[one.address, one.sha256] for one in sources.downloads],
                "rt_unit": rt_unit or reading.assumed_rt_unit,
                "rejected": len(reading.rejected),
            }
        return import_records(self._versions, name, reading.records, sources.message(message), detail, update)

    def list(self) -> pa.Table:
        """Every library's newest version."""
        return self._versions.listing()

    def version(self, library: str) -> Version:
        return self._versions.resolve(library)

    def records(self, library: str, *, ids: Sequence[int] | None = None) -> pa.Table:
        """Whole records, with their peaks and every other field."""
        return self._versions.records(
            self.version(library), ids=None if ids is None else np.array(ids, np.int64)
        )

    def show(self, library: str, *, details: bool = False, with_version: bool = False) -> pa.Table:
        """A row for each record, without its peaks. `details` gives every other column.

        `with_version` adds `library_version`, which lets `edit` tell a sheet's own changes from what has changed since.
        """
        import pyarrow.compute as pc

        shown = SHOWN_COLUMNS + [
            c for c in RECORD_SCHEMA.names if details and c not in SHOWN_COLUMNS and not c.startswith("peak_")
        ]
        version = self.version(library)
        table = self._versions.records(version, [*shown, "peak_mz"])
        n_peaks = pc.list_value_length(table["peak_mz"])
        table = table.select(shown).add_column(len(SHOWN_COLUMNS), "n_peaks", n_peaks)
        return (
            table.append_column(VERSION_COLUMN, pa.repeat(str(version), len(table)))
            if with_version
            else table
        )

    def search(
        self,
        queries: Queries,
        library: str,
        *,
        mode: str = "identity",
        score: str | None = None,
        top: int = 5,
        tolerance: Tolerance | None = None,
        precursor_tolerance: Tolerance | None = None,
        ri_window: float | None = None,
        min_score: float = 0.0,
        threshold: str | None = None,
        max_error: float | None = None,
        share: float | None = None,
        jobs: int = 1,
    ) -> pa.Table:
        """The best compounds for each query, each with its `probability`. See docs/search.md.

        `max_error` keeps the likeliest hits, up to that expected share of wrong ones. `share` states
        how many of the queries the library holds, in place of the estimate from these queries.
        """
        from mzlore.kb.search.library_search import PRECURSOR_TOLERANCE, Settings, search

        if threshold:
            from mzlore.kb.thresholds.stored import stored_threshold

            rule = stored_threshold(self._storage, threshold, library)
            if score not in (None, rule.score) or tolerance not in (None, rule.tolerance):
                raise InputError(
                    f'the threshold "{threshold}" fixes the score ({rule.score}) and the tolerance'
                )
            score, tolerance, min_score = rule.score, rule.tolerance, max(min_score, rule.value)
        settings = Settings(
            mode,
            score,
            top,
            tolerance,
            precursor_tolerance or PRECURSOR_TOLERANCE,
            ri_window,
            min_score,
            jobs,
            max_error,
            share,
        )
        return search(self._versions, self.version(library), as_records(queries), settings)

    def export(
        self,
        library: str,
        path: FilePath,
        *,
        format: str | None = None,
        defaults: Mapping[str, str] | None = None,
    ) -> int:
        """Write the format that `format` or the file's name asks for. Returns the number of records.

        `defaults` fill the fields that a record lacks, such as `licence`. docs/library-sharing.md lists the formats.
        """
        from mzlore.kb.library.exporting import export

        version = self.version(library)
        return export(
            records_of(self._versions.records(version)), version, Path(path), format, defaults or {}
        )

    def log(self, library: str) -> pa.Table:
        """The versions, newest first."""
        return self._versions.log(library)

    def diff(self, first: str, second: str | None = None) -> pa.Table:
        """What changed from `first` to `second`, field by field; with one argument, what that version changed."""
        from mzlore.kb.library.differences import difference

        newer = self.version(second or first)
        older = first if second else f"{newer.name}@{newer.number - 1}" if newer.number > 1 else None
        return difference(self._versions, self.version(older) if older else None, newer)

    def tag(self, library: str, tag: str) -> Version:
        """Give a version a name, for good."""
        return self._versions.tag(library, tag)

    def revert(self, library: str, *, message: str | None = None) -> Change:
        """Make a new version with the content of the given earlier one."""
        with self._changing(library):
            return self._versions.revert(library, message)

    def edit(
        self,
        name: str,
        edits: Mapping[int, Mapping[str, Any]] | FilePath,
        *,
        message: str | None = None,
        prefer: str = "ours",
    ) -> Change:
        """Set fields, given as `{id: {field: value}}` or as a sheet with a column `id`. None clears a field.

        A sheet's cell that the library has changed too is a conflict, and is logged as a warning.
        The library's value stays, unless `prefer` is theirs.
        """
        from mzlore.kb.library.edit_sheets import apply_sheet
        from mzlore.kb.library.editing import edit_records

        if isinstance(edits, Mapping):
            return edit_records(self._versions, name, edits, message)
        return apply_sheet(self._versions, name, Path(edits), prefer, message)

    def retire(self, name: str, ids: Sequence[int], *, message: str | None = None) -> Change:
        """Leave records out from the next version on. Earlier versions keep them."""
        from mzlore.kb.library.editing import require_records

        with self._changing(name):
            records = require_records(self._versions, self._versions.head(name), ids)
            return self._versions.commit(
                name, message or f"Retire {len(records)} record{'s' * (len(records) != 1)}", retire=records
            )

    def merge(self, source: str, into: str, *, prefer: str = "ours", message: str | None = None) -> "Merge":
        """Add one library's records to another. Where both differ, `prefer` is ours (`into`) or theirs."""
        from mzlore.kb.library.differences import merge

        return merge(self._versions, source, into, prefer, message)

    def add_feature(
        self,
        name: str,
        study: str,
        feature: int,
        facts: Mapping[str, Any] | None = None,
        *,
        message: str | None = None,
    ) -> Change:
        """Add a confirmed feature with its provenance. `facts` sets fields, as in `edit`."""
        from mzlore.kb.store.feature_record import add_feature

        return add_feature(self._versions, name, study, feature, facts or {}, message)
