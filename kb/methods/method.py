"""A method: one instrument set-up with its parameters. docs/methods.md explains each one."""

import tomllib
from importlib.resources import files
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from sqlalchemy import func, select, update

from mzlore.kb.errors import InputError, NotFoundError, not_found
from mzlore.kb.formats.columns import INT, TEXT, table_of
from mzlore.kb.formats.text import decoded
from mzlore.kb.spectra import Tolerance
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import methods, studies
from mzlore.kb.storage.provenance import record_event, require_name

if TYPE_CHECKING:
    from mzlore.kb.store import Store

Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Smoother = Literal["linear-weighted", "moving-average", "savitzky-golay", "binomial"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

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

    def run_parameters(self) -> dict[str, Any]:
        """What the processing of one run depends on."""
        return self.model_dump(
            mode="json",
            include={"kind", "ms1_tolerance", "ms2_tolerance", "peaks", "acquisition", "deconvolution"},
        )


def _presets() -> dict[str, Any]:
    folder = files("mzlore.libraries").joinpath("methods")
    return {file.name[:-5]: file for file in folder.iterdir() if file.name.endswith(".toml")}


def _validated(values: dict[str, Any], source: str) -> Method:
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
    return _validated({"name": name, **tomllib.loads(_presets()[name].read_text())}, name)


class Methods:
    """`Store.methods`."""

    def __init__(self, store: "Store") -> None:
        self._store = store

    def get(self, method: str | PathLike[str]) -> Method:
        """A TOML file that extends a method, a method in the store, or a preset."""
        if Path(method).suffix.lower() == ".toml":
            return self._from_file(Path(method))
        with self._store._read() as db:
            stored = {row.name: row.parameters for row in db.execute(select(methods))}
        if (name := str(method)) in stored:
            return _validated(stored[name], f'method "{name}"')
        if name in _presets():
            return preset(name)
        raise not_found("method", name, {*stored, *_presets()})

    def _from_file(self, path: Path) -> Method:
        try:
            own = tomllib.loads("".join(decoded(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name}: not valid TOML: {error}") from None
        base = own.pop("extends", None)
        if not isinstance(base, str) or base.lower().endswith(".toml"):
            raise InputError(
                f'{path.name}: start it with a line such as extends = "lc"; the presets are {", ".join(sorted(_presets()))}'
            )
        try:
            values = self.get(base).model_dump(mode="json") | {"name": path.stem}
        except NotFoundError as error:
            raise NotFoundError(f"{path.name}: extends {error}") from None
        for key, value in own.items():
            section = isinstance(value, dict) and isinstance(values.get(key), dict) and "tolerance" not in key
            values[key] = values[key] | value if section else value
        return _validated(values, path.name)

    def list(self) -> pa.Table:
        """The store's methods with their study counts, and the presets that are not yet in use."""
        count = select(func.count()).where(studies.c.method_id == methods.c.id).scalar_subquery()
        with self._store._read() as db:
            used = {
                row.name: row.parameters | {"studies": row.n}
                for row in db.execute(select(methods, count.label("n")))
            }
        rows = {name: preset(name).model_dump() | {"studies": 0} for name in _presets()} | used
        return table_of(
            [rows[name] for name in sorted(rows)], name=TEXT, kind=TEXT, studies=INT, description=TEXT
        )

    def _save(self, method: Method) -> int:
        """Record a method, or its new parameters. Its kind is fixed, because bins belong to it."""
        parameters = method.model_dump(mode="json")
        with self._store._write() as db:
            held = db.execute(
                select(methods).where(methods.c.name == require_name("method", method.name))
            ).first()
            if held is None:
                record_event(db, "method", method.name, parameters=parameters)
                return insert_row(db, methods, name=method.name, parameters=parameters)
            before = _validated(held.parameters, f'method "{method.name}"')
            if before.kind != method.kind:
                raise InputError(
                    f'method "{method.name}" is a {before.kind} method in this store; choose another name'
                )
            if before != method:
                record_event(db, "method", method.name, parameters=parameters)
                db.execute(update(methods).where(methods.c.id == held.id).values(parameters=parameters))
            return int(held.id)
