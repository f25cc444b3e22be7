"""What passes between the steps: a layout, the columns that it finds, and the table that is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mzlore.kb.errors import log
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array

LISTED = 5


@dataclass(frozen=True, slots=True)
class Layout:
    """How one program writes its table. Headers are written as `header_key` gives them.

    `marks`: a header row is this program's if it has every header of one of these space-separated sets.
    `roles`: each role's headers, the preferred one first.
    `leading`, `described`: patterns for the whole headers of the program's own columns.
        No sample stands left of a leading one; a described one may stand anywhere.
    `measures`: patterns for the headers of heights, with the sample as group 1, the preferred one first.
    `rt_unit`: the unit when the header states none. Unless `rt_unit_fixed`, the times must bear it out.
    `empty`: what an empty cell means, 0 for absent and NaN for not looked for.
    `compounds`: rows are curated compounds, of which only a name is certain.
    """

    name: str
    marks: tuple[str, ...] = ()
    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    needs: tuple[str, ...] = ("mz mass", "rt ri")
    samples: Literal["columns", "measures", "bands"] = "columns"
    leading: str = ""
    described: str = ""
    measures: tuple[str, ...] = ()
    rt_unit: str | None = None
    rt_unit_fixed: bool = False
    empty: float = 0.0
    method: str = "lc"
    method_fixed: bool = False
    polarity: str | None = None
    compounds: bool = False
    binbase_ids: bool = False


@dataclass(slots=True)
class Remarks:
    """Notes say how a file was understood. Warnings say what was assumed or left out."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        log.warning(text)


def listed(texts: Sequence[str]) -> str:
    """The first few of some headers or cells, for a message."""
    more = f" and {len(texts) - LISTED:,} more" if len(texts) > LISTED else ""
    return ", ".join(f'"{text[:60]}"' for text in texts[:LISTED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True, slots=True)
class Column:
    header: str
    cells: Sequence[str]


@dataclass(slots=True)
class SampleColumn:
    name: str
    column: Column
    facts: dict[str, str] = field(default_factory=dict)
    gap_filled: Sequence[bool] | None = None


@dataclass(slots=True)
class Columns:
    """A file's cells by role and by sample, still as text. `lines` has each row's line in the file."""

    file: str
    layout: Layout
    lines: Sequence[int]
    roles: dict[str, Column]
    samples: list[SampleColumn]
    unused: list[str] = field(default_factory=list)

    def cells(self, role: str) -> Sequence[str]:
        return self.roles[role].cells if role in self.roles else [""] * len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.file}:{self.lines[row]}"


@dataclass(frozen=True, slots=True)
class Ion:
    adduct: str | None = None
    charge: int | None = None
    polarity: str | None = None


@dataclass(frozen=True, slots=True)
class SourceTable:
    """A table as read. A missing number is NaN. A height is 0 if absent, and NaN if not looked for."""

    columns: Columns
    ids: list[str | None]
    names: list[str | None]
    inchikeys: list[str | None]
    mz: Array
    rt_s: Array
    ri: Array
    snr: Array
    ions: list[Ion]
    isotopes: list[int | None]
    ion_groups: list[int | None]
    spectra: list[Spectrum | None]
    heights: Array
    gap_filled: Array
    rt_unit: str | None
