"""Inclusion lists in the layouts that instrument software imports."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.table_writer import write_table

PLAIN = "plain"
AGILENT_PPM, AGILENT_WIDTH = 20, "Narrow (~1.3 m/z)"


@dataclass(frozen=True, slots=True)
class _Entry:
    bin: int
    mz: float
    charge: int
    polarity: str | None
    start_s: float
    end_s: float


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.2f}"


def _q_exactive(entry: _Entry) -> list[object]:
    if not entry.polarity:
        raise InputError(f"bin {entry.bin} has no polarity, which this layout needs; give --polarity")
    window = _minutes(entry.start_s), _minutes(entry.end_s)
    return [
        f"{entry.mz:.5f}",
        "",
        "",
        "",
        entry.charge,
        entry.polarity.title(),
        *window,
        "",
        "",
        "",
        f"bin {entry.bin}",
    ]


def _exploris(entry: _Entry) -> list[object]:
    return [
        f"bin {entry.bin}",
        "",
        "",
        f"{entry.mz:.5f}",
        entry.charge,
        _minutes(entry.start_s),
        _minutes(entry.end_s),
    ]


def _agilent_window(entry: _Entry) -> list[str]:
    """The middle and the whole width."""
    return [_minutes((entry.start_s + entry.end_s) / 2), _minutes(entry.end_s - entry.start_s), AGILENT_WIDTH]


def _agilent_preferred(entry: _Entry) -> list[object]:
    return ["True", f"{entry.mz:.5f}", AGILENT_PPM, entry.charge, "Preferred", *_agilent_window(entry), ""]


def _agilent_targeted(entry: _Entry) -> list[object]:
    return ["True", f"{entry.mz:.5f}", entry.charge, *_agilent_window(entry), "", ""]


@dataclass(frozen=True, slots=True)
class _Layout:
    header: str
    cells: Callable[[_Entry], list[object]]
    title: str | None = None


LAYOUTS = {
    "thermo": _Layout(
        "Mass [m/z],Formula [M],Formula type,Species,CS [z],Polarity,Start [min],End [min],(N)CE,(N)CE type,"
        "MSX ID,Comment",
        _q_exactive,
    ),
    "thermo-exploris": _Layout("Compound,Formula,Adduct,m/z,z,t start (min),t stop (min)", _exploris),
    "agilent": _Layout(
        "On,Prec. m/z,Delta m/z (ppm),Z,Prec. Type,Ret. Time (min),Delta Ret. Time (min),Iso. Width,Collision Energy",
        _agilent_preferred,
        "AutoPreferredExcludeMSMSTable",
    ),
    "agilent-targeted": _Layout(
        "On,Prec. m/z,Z,Ret. Time (min),Delta Ret. Time (min),Iso. Width,Collision Energy,Acquisition Time (ms/spec)",
        _agilent_targeted,
        "TargetedMSMSTable",
    ),
}


def write_inclusion_list(targets: pa.Table, path: Path, layout: str) -> None:
    """The plain layout is the table itself. The others are in order of time, and leave the energy to the method."""
    if layout == PLAIN:
        write_table(targets, path)
        return
    if layout not in LAYOUTS:
        raise InputError(f'no layout "{layout}"; choose from {", ".join((PLAIN, *LAYOUTS))}')
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path.name}: instrument software reads this layout from a .csv file")
    chosen, header = LAYOUTS[layout], LAYOUTS[layout].header.split(",")
    columns = [field.name for field in fields(_Entry)]
    entries = [_Entry(**row) for row in targets.sort_by("start_s").select(columns).to_pylist()]
    if "Polarity" not in header and len({entry.polarity for entry in entries} - {None}) > 1:
        raise InputError(
            f"the {layout} layout holds one polarity, and the list has both; choose with --polarity"
        )
    if not entries:
        log.warning("the list is empty")
    title = [[chosen.title, *[""] * (len(header) - 1)]] if chosen.title else []
    with user_file(path) as scratch, scratch.open("w", encoding="ascii", newline="") as out:
        csv.writer(out).writerows([*title, header, *map(chosen.cells, entries)])
