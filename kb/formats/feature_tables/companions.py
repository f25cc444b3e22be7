"""Files that complete a table: its heights (xcms, Workflow4Metabolomics) and its samples' facts (also ISA-Tab)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.frames import header_key
from mzlore.kb.formats.feature_tables.numbers import holds_numbers, is_blank
from mzlore.kb.formats.feature_tables.options import POLARITY_WORDS
from mzlore.kb.formats.feature_tables.records import Column, Columns, Remarks, SampleColumn, counted, listed
from mzlore.kb.formats.feature_tables.sample_columns import run_name
from mzlore.kb.formats.grids import Grid

_ISA_FACT = re.compile(r"(characteristics|factor ?value|parameter ?value) ?\[(.+)\]", re.IGNORECASE)
_ASSAY_FACTS = ("batch", "injectionorder", "runorder")
_POLARITY_FACTS = ("scanpolarity", "acquisitionmode", "polarity")


def _rectangle(grid: Grid) -> Grid:
    """The rows from the header on, all of one width. R writes no header over its row names."""
    rows = [row for row in grid if any(row)]
    rows = rows[next((at for at, row in enumerate(rows) if len(row) - row.count("") > 1), 0) :]
    if (
        len(rows) > 1
        and all(len(row) == len(rows[0]) + 1 for row in rows[1:])
        and any(r[-1] for r in rows[1:])
    ):
        rows[0] = ["", *rows[0]]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def add_heights(columns: Columns, file: str, grid: Grid, remarks: Remarks) -> bool:
    """Take the samples from a matrix whose rows, or columns, are headed by the table's IDs, if this is one."""
    ids = columns.cells("id")
    wanted = set(ids) - {""}
    rows = _rectangle(grid)
    if len(rows) < 2:
        return False
    if sum(cell in wanted for cell in rows[0][1:]) > sum(row[0] in wanted for row in rows[1:]):
        rows = [list(column) for column in zip(*rows, strict=True)]
    header, *body = rows
    by_id = {row[0]: row for row in body}
    if len(wanted & by_id.keys()) * 2 <= min(len(wanted), len(body)):
        return False
    if len(by_id) < len(body):
        raise InputError(f"{file}: several rows have one ID, so they cannot be paired with {columns.file}")
    if strangers := [text for text in by_id if text not in wanted]:
        remarks.warn(
            f"{file}: left out {counted(len(strangers), 'row')} not in {columns.file}: {listed(strangers)}"
        )
    if lacking := [text for text in ids if text not in by_id]:
        remarks.warn(f"{file}: has no heights for {counted(len(lacking), 'row')}: {listed(lacking)}")
    columns.unused += [sample.name for sample in columns.samples]
    columns.samples = []
    for at, name in enumerate(header[1:], 1):
        cells = [by_id[text][at] if text in by_id else "" for text in ids]
        if name and holds_numbers(cells):
            columns.samples.append(SampleColumn(name, Column(name, cells)))
        elif any(cells):
            remarks.warn(f'{file}: left out column {at + 1}, "{name}", which has text or no header')
    remarks.note(f"heights come from {file}")
    return True


def is_isa(grid: Grid) -> bool:
    keys = {header_key(cell) for row in _rectangle(grid[:20])[:1] for cell in row}
    return "samplename" in keys and bool(keys & {"sourcename", "protocolref", "msassayname"})


def is_isa_assay(grid: Grid) -> bool:
    return is_isa(grid) and "sourcename" not in map(header_key, _rectangle(grid[:20])[0])


def with_factors(facts: Mapping[str, str], factors: Mapping[str, str]) -> dict[str, str]:
    """A repository lists a study's factors. Their levels together are a sample's group."""
    return {**facts, **factors, **({"group": " | ".join(factors.values())} if factors else {})}


def _isa_facts(header: Sequence[str], row: Sequence[str]) -> dict[str, str]:
    facts, factors = {}, {}
    for title, cell in zip(header, row, strict=True):
        match = _ISA_FACT.fullmatch(title)
        if header_key(title) == "samplename":
            facts["Sample Name"] = cell
        elif match and not is_blank(cell):
            kind, name = match[1].casefold(), match[2].strip()
            if kind.startswith("factor"):
                factors[name] = cell
            elif kind == "characteristics" or header_key(name) in (*_ASSAY_FACTS, *_POLARITY_FACTS):
                facts[name] = cell
    return with_factors(facts, factors)


def _key(name: str) -> str:
    return run_name(name).casefold()


def _rows_of_samples(samples: Sequence[SampleColumn], body: Grid) -> list[tuple[int, list[str]] | None]:
    """Each sample's row and the column that names it. An assay file may have given it a second name."""
    names = [(_key(sample.name), _key(sample.facts.get("Sample Name", sample.name))) for sample in samples]
    best: list[tuple[int, list[str]] | None] = [None] * len(samples)
    for at in range(len(body[0])):
        rows = {_key(row[at]): (at, row) for row in reversed(body) if row[at]}
        found = [rows.get(second) or rows.get(first) for first, second in names]
        if found.count(None) < best.count(None):
            best = found
    return best


def _adopt_polarity(columns: Columns) -> None:
    """An assay file states the polarity of each run. It is the table's if all agree."""
    stated = {
        POLARITY_WORDS.get(text.casefold().partition(" ")[0])
        for sample in columns.samples
        for name, text in sample.facts.items()
        if header_key(name) in _POLARITY_FACTS
    }
    if len(stated) == 1 and not columns.layout.polarity:
        columns.layout = replace(columns.layout, polarity=stated.pop())


def add_facts(columns: Columns, file: str, grid: Grid, remarks: Remarks) -> bool:
    """Take the samples' facts from a table that has a row for each, if this is one."""
    rows = _rectangle(grid)
    if len(rows) < 2:
        return False
    header, isa = rows[0], is_isa(grid)
    found = _rows_of_samples(columns.samples, rows[1:])
    if not any(found):
        return False
    for sample, place in zip(columns.samples, found, strict=True):
        if place:
            named_at, row = place
            own = {title: row[at] for at, title in enumerate(header) if title and row[at] and at != named_at}
            sample.facts |= _isa_facts(header, row) if isa else own
    if lacking := [sample.name for sample, place in zip(columns.samples, found, strict=True) if not place]:
        remarks.warn(f"{file}: has no row for {counted(len(lacking), 'sample')}: {listed(lacking)}")
    _adopt_polarity(columns)
    remarks.note(f"sample facts come from {file}")
    return True
