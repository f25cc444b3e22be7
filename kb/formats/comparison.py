"""Compare two tables row by row, list columns included."""

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOATS, unpack_lists
from mzlore.kb.spectra.spectrum import Array, expand_ranges


def differing_cells(left: pa.ChunkedArray, right: pa.ChunkedArray) -> Array:
    """Where two equally long columns differ. Null equals null."""
    import pyarrow.compute as pc

    if left.equals(right):
        return np.zeros(len(left), bool)
    if left.type == FLOATS:
        ours, our_offsets = unpack_lists(left)
        theirs, their_offsets = unpack_lists(right)
        differs = np.diff(our_offsets) != np.diff(their_offsets)
        owner, at = expand_ranges(our_offsets[:-1], np.where(differs, 0, our_offsets[1:]))
        differs[owner[ours[at] != theirs[at + (their_offsets - our_offsets)[owner]]]] = True
        return np.asarray(differs)
    if pa.types.is_nested(left.type):
        return np.array([a != b for a, b in zip(left.to_pylist(), right.to_pylist(), strict=True)], bool)
    return np.array(pc.coalesce(pc.not_equal(left, right), pc.xor(left.is_null(), right.is_null())), bool)


def differing_rows(left: pa.Table, right: pa.Table, ignore: tuple[str, ...] = ()) -> Array:
    differs = np.zeros(len(left), bool)
    for name in left.column_names:
        if name not in ignore:
            differs |= differing_cells(left[name], right[name])
    return differs


def choose_cells(mask: Array, chosen: pa.ChunkedArray, otherwise: pa.ChunkedArray) -> pa.ChunkedArray:
    """`chosen` where the mask is true and `otherwise` elsewhere, for a column of any type."""
    both = pa.chunked_array(otherwise.chunks + chosen.chunks, otherwise.type)
    return both.take(np.arange(len(mask)) + len(mask) * mask)
