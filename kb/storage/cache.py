"""`cache/`: named arrays that can always be made again, memory-mapped on later use."""

import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzlore.kb.formats.atomic import move, sync
from mzlore.kb.spectra.spectrum import Array

KEPT_PER_KIND = 8
_NAMES = "names.txt"


def _discard(entry: Path) -> None:
    """Whole or not at all: Windows lets go of no file that is mapped, nor of the name of its folder."""
    with suppress(OSError):
        shutil.rmtree(entry.rename(entry.with_name(f".{uuid.uuid4().hex}")), ignore_errors=True)


@dataclass(frozen=True, slots=True)
class Cache:
    folder: Path

    def arrays(self, kind: str, key: str, build: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """The saved arrays, or else `build()`. A cache that cannot be read or written costs only time."""
        entry = self.folder / kind / key
        with suppress(OSError, ValueError, EOFError):
            # Copy-on-write, because kernels are compiled again for read-only arrays.
            names = (entry / _NAMES).read_text("utf-8").split()
            if saved := {name: np.asarray(np.load(entry / f"{name}.npy", mmap_mode="c")) for name in names}:
                return saved
        built = build()
        if self.folder.parent.is_dir():
            self._save(entry, built)
        return built

    def _save(self, entry: Path, arrays: dict[str, Array]) -> None:
        scratch = entry.with_name(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            scratch.mkdir(parents=True)
            for name, array in arrays.items():
                np.save(scratch / f"{name}.npy", array, allow_pickle=False)
                sync(scratch / f"{name}.npy")
            (scratch / _NAMES).write_text("\n".join(arrays), "utf-8")
            _discard(entry)
            move(scratch, entry)
            for old in sorted(entry.parent.iterdir(), key=lambda path: path.stat().st_mtime)[:-KEPT_PER_KIND]:
                _discard(old)
        shutil.rmtree(scratch, ignore_errors=True)
