"""A study's confident hits in a library, as standards by which to calibrate its retention."""

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import LEAST_FIEHN
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import floats, integers
from mzlore.kb.library.calibrating import WORDS, Landmark, Landmarks
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.naming.hits import library_hits
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.results import Result

LEAST_SPECTRUM_SCORE = 0.7
LEAST_MARGIN = 0.05  # in spectral score, over any rival that elutes elsewhere
ELSEWHERE = 0.03  # of the range of retention
LEAST_HITS = 5


def _unrivalled(owner: Array, score: Array, place: Array) -> Array:
    """Each owner's best hit, unless another of its hits is nearly as good and lies elsewhere."""
    best = best_of_each(owner, score)
    leader = best[np.searchsorted(owner[best], owner)]
    elsewhere = np.abs(place - place[leader]) > ELSEWHERE * (np.ptp(place) if len(place) else 0)
    return np.setdiff1d(best, leader[elsewhere & (score > score[leader] - LEAST_MARGIN)])


def _column(result: Result, features: pa.Table, records: pa.Table, indices: bool) -> str:
    """Indices are moved where both sides have them on one scale, and else times."""
    ours, theirs = (floats(table.filter(table["ri"].is_valid()), "ri") for table in (features, records))
    one_scale = (
        len(ours) and len(theirs) and (np.median(ours) >= LEAST_FIEHN) == (np.median(theirs) >= LEAST_FIEHN)
    )
    column = "ri" if indices or one_scale else "rt_s"
    for table, whose in ((features, str(result)), (records, "the library")):
        if table[column].null_count == len(table):
            raise InputError(f"{whose} has no {WORDS[column]} to calibrate with")
    return column


def study_landmarks(result: Result, library: str, records: pa.Table, indices: bool) -> Landmarks:
    """Hits by spectrum alone, where the feature fits one compound and the compound one feature."""
    features = result.features()
    column = _column(result, features, records, indices)
    untimed = result.method.identification.model_copy(update={"retention": "off"})
    method = result.method.model_copy(update={"identification": untimed})
    hits = library_hits(features, library, records, method, None, None).table
    hits = hits.filter(
        pa.array([evidence == "spectrum" for evidence in hits["evidence"].to_pylist()], pa.bool_())
    )
    feature = integers(hits, "feature") - 1
    record = np.searchsorted(integers(records, "id"), integers(hits, "record"))
    old = floats(records, column)[record]
    measured = floats(features, column)[feature]
    score = floats(hits, "spectrum_score")
    rows = np.flatnonzero(~np.isnan(old + measured + score))
    rows = rows[_unrivalled(feature[rows], score[rows], old[rows])]
    rows = rows[_unrivalled(compound_keys(records)[record[rows]], score[rows], measured[rows])]
    rows = rows[score[rows] >= LEAST_SPECTRUM_SCORE]
    if len(rows) < LEAST_HITS:
        raise InputError(
            f"{result} has {len(rows)} clear spectral hits in {library}, and {LEAST_HITS} are needed; "
            "give a table with --standards"
        )
    points = [
        Landmark(hits["record"][at].as_py(), hits["name"][at].as_py(), float(old[at]), float(measured[at]))
        for at in rows.tolist()
    ]
    return Landmarks(column, str(result), points)
