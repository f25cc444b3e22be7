"""Uses mzlore as a program written against the release would, and notes the shape of each answer."""

import csv
import io
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mzlore.cli.main import run
from mzlore.kb.store import Store


@dataclass(frozen=True)
class Printed:
    code: int
    out: str
    err: str


def command(words, store="store"):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = run(["--store", str(store), *words])
    return Printed(code, out.getvalue(), err.getvalue())


def with_numbers(text, path="store"):
    """Replaces `<bin MZ>` and `<feature MZ>` by the number of the bin, or the leaf's feature, nearest in m/z."""

    def number(match):
        kind, mz = match[1], float(match[2])
        with Store(path) as store:
            rows = store.bins.list() if kind == "bin" else store.studies.features("leaf")
        return str(min(rows.to_pylist(), key=lambda row: abs(row["mz"] - mz))[kind])

    return re.sub(r"<(bin|feature) ([\d.]+)>", number, text)


def command_line(line):
    return command(shlex.split(with_numbers(line)))


def csv_shape(text, delimiter=","):
    """The columns, and the number of rows."""
    header, *rows = list(csv.reader(io.StringIO(text), delimiter=delimiter)) or [[]]
    return header, len(rows)


def file_columns(path: Path):
    """A table's header; for mzTab the columns of its sections, and for MGF and MSP the keys."""
    if path.suffix == ".parquet":
        return pq.read_schema(path).names
    if path.suffix in (".csv", ".tsv"):
        return csv_shape(path.read_text("utf-8-sig"), "," if path.suffix == ".csv" else "\t")[0]
    if path.suffix == ".mztab":
        headers = re.findall(r"(?m)^(S[MFE]H)\t(.*)", path.read_text("utf-8"))
        return [f"{section} {column}" for section, line in headers for column in line.split("\t")]
    if path.suffix in (".mgf", ".msp"):
        return list(dict.fromkeys(re.findall(r"(?m)^([A-Za-z][\w ]*)[=:]", path.read_text("utf-8"))))
    return []


def columns_of(value):
    """The columns of a table or a data frame, or the keys of a mapping."""
    return value.column_names if isinstance(value, pa.Table) else list(value.keys())
