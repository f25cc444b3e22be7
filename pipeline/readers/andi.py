"""ANDI-MS (ASTM E2077) netCDF."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import CHUNK_BYTES, open_bytes
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.run import Run, Scan

_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "ms": 0.001, "millisecond": 0.001}


def _text(holder: Any, attribute: str) -> str:
    value = getattr(holder, attribute, b"")
    return value.decode("latin-1").strip("\0 ").lower() if isinstance(value, bytes) else ""


def _number(holder: Any, attribute: str) -> float:
    """0 where there is none."""
    values = np.ravel(getattr(holder, attribute, 0))
    return float(values[0]) if len(values) else 0.0


def _scaled(variable: Any) -> Array:
    factor, offset = _number(variable, "scale_factor"), _number(variable, "add_offset")
    return np.asarray(
        variable.data if factor in (0, 1) and not offset else variable.data * np.float64(factor or 1) + offset
    )


def _require_lists(path: Path, variables: Any, names: Sequence[str]) -> None:
    """They must be lists of numbers, all of one length."""
    for name in names:
        values = variables[name].data
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise InputError(f"{path.name}: the netCDF file is damaged: {name} is not a list of numbers")
        if len(values) != len(variables[names[0]].data):
            raise InputError(f"{path.name}: the file is cut off: {name} and {names[0]} differ in length")


def read_andi(path: Path) -> Run:
    from scipy.io import netcdf_file

    content = io.BytesIO()
    with open_bytes(path) as stream:
        content.writelines(iter(lambda: stream.read(CHUNK_BYTES), b""))
    content.seek(0)
    try:
        file = netcdf_file(content, mmap=False)
    except (ValueError, TypeError, IndexError, KeyError, OverflowError, MemoryError) as error:
        raise InputError(f"{path.name}: the netCDF file is cut off or damaged ({error})") from None
    with file:
        variables = file.variables
        needed = ("mass_values", "intensity_values", "scan_acquisition_time", "scan_index")
        if missing := [name for name in needed if name not in variables]:
            raise InputError(
                f"{path.name}: holds no mass spectra (it has no {missing[0]}); it may be a chromatogram"
            )
        _require_lists(path, variables, needed[:2])
        _require_lists(path, variables, [*needed[2:], *{"point_count"} & set(variables)])
        try:
            mz, intensity, times, starts = (_scaled(variables[name]) for name in needed)
        except ValueError:
            raise InputError(
                f"{path.name}: the netCDF file is damaged: a scale or offset is not a number"
            ) from None
        unit = _text(variables["scan_acquisition_time"], "units")
        if (seconds := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))) is None:
            raise InputError(f'{path.name}: its times have the unknown unit "{unit}"')
        starts = starts.astype(np.int64)
        present = starts >= 0  # a negative index marks a missing scan
        counts = np.zeros(len(starts), np.int64)
        counts[present] = np.diff(starts[present], append=len(mz))
        if "point_count" in variables:  # tools that crop a file may leave the old, larger counts
            counts = np.minimum(counts, variables["point_count"].data.astype(np.int64))
        if starts.max(initial=0) > len(mz):
            raise InputError(f"{path.name}: the file is cut off: its scans point past its last value")
        polarity = {"pos": 1, "neg": -1}.get(_text(file, "test_ionization_polarity")[:3], 0)
        centroided, source = "centroid" in _text(file, "experiment_type"), _text(file, "test_ionization_mode")
    builder = RunBuilder(
        path.name, True if source.startswith("electron ") else False if "spray" in source else None
    )
    for number, (start, count, time) in enumerate(
        zip(starts.tolist(), counts.tolist(), times.tolist(), strict=True), 1
    ):
        points = slice(start, start + max(count, 0))
        scan = Scan(f"scan={number}", time * seconds if time >= 0 else np.nan, 1, polarity, centroided)
        builder.add(scan, mz[points], intensity[points])
    if not present.all():
        builder.note(f"{np.count_nonzero(~present)} scans are missing, and are kept as empty")
    return builder.finish()
