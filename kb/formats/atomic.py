"""Write a file so that it appears whole or not at all."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mzlore.kb.errors import InputError
from mzlore.kb.formats import paths

# Windows refuses to rename a file that anyone has open, and virus scanners open each new file for a moment.
WAITS_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_Result = TypeVar("_Result")


def _patiently(action: Callable[[], _Result]) -> _Result:
    for wait_s in WAITS_S if paths.ON_WINDOWS else ():
        with suppress(PermissionError):
            return action()
        time.sleep(wait_s)
    return action()


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk. Windows cannot open a folder."""
    if paths.ON_WINDOWS and path.is_dir():
        return
    descriptor = _patiently(lambda: os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR))
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Rename a file over another, or a folder over an empty one."""
    if paths.ON_WINDOWS and source.is_dir() and target.is_dir():
        target.rmdir()
    _patiently(lambda: os.replace(source, target))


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
        move(scratch, path)
    finally:
        with suppress(OSError):  # it must not hide the failure that left the file behind
            scratch.unlink()


def require_usable_name(path: Path) -> None:
    if paths.ON_WINDOWS and (objection := paths.windows_objection(path.name)):
        raise InputError(f"{path}: cannot be written: {objection}; choose another name")


@contextmanager
def user_file(path: Path) -> Iterator[Path]:
    """`replacing`, for a path that the user named: a failure is reported under that name."""
    require_usable_name(path)
    try:
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        in_use = paths.ON_WINDOWS and isinstance(error, PermissionError) and path.is_file()
        advice = "; if another program has it open, close it there" if in_use else ""
        raise InputError(f"{path}: cannot be written: {error.strerror or error}{advice}") from None
