"""Write a file so that it appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mzlore.kb.errors import InputError


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes `path`'s place if the block succeeds."""
    if path.exists() and not path.is_file() and not path.is_dir():  # a device or a pipe
        yield path
        return
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        sync(scratch)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def user_file(path: Path) -> Iterator[Path]:
    """`replacing`, for a path that the user named: a failure is reported under that name."""
    try:
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
