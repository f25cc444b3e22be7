"""One scan of a raw file, fetched by its ID."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.spectra.spectrum import Spectrum


@dataclass(frozen=True, slots=True)
class RawScan:
    """`spectrum` has the points, the polarity and the stated precursor. What the file does not say is None."""

    native_id: str
    ms_level: int
    rt_s: float | None
    collision_energy: float | None
    spectrum: Spectrum


def _stated(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _from_mzml(path: Path, wanted: str) -> list[RawScan]:
    from mzlore.pipeline.readers.with_pymzml import scans_with_id

    matches = []
    for scan, mz, intensity in scans_with_id(path, wanted):
        precursor = _stated(scan.isolations[0].selected_mz) if scan.isolations and scan.ms_level > 1 else None
        spectrum = Spectrum(mz, np.maximum(intensity, 0), precursor, scan.polarity)
        matches.append(
            RawScan(scan.native_id, scan.ms_level, _stated(scan.rt_s), _stated(scan.energy), spectrum)
        )
    return matches


def _from_whole_run(path: Path, wanted: str) -> list[RawScan]:
    from mzlore.pipeline.readers import read_run
    from mzlore.pipeline.readers.with_pymzml import answers_to

    run, matches = read_run(path), []
    for at, native_id in enumerate(run.native_id):
        if answers_to(native_id, wanted):
            points = run.spectra(np.array([at]))
            precursor = next(map(_stated, run.isolations_of(np.array([at])).selected_mz), None)
            spectrum = Spectrum(points.mz, points.intensity, precursor, int(run.polarity[at]))
            facts = int(run.ms_level[at]), _stated(run.rt_s[at]), _stated(run.energy[at])
            matches.append(RawScan(native_id, *facts, spectrum))
    return matches


def read_scan(run: FilePath, scan_id: str | int) -> RawScan:
    """One scan, by its whole native ID, or by its scan number if no other scan has that number.

    An mzML scan comes through pymzml as the file has it, profile or not. Other formats give centroids.
    """
    from mzlore.pipeline.readers.detection import format_of

    path, wanted = Path(run), str(scan_id).strip()
    matches = (_from_mzml if format_of(path) == "mzml" else _from_whole_run)(path, wanted)
    if not matches:
        raise NotFoundError(f'{path.name}: has no scan "{wanted}"; give its whole ID or its scan number')
    if len(matches) > 1:
        raise InputError(
            f"{path.name}: {len(matches)} scans have the number {wanted}; "
            f'give a whole ID, such as "{matches[0].native_id}" or "{matches[1].native_id}"'
        )
    return matches[0]
