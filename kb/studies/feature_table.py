"""A result as users see it: a row for each feature, and a column for each sample."""

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, columns_of, nullable
from mzlore.kb.studies.annotation import SCORE_PARTS, names_of
from mzlore.kb.studies.compound_columns import compound_columns
from mzlore.kb.studies.quantification import Quantification, quantified
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import MEASURES, State


def with_sample_columns(front: dict[str, pa.Array], names: list[str], columns: list[pa.Array]) -> pa.Table:
    """A table that ends with a column for each sample; a sample's name never hides another column."""
    safe = [f"{name} (sample)" if name in front else name for name in names]
    return pa.table([*front.values(), *columns], names=[*front, *safe])


def feature_table(
    result: Result, value: str, annotation: int | None, details: bool, quantify: Quantification | None
) -> pa.Table:
    if value not in (*MEASURES, "state"):
        raise InputError(f'no value "{value}"; choose from {", ".join(MEASURES)}, state')
    named = columns_of(names_of(result, annotation))
    table, keep = quantified(result.table(), named["name"].to_pylist(), quantify)
    stored = columns_of(table.features)
    front = {"feature": stored["feature"], "bin": pa.array(result.bins(), INT)}
    front |= {name: stored[name] for name in ("mz", "rt_s", "ri")}
    front |= {
        name: named[name] for name in ("name", "inchikey", "score", "probability", "evidence", "candidate")
    }
    if result.row.detail.get("source"):
        front |= {name: stored[name] for name in ("source_name", "source_id")}
    if result.method.kind == "lc":
        front |= {name: stored[name] for name in ("polarity", "adduct", "isotope", "ion_group")}
    front |= compound_columns(result)
    if details:
        front["bin_probability"] = pa.array(result.assigned("probability"), FLOAT)
        front["other_bin"] = pa.array(result.assigned("rival"), INT)
        front |= {name: stored[name] for name in ("charge", "fwhm_s", "snr", "purity")}
        front |= {name: stored[name] for name in ("collision_energy", "precursor_purity")}
        front |= {
            name: named[name] for name in (*SCORE_PARTS, "rival", "margin", "doubt", "library", "record")
        }
    words = np.array([state.name.lower().replace("_", " ") for state in State])
    cells = words[table.state] if value == "state" else getattr(table, value)
    return with_sample_columns(
        front, [s.name for s in table.samples], [nullable(column) for column in cells.T]
    ).filter(keep)
