"""Thermo's one-line account of a scan, such as `FTMS + p ESI sid=30.00 cv=-45.00 Full ms [70.00-700.00]`."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from mzlore.pipeline.readers.run import Scan

ION_TRAP, ORBITRAP = "ITMS", "FTMS"
# Other words, like `lock`, come and go within one experiment.
_SETTINGS = {ION_TRAP, ORBITRAP, "ASTMS", "TOFMS", "Q1MS", "Q3MS", "ESI", "NSI", "APCI", "APPI", "EI", "CI"}
_NUMBER = r"\d+(?:\.\d+)?"


class Filter(NamedTuple):
    """`reactions` has each precursor with its energy."""

    label: str
    sim: bool
    faims_v: float
    source_energy: float
    reactions: tuple[tuple[float, float], ...]
    ranges: tuple[tuple[float, float], ...]


def _value(key: str, text: str) -> float:
    return float(stated[1]) if (stated := re.search(rf"\b{key}=(-?{_NUMBER})", text)) else math.nan


def _pairs(between: str, text: str) -> tuple[tuple[float, float], ...]:
    return tuple((float(a), float(b)) for a, b in re.findall(rf"({_NUMBER}){between}({_NUMBER})", text))


@lru_cache(maxsize=1024)
def parse_filter(text: str) -> Filter:
    head, _, ranges = text[:1000].partition("[")
    words = head.split()
    return Filter(
        " ".join(word for word in words if word in _SETTINGS),
        "SIM" in words or "Z" in words,
        _value("cv", head),
        _value("sid", head),
        _pairs("@[a-z]+", head),
        _pairs("-", ranges),
    )


def set_ranges(scan: Scan, ranges: tuple[tuple[float, float], ...]) -> None:
    """A scan of several mass ranges spans them all, and is told from others by its label."""
    if ranges:
        scan.scan_low, scan.scan_high = min(low for low, _ in ranges), max(high for _, high in ranges)
    if len(ranges) > 1:
        scan.label = f"{scan.label} in {','.join(f'{low:.0f}-{high:.0f}' for low, high in ranges)}".strip()


def apply_filter(scan: Scan, text: str) -> None:
    """Fill in what the file has not said of a scan in other ways."""
    stated = parse_filter(text)
    scan.label, scan.sim = f"{stated.label} {scan.label}".strip(), scan.sim or stated.sim
    if math.isnan(scan.scan_low):
        set_ranges(scan, stated.ranges)
    if math.isnan(scan.faims_v):
        scan.faims_v = stated.faims_v
    if not math.isfinite(scan.energy) and stated.reactions:
        scan.energy = stated.reactions[-1][1]
    if scan.ms_level == 1 and stated.source_energy > 0 and not scan.energy > stated.source_energy:
        scan.energy = stated.source_energy
