"""Thermo `.raw` files, through opentfraw."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mzlore.kb.errors import InputError
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.filter_string import ION_TRAP, apply_filter, parse_filter
from mzlore.pipeline.readers.run import Isolation, Run, Scan

SIGNATURE = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
CONVERT = "convert it to mzML with ThermoRawFileParser or msconvert"
_SOURCES = {"EI": True, "ESI": False, "NSI": False}


def _isolations(stated: Mapping[str, Any], text: str) -> tuple[Isolation, ...]:
    """Only the filter string lists every precursor of a multiplexed scan."""
    half = (stated["isolation_width"] or math.nan) / 2
    target = stated["isolation_target_mz"] or stated["precursor_mz"] or math.nan
    pairs = [(stated["precursor_mz"] or target, target)]
    if "msx" in text.split():
        pairs = [(mz, mz) for mz in dict(parse_filter(text).reactions)] or pairs
    return tuple(Isolation(selected, centre, centre - half, centre + half) for selected, centre in pairs)


def _scan(stated: Mapping[str, Any]) -> Scan:
    native_id = f"controllerType=0 controllerNumber=1 scan={stated['scan_number']}"
    polarity = {"+": 1, "-": -1}.get(stated["polarity"], 0)
    scan = Scan(native_id, stated["retention_time"] * 60, stated["ms_level"], polarity, centroided=True)
    scan.energy = stated["collision_energy"] or math.nan
    scan.faims_v = math.nan if stated["faims_cv"] is None else stated["faims_cv"]
    text = stated["filter_string"] or ""
    if scan.ms_level == 2:
        scan.isolations = _isolations(stated, text)
    apply_filter(scan, text)
    if math.isnan(scan.scan_low):
        scan.scan_low, scan.scan_high = stated["low_mz"], stated["high_mz"]
    return scan


def _read(raw: Any, builder: RunBuilder) -> None:
    """opentfraw gives some scans no points and no error: above all, those of ion traps."""
    trap_scans = trap_points = 0
    for number in range(raw.first_scan, raw.last_scan + 1):
        stated = raw.scan(number)
        if stated["ms_level"] not in (1, 2):
            builder.skipped[f"MS{stated['ms_level']}"] += 1
            continue
        scan = _scan(stated)
        in_trap = ION_TRAP in (stated["analyzer"], *scan.label.split())
        if stated["total_ion_current"] > 0 and not len(stated["mz"]):
            kind = "ion-trap scan" if in_trap else "scan"
            raise InputError(f"{builder.name}: {kind} {number} has signal, but is read as empty; {CONVERT}")
        trap_scans, trap_points = trap_scans + in_trap, trap_points + in_trap * len(stated["mz"])
        for source in _SOURCES.keys() & scan.label.split():
            builder.electron_ionisation = _SOURCES[source]
        builder.add(scan, stated["mz"], stated["intensity"])
    if trap_scans and not trap_points:
        raise InputError(f"{builder.name}: all its {trap_scans} ion-trap scans are read as empty; {CONVERT}")


def read_thermo(path: Path) -> Run:
    try:
        import opentfraw
    except ImportError:
        raise InputError(
            f'{path.name}: Thermo files need `pip install "mzlore[thermo]"`; or {CONVERT}'
        ) from None
    builder = RunBuilder(path.name)
    try:
        _read(opentfraw.RawFile(str(path)), builder)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path.name}: the file is cut off, damaged or of an unknown version ({error}); {CONVERT}"
        ) from None
    return builder.finish()
