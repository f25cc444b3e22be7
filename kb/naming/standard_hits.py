"""Level 1: a match in spectrum and retention to a standard that was measured with the study's own method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import as_kovats
from mzlore.kb.formats.columns import floats
from mzlore.kb.library.standards import measured_with
from mzlore.kb.methods.method import IdentificationParameters, Method
from mzlore.kb.search.msdial_lc import Candidates
from mzlore.kb.spectra.spectrum import Array

STANDARD = "standard"
STANDARD_COLUMNS = ["fields", "source"]
GC_SHARE = 0.5  # of the identification tolerances, which allow for another laboratory's column
Identify = Callable[[pa.Table, pa.Table, IdentificationParameters], Candidates]


def _on_time(features: pa.Table, records: pa.Table, pairs: Candidates, method: Method) -> Array:
    """By the record's own time or index, with no curve between them."""
    rules = method.identification
    gap_s = np.abs(floats(features, "rt_s")[pairs.feature] - floats(records, "rt_s")[pairs.record])
    if method.kind == "lc":
        return np.asarray(gap_s <= min(rules.rt_tolerance_s, method.bins.rt_tolerance_s))
    ours, theirs = (as_kovats(floats(table, "ri")) for table in (features, records))
    gap = np.abs(ours[pairs.feature] - theirs[pairs.record])
    by_time, by_index = gap_s <= GC_SHARE * rules.rt_tolerance_s, gap <= GC_SHARE * rules.ri_tolerance
    return np.asarray(by_index | (np.isnan(gap) & by_time))


def pairs_with_standards(
    identify: Identify,
    features: pa.Table,
    records: pa.Table,
    parameters: IdentificationParameters,
    method: Method,
) -> tuple[Candidates, Array]:
    """The pairs of feature and record, and which of them match a standard.

    A library that is mostly the method's standards need not prove that its times apply.
    """
    pairs, is_own = identify(features, records, parameters), measured_with(records, method.name)
    if not is_own.any() or parameters.retention == "off":
        return pairs, np.zeros(len(pairs.feature), bool)
    timed = ~np.isnan(floats(records, "rt_s")) | ~np.isnan(floats(records, "ri"))
    if pairs.retention is None and 2 * is_own.sum() > timed.sum():
        pairs = identify(features, records, parameters.model_copy(update={"retention": "on"}))
    matches = np.char.startswith(pairs.evidence, "spectrum") & ~pairs.far_off
    matches &= is_own[pairs.record] & _on_time(features, records, pairs, method)
    return replace(pairs, evidence=np.where(matches, "spectrum+retention", pairs.evidence)), matches
