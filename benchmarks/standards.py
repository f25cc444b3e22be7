"""`library build` on a simulated plate of 400 standards in mixes of 20, beside `process` on the same runs."""

import time
from collections import Counter

from benchmarks.harness import report, workspace
from mzlore.kb.store import Store
from mzlore.pipeline import build_library, process
from mzlore.pipeline.simulate.plates import FWHM_S, write_plate

with workspace() as folder:
    small, plate = write_plate(folder / "warm", 20), write_plate(folder / "plate", 400, seed=1)
    with Store(folder / "warm-store") as store:  # so that imports and kernels are in neither time
        build_library(store, small.runs, small.sheet, "plate", "lc")
        process(store, small.runs, "plate", "lc")
    with Store(folder / "built") as one, Store(folder / "processed") as other:
        start = time.process_time()
        rows = build_library(one, plate.runs, plate.sheet, "plate", "lc").table().to_pylist()
        build_s = time.process_time() - start
        process(other, plate.runs, "plate", "lc")
        process_s = time.process_time() - start - build_s

    added = [(one, row) for one, row in zip(plate.standards, rows, strict=True) if row["status"] == "added"]
    right = [
        one for one, row in added if one.is_present and abs(row["rt_s"] - one.compound.rt_s) <= FWHM_S / 2
    ]
    findable, found = sum(one.is_findable for one in plate.standards), sum(one.is_findable for one in right)
    statuses = Counter(row["status"] for row in rows)
    report("Simulated plate of 400", ", ".join(f"{count} {status}" for status, count in statuses.items()))
    report("Findable standards that are added", f"{found} of {findable}, {found / findable:.1%}", "95%")
    report("Added wrongly", f"{len(added) - len(right)} of {len(added)}", "under 1%")
    report(
        "CPU time over `process`", f"{build_s / process_s:.2f} ({build_s:.1f} s, {process_s:.1f} s)", "1.5"
    )
