"""What a sheet of corrections makes of a study's samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mzlore.kb.errors import log
from mzlore.kb.studies.sample_sheets import Wanted, read_sample_sheet
from mzlore.kb.studies.sample_types import type_of_group
from mzlore.kb.studies.samples import (
    FACT_ALIASES,
    ORIGINAL_ORDER,
    ORIGINAL_TYPE,
    Cells,
    Sample,
    samples_from,
    spelling_key,
    usual_spellings,
)

CLEAR = "(clear)"


def _edited(sample: Sample, row: Cells, read: Sample) -> Sample:
    """`read` is what the row alone says. Columns that it leaves empty stay as they were."""
    cells = sample.cells()
    said = read.cells()
    cleared = {column for column, text in row.items() if text.casefold() == CLEAR}
    typed = bool(row.get("type"))
    follows_group = sample.type == (type_of_group(sample.group) or "sample")
    if not typed and not (row.get("group") and follows_group):
        del said["type"]
    if said.get("type", sample.type) != sample.type:
        cells.pop(ORIGINAL_TYPE, None)
        if not typed:
            log.warning(f"with its new group, the type of {sample.name} is {read.type}, not {sample.type}")
    if "order" in said:
        cells.pop(ORIGINAL_ORDER, None)
    kept = {column: text for column, text in cells.items() if column not in cleared}
    return Sample.of_cells(sample.name, kept | said)


def _in_known_columns(row: Cells, further: Mapping[str, str]) -> dict[str, str]:
    """A further column keeps the spelling that the study has. `study samples` adds "(sheet)" to some."""
    return {
        column
        if column in FACT_ALIASES
        else further.get(spelling_key(column).removesuffix(" (sheet)"), column): text
        for column, text in row.items()
    }


def edited_samples(samples: Sequence[Sample], files: Sequence[str], sheet: Path) -> list[Sample]:
    """The samples with the sheet's facts. An empty cell changes nothing, and `(clear)` clears."""
    wanted = [Wanted(sample.name, file) for sample, file in zip(samples, files, strict=True)]
    further = {spelling_key(column): column for sample in samples for column in sample.facts}
    rows = [_in_known_columns(row or {}, further) for row in read_sample_sheet(sheet, wanted)]
    stated = [{column: text for column, text in row.items() if text.casefold() != CLEAR} for row in rows]
    read = samples_from([(sample.name, row) for sample, row in zip(samples, stated, strict=True)])
    edited = [_edited(*parts) for parts in zip(samples, rows, read, strict=True)]
    usual = usual_spellings("the group", (sample.group for sample in edited if sample.group))
    return [replace(sample, group=usual.get(sample.group or "")) for sample in edited]
