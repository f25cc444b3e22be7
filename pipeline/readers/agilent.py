"""Agilent ChemStation `.D` folders, through rainbow."""

import struct
from pathlib import Path

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.run import Run, Scan

MASS_STEP_DA = 0.05  # the format's own resolution; rainbow would round to whole masses


def read_agilent(folder: Path) -> Run:
    from rainbow.agilent.chemstation import parse_ms

    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".ms")
    if not files:
        raise InputError(
            f"{folder.name}: holds no DATA.MS file; convert MassHunter and Bruker folders with msconvert"
        )
    file = next((path for path in files if path.stem.lower() == "data"), files[0])
    try:
        parsed = parse_ms(str(file), display_precision=2, bin_width=MASS_STEP_DA)
    except (struct.error, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{folder.name}: {file.name} is cut off or damaged ({error})") from None
    if parsed is None:
        raise InputError(f"{folder.name}: {file.name} is not a ChemStation mass spectrum file")
    with file.open("rb") as opened:
        builder = RunBuilder(folder.name, b"GC" in opened.read(32) or None)
    for other in files:
        if other != file:
            builder.note(f"only {file.name} is read, and not {other.name}")
    for number, (minutes, row) in enumerate(zip(parsed.xlabels.tolist(), parsed.data, strict=True), 1):
        filled = np.flatnonzero(row)
        builder.add(
            Scan(f"scan={number}", minutes * 60, centroided=True), parsed.ylabels[filled], row[filled]
        )
    return builder.finish()
