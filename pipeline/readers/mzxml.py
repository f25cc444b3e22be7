"""mzXML 2 and 3."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.filter_string import apply_filter, set_ranges
from mzlore.pipeline.readers.run import Isolation, Run, Scan
from mzlore.pipeline.readers.xml_stream import elements, unpack

_DURATION = re.compile(r"PT?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")


def _seconds(text: str | None) -> float:
    if not text:
        return math.nan
    if not (duration := _DURATION.fullmatch(text.strip())):
        raise ValueError(f'its time "{text}" has an unknown unit')
    return sum(float(part or 0) * unit for part, unit in zip(duration.groups(), (3600, 60, 1), strict=True))


def _setting(element: Any, name: str) -> float:
    """A number that a run can do without, so text in its place is no error."""
    try:
        return float(element.get(name) or math.nan)
    except ValueError:
        return math.nan


def _isolation(precursor: Any) -> Isolation:
    mz, width = float(precursor.text or math.nan), float(precursor.get("windowWideness") or 0)
    return Isolation(mz, mz, mz - width / 2, mz + width / 2) if width > 0 else Isolation(mz, mz)


def _read_settings(scan: Scan, element: Any) -> None:
    scan.isolations = tuple(dict.fromkeys(map(_isolation, element.iterchildren("{*}precursorMz"))))
    scan.sim = element.get("scanType", "").lower() in ("sim", "zoom")
    scan.energy = abs(_setting(element, "collisionEnergy"))
    scan.faims_v = _setting(element, "compensationVoltage")
    if (low := _setting(element, "startMz")) < (high := _setting(element, "endMz")):
        set_ranges(scan, ((low, high),))
    if text := element.get("filterLine"):
        apply_filter(scan, text)


def _add_scan(element: Any, builder: RunBuilder, centroided: bool) -> None:
    level = int(element.get("msLevel", 1))
    if level not in (1, 2):
        builder.skipped[f"MS{level}" if level else "non-MS"] += 1
        return
    scan = Scan(f"scan={element.get('num')}", _seconds(element.get("retentionTime")), level)
    scan.polarity = {"+": 1, "-": -1}.get(element.get("polarity"), 0)
    scan.centroided = element.get("centroided", str(int(centroided))) in ("1", "true")
    scan.lock_mass = element.get("scanType", "").lower() == "calibration"
    _read_settings(scan, element)
    arrays = {"m/z": np.empty(0), "intensity": np.empty(0)}
    for peaks in element.iterchildren("{*}peaks") if element.get("peaksCount") != "0" else ():
        data = unpack(peaks.text, peaks.get("compressionType") == "zlib")
        values = np.frombuffer(data, ">f8" if peaks.get("precision") == "64" else ">f4")
        content = peaks.get("contentType", "m/z-int")
        arrays |= (
            {"m/z": values[::2], "intensity": values[1::2]} if content == "m/z-int" else {content: values}
        )
    builder.add(scan, arrays["m/z"], arrays["intensity"])


def read_mzxml(path: Path) -> Run:
    builder, centroided = RunBuilder(path.name), False
    for tag, element in elements(path, "dataProcessing", "msIonisation", "scan"):
        if tag == "dataProcessing":
            centroided |= element.get("centroided") == "1"
        elif tag == "msIonisation":
            source = element.get("value", "").lower()
            if source in ("ei", "esi") or "electro" in source:
                builder.electron_ionisation = source == "ei" or source.startswith("electron ")
        else:
            try:
                _add_scan(element, builder, centroided)
            except ValueError as error:
                raise InputError(f"{path.name}: scan {element.get('num')}: {error}") from None
    return builder.finish()
