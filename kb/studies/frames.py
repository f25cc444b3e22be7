"""A study from data frames shaped like `Studies.features` and `Studies.samples`."""

from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.interop import frame_rows
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.samples import Sample, samples_from

_KEPT = ("mz", "rt_s", "ri", "polarity", "adduct", "charge", "isotope", "source_id")


def _feature(row: dict[str, Any]) -> dict[str, Any]:
    feature = {key: row.get(key) for key in _KEPT}
    trusted = row if row.get("evidence") != "mass" else {}
    feature["source_name"] = trusted.get("name") or row.get("source_name")
    feature["source_inchikey"] = trusted.get("inchikey")
    if feature["source_id"] is not None:
        feature["source_id"] = str(feature["source_id"])
    if row.get("peak_mz") is not None:
        feature["spectrum"] = Spectrum(row["peak_mz"], row.get("peak_intensity", ()))
    return feature


def study_parts(features: Any, samples: Any) -> tuple[list[Sample], list[dict[str, Any]], Array]:
    """The arguments of `Studies.add`. A missing height counts as absent."""
    if "sample" not in samples.columns or "mz" not in features.columns:
        raise InputError('the samples need a column "sample", and the features a column "mz"')
    described = samples_from(
        [
            (str(row.pop("sample")), {key: str(fact) for key, fact in row.items() if fact is not None})
            for row in frame_rows(samples)
        ]
    )
    titles = set(map(str, features.columns))
    columns = [f"{s.name} (sample)" if f"{s.name} (sample)" in titles else s.name for s in described]
    if lacking := [name for name in columns if name not in titles]:
        raise InputError(f'the features have no column for the sample "{lacking[0]}"')
    rows = frame_rows(features)
    try:
        heights = np.array([[row[name] or 0 for name in columns] for row in rows], np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"heights must be numbers: {error}") from None
    return described, [_feature(row) for row in rows], heights
