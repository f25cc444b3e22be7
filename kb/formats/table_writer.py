"""The one place where a table is written. Users' text stays text in every format."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.atomic import user_file

XLSX_ROWS = 1_048_576
XLSX_COLUMNS = 16_384
XLSX_CELL_CHARS = 32_767
_FORMULA = re.compile(r"'*[=+@\t\r-]")


def rows_of(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    """Rows as Python values. NaN is None, and a float32 has only the digits that it holds."""
    for batch in table.to_batches(4096):
        columns = []
        for column in batch.columns:
            if pa.types.is_float32(column.type):
                column = column.cast(pa.string()).cast(pa.float64())
            values = column.to_pylist()
            if pa.types.is_floating(column.type):
                values = [value if value is None or math.isfinite(value) else None for value in values]
            columns.append(values)
        yield from zip(*columns, strict=True)


def flat(value: Any) -> Any:
    """A list or a mapping as one cell's text."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else value


def guarded(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads."""
    value = flat(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def write_delimited(rows: Iterable[Sequence[Any]], out: TextIO, delimiter: str) -> None:
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerows([guarded(value) for value in row] for row in rows)


def write_text(table: pa.Table, out: TextIO, style: str) -> None:
    """Write `csv`, `tsv` or `json` (a list of objects)."""
    names = table.column_names
    if style == "json":
        out.write("[")
        for at, row in enumerate(rows_of(table)):
            out.write(",\n" if at else "\n")
            out.write(json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, default=str))
        out.write("\n]\n")
    else:
        for rows in ([names], rows_of(table)):
            write_delimited(rows, out, "," if style == "csv" else "\t")


def _write_xlsx(rows: Iterable[Sequence[Any]], path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for y, row in enumerate(rows):
            if y >= XLSX_ROWS or len(row) > XLSX_COLUMNS:
                raise InputError("the table is larger than a spreadsheet can be; write .csv or .parquet")
            for x, value in enumerate(map(flat, row)):
                if isinstance(value, int | float):
                    sheet.write(y, x, value)
                elif value is not None:
                    if len(text := str(value)) > XLSX_CELL_CHARS:
                        raise InputError(
                            f"row {y + 1} has more text than a spreadsheet cell holds; write .csv"
                        )
                    if text.startswith("<r>") and text.endswith("</r>"):
                        text += " "  # xlsxwriter would take it for its own rich-text markup
                    sheet.write_string(y, x, text)


def write_rows(rows: Iterable[Sequence[Any]], path: Path) -> None:
    """Write a grid of cells as `.csv`, `.tsv`, `.txt` or `.xlsx`."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(f"{path.name}: this table can be written as .csv, .tsv or .xlsx")
    with user_file(path) as scratch:
        if suffix == ".xlsx":
            _write_xlsx(rows, scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as out:
                write_delimited(rows, out, "," if suffix == ".csv" else "\t")


def write_table(table: pa.Table, path: Path) -> None:
    """Write a table in the format that the extension names."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        import pyarrow.parquet as pq

        with user_file(path) as scratch:
            pq.write_table(table, scratch)
    elif suffix == ".json":
        with user_file(path) as scratch, scratch.open("w", encoding="utf-8") as out:
            write_text(table, out, "json")
    elif suffix in (".csv", ".tsv", ".txt", ".xlsx"):
        write_rows((row for rows in ([table.column_names], rows_of(table)) for row in rows), path)
    else:
        raise InputError(f"{path.name}: end the name with .csv, .tsv, .json, .xlsx or .parquet")
