"""Which records are one compound."""

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.spectra.spectrum import Array


def compound_keys(records: pa.Table) -> Array:
    """A number for each record: equal for the same first InChIKey block, or else the same name."""
    pairs = [
        (inchikey and inchikey[:SKELETON_CHARS], name and name.casefold())
        for inchikey, name in zip(records["inchikey"].to_pylist(), records["name"].to_pylist(), strict=True)
    ]
    by_name = {name: skeleton for skeleton, name in pairs if skeleton and name}
    numbers: dict[object, int] = {}
    keys = (skeleton or by_name.get(name) or name or row for row, (skeleton, name) in enumerate(pairs))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
