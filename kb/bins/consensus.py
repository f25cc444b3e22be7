"""A bin's place and spectrum: the mean of the first studies that have it."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, bindparam, update

from mzlore.kb.bins.signatures import Cells, Signatures, mean_spectrum
from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_kovats
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import bins

SETTLED_SUPPORT = 10  # a bin stops moving after this many studies


def averaged(old: Signatures, new: Signatures, method: Method) -> list[Cells]:
    """Row by row, the mean of two lists by their support, as columns of the catalogue."""
    share = new.support / (old.support + new.support)

    def mean(was: Array, now: Array) -> Array:
        return np.asarray(was + np.nan_to_num(now - was) * share)

    position = mean(old.position(method.kind), new.position(method.kind))
    is_gc = method.kind == "gc"
    index = np.where(old.ri >= LEAST_FIEHN, position, as_kovats(position)) if is_gc else old.ri
    columns = {
        "position": position,
        "mz": old.mz if is_gc else position,  # the quant ion stays
        "rt_s": mean(old.rt_s, new.rt_s),
        "ri": np.where(np.isnan(old.ri), np.nan, index),
        "level": np.where(np.isnan(old.level), new.level, mean(old.level, new.level)),
        "support": np.minimum(old.support + new.support, SETTLED_SUPPORT).astype(np.int64),
    }
    spacing_da = method.ms2_tolerance.half_width(500)
    spectra = [b""] * len(old)
    for at in np.flatnonzero(old.spectra.sizes + new.spectra.sizes).tolist():
        spectra[at] = mean_spectrum(old.spectra[at], new.spectra[at], share[at], spacing_da)
    values = {name: column.tolist() for name, column in columns.items()} | {"spectrum": spectra}
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def update_bins(db: Connection, ids: Sequence[int], rows: Sequence[Cells]) -> None:
    if rows:
        changes = [{**row, "of_bin": bin_id} for bin_id, row in zip(ids, rows, strict=True)]
        db.execute(update(bins).where(bins.c.id == bindparam("of_bin")), changes)
