"""ANDI-MS (ASTM E2077) netCDF."""

import io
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


def _scaled(variable: Any) -> Array:
    factor, offset = (
        float(np.ravel(getattr(variable, name, 0))[0]) for name in ("scale_factor", "add_offset")
    )
    return np.asarray(
        variable.data if factor in (0, 1) and not offset else variable.data * np.float64(factor or 1) + offset
    )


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
        mz, intensity, times, starts = (_scaled(variables[name]) for name in needed)
        unit = _text(variables["scan_acquisition_time"], "units")
        if (seconds := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))) is None:
            raise InputError(f'{path.name}: its times have the unknown unit "{unit}"')
        starts = starts.astype(np.int64)
        present = starts >= 0  # a negative index marks a missing scan
        counts = np.zeros(len(starts), np.int64)
        counts[present] = np.diff(starts[present], append=len(mz))
        if "point_count" in variables:  # tools that crop a file may leave the old, larger counts
            counts = np.minimum(counts, variables["point_count"].data)
        if starts.max(initial=0) > len(mz) or len(mz) != len(intensity):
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
