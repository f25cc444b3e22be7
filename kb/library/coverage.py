"""What a library covers, by polarity, adduct, collision energy and chromatography."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.record import CHROMATOGRAPHY, field_texts
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.spectra.spectrum import Array

_GROUPED_BY = ("polarity", "adduct", "collision_energy")
COLUMNS = ["name", "inchikey", "rt_s", "ri", "peak_mz", "fields", *_GROUPED_BY]
UNSTATED = "(not stated)"


def _stated(records: pa.Table, column: str) -> Array:
    return np.array(records[column].is_valid().to_pylist(), bool)


def coverage(records: pa.Table) -> pa.Table:
    """A row for the whole, and one for each value. `share` and the `with_` columns are of compounds."""
    compound = compound_keys(records)
    having = {
        "compounds": np.ones(len(records), bool),
        "with_spectrum": np.array(pc.list_value_length(records["peak_mz"]).fill_null(0).to_pylist()) > 0,
        "with_retention": _stated(records, "rt_s") | _stated(records, "ri"),
        "with_structure": _stated(records, "inchikey"),
    }
    groupings = {"all": ["all"] * len(records)} | {
        column: records[column].to_pylist() for column in _GROUPED_BY
    }
    if any(chromatographies := field_texts(records, CHROMATOGRAPHY)):
        groupings[CHROMATOGRAPHY] = chromatographies
    total = len(np.unique(compound))
    rows = []
    for by, texts in groupings.items() if total else ():
        values, group = np.unique([text or UNSTATED for text in texts], return_inverse=True)
        counts = {
            name: np.bincount(np.unique((group * total + compound)[has]) // total, minlength=len(values))
            for name, has in having.items()
        }
        counts |= {"records": np.bincount(group), "share": np.round(counts["compounds"] / total, 3)}
        rows += [
            {"by": by, "value": str(values[at])}
            | {name: column[at].item() for name, column in counts.items()}
            for at in np.argsort(-counts["compounds"], kind="stable")
        ]
    kinds = dict.fromkeys(("with_spectrum", "with_retention", "with_structure"), INT)
    return table_of(rows, by=TEXT, value=TEXT, records=INT, compounds=INT, share=FLOAT, **kinds)
