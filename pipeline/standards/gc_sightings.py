"""Give GC runs their ladders, and then look for the standards in them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_fiehn, as_kovats, interpolate
from mzlore.kb.errors import log
from mzlore.kb.methods.method import Method
from mzlore.kb.store import Store
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import Sample
from mzlore.pipeline.alignment.calibration import calibrate
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.quant.heights import StoredRun
from mzlore.pipeline.standards.gc import GcRun
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import Survey
from mzlore.pipeline.standards.verdicts import window_of


def _timed_by_index(standard: Standard, ladder: Ladder | None) -> Standard:
    if standard.is_timed or not standard.ri or not ladder:
        return standard
    ri = (as_fiehn if ladder.ri[0] >= LEAST_FIEHN else as_kovats)(np.array([standard.ri]))
    return replace(standard, rt_s=float(interpolate(ri, ladder.ri, ladder.rt_s)[0]))


def sight_derivatives(
    store: Store,
    surveys: Sequence[Survey],
    standards: Sequence[Standard],
    method: Method,
    markers: Sequence[tuple[float, float]],
    marker_runs: Collection[str],
) -> list[Standard]:
    """Fill in the surveys' sightings. Returns the standards, with a time for each expected index."""
    runs = []
    for survey in surveys:
        sample = Sample(survey.name)
        sample = replace(sample, type="markers") if survey.name in marker_runs else sample
        record = RunRecord(survey.key, survey.name, survey.file_hash, {}, "done", {})
        runs.append(StoredRun(sample, record, store.storage.files, survey.peaks))
    ladders = calibrate(runs, method, markers)[0]
    if not any(ladders) and any(standard.ri and not standard.is_timed for standard in standards):
        log.warning("without a ladder, the sheet's retention indices cannot be used")
    timed = []
    for standard in standards:
        own = (ladder for run, ladder in zip(surveys, ladders, strict=True) if standard.may_be_in(run.key))
        timed.append(_timed_by_index(standard, next(own, None)))
    for survey, ladder in zip(surveys, ladders, strict=True):
        listed = [at for at, one in enumerate(timed) if one.may_be_in(survey.key) and not survey.is_blank]
        run = GcRun(survey, ladder, method, len(listed))
        for number in listed:
            survey.sightings += run.sightings(number, timed[number], window_of(timed[number], method))
    return timed
