"""`Store.maintenance`: making, moving, checking, copying and tidying a store."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import delete, select

from mzlore.kb.errors import InputError, StoreError
from mzlore.kb.formats.atomic import move, replacing, require_usable_name, sync
from mzlore.kb.storage import custody, schema
from mzlore.kb.storage.catalog import Catalog, in_batches
from mzlore.kb.storage.copying import copy_catalog, save_catalog
from mzlore.kb.storage.custody import named_files
from mzlore.kb.storage.files import NO_CHANGE, DataFiles
from mzlore.kb.storage.models import results, runs, study_runs
from mzlore.kb.storage.postgres import ADDRESS_FILE, parse_address, postgres_engine, stored_address
from mzlore.kb.storage.provenance import record_event, revision
from mzlore.kb.storage.storage import CATALOG_FILE, Storage
from mzlore.kb.store.checking import problems

GRACE_HOURS, LEAST_GRACE_HOURS = 24.0, 1.0


@contextmanager
def _new_folder(path: Path) -> Iterator[Path]:
    """A scratch folder that becomes `path` if the block succeeds."""
    require_usable_name(path)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists; name a new or empty folder")
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        scratch.mkdir(parents=True)
        yield scratch
        sync(scratch)
        move(scratch, path)
        sync(path.parent)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _forget_unused_runs(storage: Storage) -> None:
    """A writer may be about to reuse such a run, so the grace of its files starts now."""
    with storage.write() as db:
        details = db.execute(select(results.c.detail)).scalars()
        used = {key for detail in details for key in detail.get("runs", ())}
        outside = select(runs).where(runs.c.id.not_in(select(study_runs.c.run_id)))
        loose = [run for run in db.execute(outside) if run.key not in used]
        for name in {name for run in loose for name in (run.peaks_file, run.maxima_file) if name}:
            with suppress(OSError):
                os.utime(storage.files.path(name))
        for batch in in_batches(loose):
            db.execute(delete(runs).where(runs.c.id.in_([run.id for run in batch])))
        if loose:
            record_event(db, "gc", "runs", removed=len(loose))


def _require_all_claimed(storage: Storage) -> None:
    mark = custody.stored_mark(storage.files)
    with storage.read() as db:
        if unclaimed := custody.unclaimed_files(db, storage.files, mark):
            raise StoreError(f"nothing was deleted: {custody.advice(storage.files, len(unclaimed))}")


class Maintenance:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def _existing(self) -> Storage:
        if not self._storage.exists:
            if names := self._storage.files.names():
                raise StoreError(custody.advice(self._storage.files, len(names)))
            raise StoreError(f"there is no store at {self._storage.path}")
        return self._storage

    def init(self, catalog: str | None = None) -> None:
        """Make an empty store, with its catalogue at a PostgreSQL address if one is given."""
        storage = self._storage
        if catalog and parse_address(catalog) != stored_address(storage.path):
            if storage.exists:
                raise InputError(f"{storage.path} is already a store; `store move` takes it to PostgreSQL")
            self._to_postgres(catalog)
        storage.open()

    def move(self, catalog: str) -> None:
        """Take a SQLite catalogue to an empty PostgreSQL database. The old file stays, unused."""
        if (address := stored_address(self._existing().path)) is None:
            self._to_postgres(catalog)
        elif address != parse_address(catalog):
            raise InputError(f"the catalogue is already at {address}; move a restored backup instead")

    def _to_postgres(self, catalog: str) -> None:
        storage, url = self._storage, parse_address(catalog)
        server = Catalog(postgres_engine(url), str(url))
        try:
            with storage.write() if storage.exists else storage.read() as source:
                with server.transaction(writing=True) as target:
                    if schema.stored_format(target, server.label) is None:
                        copy_catalog(source, target)
                    elif revision(target) != revision(source):  # if equal, an earlier try got this far
                        raise InputError(
                            f"{url} holds another store; use that store's folder, or an empty database"
                        )
                storage.path.mkdir(parents=True, exist_ok=True)
                with replacing(storage.path / ADDRESS_FILE) as scratch:
                    scratch.write_text(url.render_as_string(hide_password=False) + "\n", "utf-8")
                sync(storage.path)
        finally:
            server.engine.dispose()
            storage.close()

    def upgrade(self) -> str:
        """Bring the catalogue to this program's format, after copying it. Returns the format."""
        if self._existing().read_only:
            raise StoreError(f"the store at {self._storage.path} is read-only for you, and is read as it is")
        return schema.known_formats()[-1]

    def check(self) -> list[str]:
        """What is wrong with hashes, references and roll-ups. Nothing, for a sound store."""
        return problems(self._storage if self._storage.files.names() else self._existing())

    def backup(self, folder: str | os.PathLike[str]) -> int:
        """Copy one moment of the store to a new folder, itself a SQLite store. Returns the count of data files."""
        storage = self._existing()
        with _new_folder(Path(folder).absolute()) as scratch:
            with storage.read() as db:
                names = named_files(db)
                mark = custody.newest_mark(db)
                save_catalog(db, scratch / CATALOG_FILE)
            for name in names:
                DataFiles(scratch / "data").fetch(name, storage.files)
            custody.save_mark(DataFiles(scratch / "data"), mark)
        return len(names)

    def restore(self, backup: str | os.PathLike[str]) -> int:
        """Make the store, or its lost catalogue, from a backup, and replace damaged files. Returns how many were copied."""
        storage, source = self._storage, Path(backup).absolute()
        if not (source / CATALOG_FILE).is_file() or (source / ADDRESS_FILE).exists():
            raise InputError(f"{source} is not a backup; `store backup` makes one")
        if self.has_catalog():
            return self._mend(storage, DataFiles(source / "data"))
        if storage.exists or storage.files.folder.is_dir():
            return self._restore_into(storage, source)
        with _new_folder(storage.path) as scratch, closing(Storage(scratch)) as fresh:
            return self._restore_into(fresh, source)

    def has_catalog(self) -> bool:
        """Whether there is a catalogue that `restore` would keep: one on PostgreSQL, or with anything in it."""
        with self._storage.read() as db:
            return db.dialect.name != "sqlite" or custody.newest_mark(db) != NO_CHANGE

    def _restore_into(self, storage: Storage, source: Path) -> int:
        storage.close()
        for suffix in ("-shm", "-wal"):  # an empty catalogue's log must not be applied to the backup's
            (storage.path / f"{CATALOG_FILE}{suffix}").unlink(missing_ok=True)
        for name in (f"{CATALOG_FILE}-wal", CATALOG_FILE):
            if (source / name).exists():
                with replacing(storage.path / name) as scratch:
                    shutil.copyfile(source / name, scratch)
        copied = self._mend(storage, DataFiles(source / "data"))
        with storage.write():  # marks the files as this catalogue's, and holds any that are newer than it
            return copied

    @staticmethod
    def _mend(storage: Storage, source: DataFiles) -> int:
        with storage.read() as db:
            wanted = [name for name in named_files(db) if storage.files.problem(name)]
        lacking = [name for name in wanted if source.problem(name)]
        for name in set(wanted) - set(lacking):
            storage.files.fetch(name, source)
        if lacking:
            raise StoreError(
                f"the backup has no sound copy of {len(lacking)} files, such as {source.path(lacking[0])}"
            )
        return len(wanted)

    def gc(self, grace_hours: float = GRACE_HOURS, *, abandon: bool = False) -> tuple[int, int]:
        """Delete data files that nothing names and nobody touched lately. Returns their count and bytes.

        While there are files that a lost catalogue may have named, it refuses, unless told to `abandon` them.
        """
        if not grace_hours >= LEAST_GRACE_HOURS:
            raise InputError(
                f"the grace must be at least {LEAST_GRACE_HOURS:g} hour, to spare a writer's new files"
            )
        storage = self._storage if abandon and self._storage.files.names() else self._existing()
        before = time.time() - 3600 * grace_hours
        if not abandon:
            _require_all_claimed(storage)
        _forget_unused_runs(storage)
        with storage.write() as db:
            sizes = storage.files.sweep(named_files(db), before)
            custody.release(storage.files)
        return len(sizes), sum(sizes)
