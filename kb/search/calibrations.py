"""Models that `threshold calibrate` fitted to a library, and stored."""

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import log
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.odds import COLUMNS, Model, shipped_model
from mzlore.kb.storage.analyses import analyses_of
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Version

ANALYSIS = "calibration"


def weights_table(model: Model | None) -> pa.Table:
    """A model as it is stored. No rows stand for the shipped one."""
    weights = model.weights if model else np.empty((0, len(COLUMNS)))
    return pa.table(dict(zip(COLUMNS, weights.T, strict=True)))


def model_for(storage: Storage, version: Version, kind: Kind) -> Model:
    """The model that was last fitted to this library, or else the shipped one."""
    rows = [row for row in analyses_of(storage, ANALYSIS, version.name) if row.detail["spectra"] == kind]
    if not rows or not len(stored := storage.files.get(rows[-1].file)):
        return shipped_model(kind)
    if tuple(stored.column_names) != COLUMNS:
        log.warning(f"the calibration of {version.name} is of another model; run threshold calibrate again")
        return shipped_model(kind)
    log.info(f"probabilities use the calibration on {rows[-1].detail['library']}")
    return Model(np.column_stack([column.to_numpy() for column in stored.columns]))
