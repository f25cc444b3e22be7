"""A method: one instrument set-up with its parameters. docs/methods.md explains each one."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from mzlore.kb.errors import InputError
from mzlore.kb.formats.details import Detail
from mzlore.kb.spectra import Tolerance

Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Smoother = Literal["linear-weighted", "moving-average", "savitzky-golay", "binomial"]


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _tolerance_as_number_or_text(cls, value: Any, info: Any) -> Any:
        if cls.model_fields[info.field_name].annotation is Tolerance and isinstance(value, int | float | str):
            return Tolerance.parse(str(value))
        return value

    @field_validator("*")
    @classmethod
    def _tolerance_has_width(cls, value: Any) -> Any:
        if isinstance(value, Tolerance) and value.half_width(1000) < 1e-4:
            raise ValueError("needs a width of at least 0.0001 Da or 0.1 ppm")
        return value


class PeakParameters(_Section):
    smoother: Smoother = "linear-weighted"
    smoothing_level: Annotated[int, Field(ge=1, le=50)] | None = None
    slice: Tolerance = Tolerance(da=0.1)
    min_points: Annotated[int, Field(ge=3)] = 4
    min_snr: Positive = 5
    min_height: NotNegative = 0
    exclude_mz: tuple[Positive, ...] = ()


class AcquisitionParameters(_Section):
    mode: Literal["auto", "ms1", "dda", "swath", "all-ion"] = "auto"
    windows: tuple[tuple[NotNegative, Positive], ...] = ()
    check: bool = True


class DeconvolutionParameters(_Section):
    sigma: Annotated[float, Field(ge=0.1, le=5)] = 0.5
    min_ions: Annotated[int, Field(ge=1)] = 4


class RetentionIndexParameters(_Section):
    scale: Literal["auto", "kovats", "fiehn", "none"] = "auto"
    markers: tuple[tuple[Positive, Positive], ...] = ()

    @field_validator("markers")
    @classmethod
    def _markers_rise(cls, markers: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if len(markers) == 1 or any(a[0] >= b[0] or a[1] >= b[1] for a, b in pairwise(markers)):
            raise ValueError("needs at least two [time, index] pairs that rise together")
        return markers


class TargetParameters(_Section):
    precursor_tolerance: Tolerance = Tolerance(da=0.005, ppm=12.5)
    fragment_tolerance: Tolerance = Tolerance(da=0.007, ppm=17.5)
    fragments: Annotated[int, Field(ge=2, le=50)] = 5
    ssm: Literal["squared-cosine", "cosine"] = "squared-cosine"
    min_correlations: Annotated[int, Field(ge=1, le=50)] = 2
    profile: Literal["apex", "whole-peak"] = "apex"


class AlignmentParameters(_Section):
    rt_tolerance_s: Positive = 6
    max_drift_s: NotNegative = 40
    rt_weight: Fraction = 0.5
    min_similarity: Fraction = 0.65
    reference: str | None = None
    min_detected_fraction: Fraction = 0
    min_sporadic_snr: NotNegative = 8
    require_in_all_qcs: bool = False
    fill_gaps: bool = True


class IdentificationParameters(_Section):
    precursor_tolerance: Tolerance = Tolerance(da=0.01)
    fragment_tolerance: Tolerance = Tolerance(da=0.025)
    retention: Literal["auto", "on", "off"] = "auto"
    rt_tolerance_s: Positive = 30
    ri_tolerance: Positive = 20
    intensity_power: Annotated[float, Field(gt=0, le=1)] = 0.5
    min_score: Fraction = 0.7
    min_spectral_score: Fraction = 0.5
    mass_only: bool = True


class BinParameters(_Section):
    rt_tolerance_s: Positive = 10
    max_drift_s: NotNegative = 90
    min_msms_similarity: Fraction = 0.25
    ri_window: Positive = 3000
    min_unique_ion: Fraction = 0.3
    similarity: tuple[Fraction, Fraction, Fraction] = (0.9, 0.82, 0.68)
    clean_snr: NotNegative = 50
    max_purity: Positive = 1.0
    standards: tuple[tuple[Positive, Positive], ...] = ()
    min_class_fraction: Fraction = 0.8
    min_snr: NotNegative = 5


class Method(_Section):
    """Resolved parameters. Get one from `Store.methods.get`."""

    name: str
    kind: Literal["lc", "gc"]
    description: str = ""
    ms1_tolerance: Tolerance
    ms2_tolerance: Tolerance
    peaks: PeakParameters = PeakParameters()
    acquisition: AcquisitionParameters = AcquisitionParameters()
    deconvolution: DeconvolutionParameters = DeconvolutionParameters()
    retention_index: RetentionIndexParameters = RetentionIndexParameters()
    target: TargetParameters = TargetParameters()
    alignment: AlignmentParameters = AlignmentParameters()
    identification: IdentificationParameters = IdentificationParameters()
    bins: BinParameters = BinParameters()

    @property
    def accurate_mass(self) -> bool:
        return self.ms1_tolerance.half_width(300) < 0.1

    def run_parameters(self) -> Detail:
        """What the processing of one run depends on."""
        return self.model_dump(
            mode="json",
            include={"kind", "ms1_tolerance", "ms2_tolerance", "peaks", "acquisition", "deconvolution"},
        )


def presets() -> dict[str, Traversable]:
    folder = files("mzlore.libraries").joinpath("methods")
    return {file.name[:-5]: file for file in folder.iterdir() if file.name.endswith(".toml")}


def validated(values: Mapping[str, object], source: str) -> Method:
    try:
        return Method.model_validate(values)
    except ValidationError as error:
        problems = [
            f"{'.'.join(map(str, problem['loc']))}: "
            + (
                "no such parameter"
                if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument")
                else problem["msg"]
            )
            for problem in error.errors()
        ]
        raise InputError(f"{source}: {'; '.join(problems)}") from None


def preset(name: str) -> Method:
    return validated({"name": name, **tomllib.loads(presets()[name].read_text("utf-8"))}, name)
