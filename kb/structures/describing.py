"""The columns of structures, worked out on every core.

RDKit holds the interpreter's lock, so threads would not help. The helpers are plain commands that run this
module: multiprocessing would import the caller's script again, and run it if it has no main guard.
"""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from tempfile import TemporaryFile
from typing import IO, TypedDict

from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.chem.structures import describe, largest_part
from mzlore.kb.cores import usable_cores

LEAST_SHARE = 1500  # structures that are worth a helper's start
MOST_PROCESSES = 8


class StructureRow(TypedDict):
    formula: str
    inchikey: str
    smiles: str
    mass: float


def structure_row(text: str | None) -> StructureRow | None:
    """A structure's columns. A salt stands as its largest part."""
    structure = describe(text or "")
    if structure and "." in structure.smiles:
        structure = describe(largest_part(structure.smiles) or "")
    if not structure or not structure.inchikey or not (formula := formula_or_none(structure.formula)):
        return None
    return {
        "formula": str(formula),
        "inchikey": structure.inchikey,
        "smiles": structure.smiles,
        "mass": formula.mass,
    }


class _Helper:
    """A process at work on a share of the texts. It ends with `stack`; if it fails, the caller does its share."""

    def __init__(self, texts: Sequence[str], stack: ExitStack) -> None:
        self._texts = texts
        self._running: tuple[subprocess.Popen[bytes], IO[bytes]] | None = None
        with suppress(OSError):
            asked, answer = map(stack.enter_context, (TemporaryFile(), TemporaryFile()))  # noqa: SIM115
            asked.write(json.dumps(texts).encode())
            asked.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__], stdin=asked, stdout=answer, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            self._running = process, answer

    def rows(self) -> list[StructureRow | None]:
        if self._running and self._running[0].wait() == 0:
            (answer := self._running[1]).seek(0)
            with suppress(ValueError):
                return list(json.load(answer))
        return [*map(structure_row, self._texts)]


def _processes(count: int) -> int:
    if not sys.executable or getattr(sys, "frozen", False):  # there is no Python to start
        return 1
    return max(1, min(usable_cores(), MOST_PROCESSES, count // LEAST_SHARE))


def structure_rows(texts: Iterable[str]) -> dict[str, StructureRow | None]:
    """`structure_row` of each distinct text."""
    distinct = [*dict.fromkeys(texts)]
    processes = _processes(len(distinct))
    own, *others = (distinct[first::processes] for first in range(processes))
    with ExitStack() as stack:
        helpers = [_Helper(share, stack) for share in others]
        rows = {text: structure_row(text) for text in own}
        for share, helper in zip(others, helpers, strict=True):
            rows.update(zip(share, helper.rows(), strict=True))
    return rows


if __name__ == "__main__":
    print(json.dumps([*map(structure_row, json.load(sys.stdin))]))
