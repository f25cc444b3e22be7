"""Between Arrow columns and the arrays that kernels take."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.spectra.spectrum import Array, Spectra, offsets_of

POLARITY_NAMES = {1: "positive", -1: "negative"}
POLARITY_SIGNS = {name: sign for sign, name in POLARITY_NAMES.items()}
FLOATS = pa.large_list(pa.float64())
TEXT = pa.string()
INT = pa.int64()
FLOAT = pa.float64()
BOOL = pa.bool_()


def floats(table: pa.Table, column: str) -> Array:
    """A column as writable float64, with NaN for null."""
    values = table[column]
    return np.array((values if values.type == FLOAT else values.cast(FLOAT)).to_numpy(), np.float64)


def integers(table: pa.Table, column: str, null: int = 0) -> Array:
    return np.array(table[column].cast(INT).fill_null(null).to_numpy(), np.int64)


def nullable(values: Array) -> pa.Array:
    """An array as a column, with null for NaN."""
    return pa.array(values, from_pandas=True)


def mostly_lacks_precursors(table: pa.Table) -> bool:
    """As an EI library does."""
    return bool(table["precursor_mz"].null_count * 2 > len(table))


def polarities(table: pa.Table) -> Array:
    return np.array([POLARITY_SIGNS.get(name, 0) for name in table["polarity"].to_pylist()], np.int8)


def polarity_column(signs: Array) -> pa.Array:
    return pa.array([POLARITY_NAMES.get(sign) for sign in signs.tolist()], TEXT)


def list_column(values: Array, offsets: Array) -> pa.Array:
    return pa.LargeListArray.from_arrays(offsets, np.asarray(values, np.float64))


def unpack_lists(column: pa.ChunkedArray) -> tuple[Array, Array]:
    """A column of lists as flat values and offsets. Null is an empty list."""
    values = [chunk.flatten().to_numpy(zero_copy_only=False) for chunk in column.chunks]
    sizes = [chunk.value_lengths().fill_null(0).to_numpy() for chunk in column.chunks]
    return np.concatenate([np.empty(0), *values]), offsets_of(np.concatenate([np.empty(0, np.int64), *sizes]))


def peak_columns(spectra: Spectra, prefix: str = "peak") -> dict[str, pa.Array]:
    return {
        f"{prefix}_mz": list_column(spectra.mz, spectra.offsets),
        f"{prefix}_intensity": list_column(spectra.intensity, spectra.offsets),
    }


def spectra_of(table: pa.Table, prefix: str = "peak") -> Spectra:
    """The spectra in a table's peak columns, with its `precursor_mz` and `polarity` if it has them."""
    mz, offsets = unpack_lists(table[f"{prefix}_mz"])
    names = table.column_names
    count = len(table)
    return Spectra(
        mz,
        unpack_lists(table[f"{prefix}_intensity"])[0],
        offsets,
        floats(table, "precursor_mz") if "precursor_mz" in names else np.full(count, np.nan),
        polarities(table) if "polarity" in names else np.zeros(count, np.int8),
    )


def conform(columns: Mapping[str, Any], schema: pa.Schema, rows: int) -> pa.Table:
    """A table of `schema`. A column that is not given is null, and so is NaN."""

    def column(field: pa.Field) -> Any:
        values = columns.get(field.name)
        if values is None:
            return pa.nulls(rows, field.type)
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.cast(field.type)
        return pa.array(values, field.type, from_pandas=True)

    return pa.table([column(field) for field in schema], schema=schema)


def columns_of(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def with_columns(table: pa.Table, **columns: Any) -> pa.Table:
    """A table with some columns replaced."""
    return conform(columns_of(table) | columns, table.schema, len(table))


def table_of(rows: Sequence[Mapping[str, Any]], **types: pa.DataType) -> pa.Table:
    """A table of the named columns, which keeps its columns when there are no rows."""
    return pa.Table.from_pylist(list(rows), pa.schema(types))


def take(table: pa.Table, rows: Array) -> pa.Table:
    """The given rows; a negative one gives a row of nulls."""
    return table.take(pa.array(rows, INT, mask=rows < 0))
