"""`data/`: immutable Parquet files, each named by the SHA-256 of its bytes."""

import hashlib
import math
import os
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mzlore.kb.errors import StoreError, log
from mzlore.kb.formats.atomic import move, replacing, sync

LAST_CHANGE = "last-change"  # see custody.py
NO_CHANGE = "0"


@dataclass(frozen=True, slots=True)
class DataFiles:
    """Needs no catalogue, so that workers can write results for a coordinator to commit."""

    folder: Path

    def path(self, name: str) -> Path:
        return self.folder / name[:2] / f"{name}.parquet"

    def put(self, table: pa.Table) -> str:
        """Write a table durably. It is garbage until a catalogue row names it."""
        sink = pa.BufferOutputStream()
        texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
        pq.write_table(table.combine_chunks(), sink, compression="zstd", use_dictionary=texts)
        content = sink.getvalue()
        name = hashlib.sha256(content).hexdigest()
        if self.problem(name) is None:
            with suppress(OSError):
                os.utime(self.path(name))  # `sweep` spares what was lately touched
                return name
        self._save(name, content)
        return name

    def fetch(self, name: str, source: "DataFiles") -> None:
        self._save(name, source.content(name))

    def names(self, before: float = math.inf) -> set[str]:
        """The files that are there, and were last touched before a time."""
        names = set()
        for path in self.folder.glob("??/*.parquet"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < before:
                    names.add(path.stem)
        return names

    def _make_folder(self) -> None:
        """It appears with its mark, so that a new store's first files are never taken for a lost catalogue's."""
        scratch = self.folder.with_name(f".{uuid.uuid4().hex}.part")
        try:
            scratch.mkdir(parents=True)
            (scratch / LAST_CHANGE).write_text(NO_CHANGE + "\n", "ascii")
            move(scratch, self.folder)
        except OSError:
            shutil.rmtree(scratch, ignore_errors=True)
            if not self.folder.exists():  # else another writer was first
                raise

    def _save(self, name: str, content: bytes) -> None:
        path = self.path(name)
        try:
            if not self.folder.exists():
                self._make_folder()
            if not path.parent.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                sync(self.folder)
            with replacing(path) as scratch:
                scratch.write_bytes(content)
            sync(path.parent)
        except OSError as error:
            raise StoreError(
                f"cannot write to {self.folder}: {error.strerror}; the change was not stored"
            ) from None

    def sweep(self, keep: set[str], before: float) -> list[int]:
        """Delete other data and scratch files last touched before a time. Returns their sizes."""
        sizes = []
        for path in [*self.folder.glob("??/*.parquet"), *self.folder.glob("??/.*.part")]:
            try:
                if path.stem not in keep and path.stat().st_mtime < before:
                    # Once it is moved aside, a writer has either touched it already or will write it again.
                    aside = path.replace(path.with_name(f".{path.stem}.part"))
                    if (facts := aside.stat()).st_mtime < before:
                        aside.unlink()
                        sizes.append(facts.st_size)
                    else:
                        move(aside, path)
            except FileNotFoundError:
                continue
            except PermissionError as error:  # on Windows, also while any program has it open
                log.warning(f"{path} was not deleted: {error.strerror}")
        return sizes

    def content(self, name: str) -> bytes:
        path = self.path(name)
        try:
            content = path.read_bytes()
        except OSError as error:
            raise StoreError(f"{path} cannot be read ({error.strerror}); restore it from a backup") from None
        if hashlib.sha256(content).hexdigest() != name:
            raise StoreError(
                f"{path} is damaged: its content does not match its name; restore it from a backup"
            )
        return content

    def checked_path(self, name: str) -> Path:
        """The path for another reader, after checking the file's hash."""
        self.content(name)
        return self.path(name)

    def problem(self, name: str) -> str | None:
        try:
            self.content(name)
        except StoreError as error:
            return str(error)
        return None

    def get(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A file's table, after checking its hash."""
        return pq.ParquetFile(pa.BufferReader(self.content(name))).read(columns, use_threads=False)
