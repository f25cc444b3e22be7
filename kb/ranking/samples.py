"""One study's heights sample by sample, for what its totals cannot tell: scatter, and resampling."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.bins.rollup import Strata
from mzlore.kb.ranking.ions import Ions
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, select_results
from mzlore.kb.studies.table import State
from mzlore.kb.studies.tally import strata_of


@dataclass(frozen=True, slots=True, eq=False)
class SampleHeights:
    """Binned features by samples. `height` is scaled by internal standards, and includes filled gaps."""

    study: int
    ion: Array
    stratum: Array  # of each sample
    looked: Array
    detected: Array
    height: Array


def read_samples(storage: Storage, strata: Strata, ions: Ions, study: int) -> SampleHeights:
    with storage.read() as db:
        row = db.execute(select_results().where(results.c.id == int(strata.result_id[study]))).one()
    result = Result(storage, row)
    table = result.table()
    bin_ids = np.array([bin_id or 0 for bin_id in result.bins()], np.int64)
    binned = bin_ids > 0
    return SampleHeights(
        study=study,
        ion=ions.rows_of(bin_ids[binned]),
        stratum=strata.offsets[study] + strata_of(table.samples)[1],
        looked=table.state[binned] != State.NOT_LOOKED_FOR,
        detected=table.state[binned] == State.DETECTED,
        height=(np.nan_to_num(table.height[binned]) * result.scales()).astype(np.float32),
    )
