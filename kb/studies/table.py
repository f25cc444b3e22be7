"""A study's table: features by samples."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, FLOATS, INT, TEXT, floats, integers, nullable, with_columns
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.energies import OTHER_SPECTRA
from mzlore.kb.studies.samples import Sample


class State(IntEnum):
    """What is known of one feature in one sample. Only the last two have a height."""

    NOT_LOOKED_FOR = 0
    ABSENT = 1
    GAP_FILLED = 2
    DETECTED = 3


# `mz` is the precursor in LC and the quant mass in GC. `peak_*` is the best spectrum, and `raw_*`
# the same before deconvolution. `sample` and `trace*` tell where it came from.
FEATURE_SCHEMA = pa.schema(
    {
        "feature": INT,
        **dict.fromkeys(("mz", "rt_s", "ri", "fwhm_s", "snr", "purity"), FLOAT),
        **dict.fromkeys(("polarity", "adduct"), TEXT),
        **dict.fromkeys(("charge", "isotope", "ion_group", "sample"), INT),
        **dict.fromkeys(("source_id", "source_name", "source_inchikey", "role"), TEXT),
        **dict.fromkeys(("isotopes", "peak_mz", "peak_intensity", "raw_mz", "raw_intensity"), FLOATS),
        **dict.fromkeys(("trace_rt_s", "trace"), FLOATS),
        **dict.fromkeys(("isotope_mz", "isotope_height"), FLOATS),  # M, M+1 and M+2 as measured
        **dict.fromkeys(("collision_energy", "precursor_purity"), FLOAT),
        "other_spectra": OTHER_SPECTRA,
    }
)
MEASURES = ("height", "area", "rt_s", "snr")


@dataclass(frozen=True, slots=True, eq=False)
class StudyTable:
    """Each matrix is features by samples. A measure is NaN where there is none."""

    samples: list[Sample]
    features: pa.Table
    state: Array
    height: Array
    area: Array
    rt_s: Array
    snr: Array

    @classmethod
    def blank(cls, samples: list[Sample], features: pa.Table, state: State = State.ABSENT) -> "StudyTable":
        shape = len(features), len(samples)
        return cls(
            samples,
            features,
            np.full(shape, state, np.int8),
            *(np.full(shape, np.nan, np.float32) for _ in MEASURES),
        )

    @classmethod
    def of_heights(cls, samples: list[Sample], features: pa.Table, height: Array) -> "StudyTable":
        """A table that has only heights. Zero means absent, and NaN not looked for."""
        table = cls.blank(samples, features)
        table.state[height > 0], table.state[np.isnan(height)] = State.DETECTED, State.NOT_LOOKED_FOR
        table.height[height > 0] = height[height > 0]
        return table

    @classmethod
    def from_observations(
        cls, samples: list[Sample], features: pa.Table, observations: pa.Table
    ) -> "StudyTable":
        shape = len(features), len(samples)
        return cls(
            samples, features, *(np.array(observations[name]).reshape(shape) for name in ("state", *MEASURES))
        )

    def observations(self) -> pa.Table:
        """One row for each feature and sample, feature by feature."""
        count, width = self.state.shape
        return pa.table(
            {
                "feature": np.repeat(integers(self.features, "feature").astype(np.int32), width),
                "sample": np.tile(np.arange(width, dtype=np.int32), count),
                "state": self.state.ravel(),
                **{name: nullable(getattr(self, name).ravel()) for name in MEASURES},
            }
        )

    def select(self, rows: Array) -> "StudyTable":
        """Some of the features, numbered from 1 again."""
        features = with_columns(self.features.take(rows), feature=np.arange(1, len(rows) + 1))
        return replace(
            self, features=features, **{name: getattr(self, name)[rows] for name in ("state", *MEASURES)}
        )

    def forget(self, rows: Array, sample: int) -> None:
        self.state[rows, sample] = State.ABSENT
        for name in MEASURES:
            getattr(self, name)[rows, sample] = np.nan

    def of_type(self, *types: str) -> Array:
        return np.array([sample.type in types for sample in self.samples], bool)

    def column(self, name: str) -> Array:
        return floats(self.features, name)
