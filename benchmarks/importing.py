"""A full library import beside matchms merely reading the file, the cost of an edit, and a table's import."""

import gzip
import time
from collections.abc import Iterator
from pathlib import Path

from matchms.importing import load_from_msp

from benchmarks.harness import DATA, REFERENCE, command, report, timed, workspace
from mzlore.kb.formats.feature_tables.options import table_options
from mzlore.kb.formats.feature_tables.recognition import read_import
from mzlore.kb.formats.feature_tables.records import Remarks
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.imported import table_from_source
from mzlore.pipeline import import_study

# The cross-study tables with the most cells and with the most rows.
LARGEST_TABLES = [
    DATA / "truth/cross-study" / name for name in ("c18-neg/ihmp.csv.gz", "hilic-pos/hp2.csv.gz")
]

with workspace() as folder:
    text = gzip.decompress(REFERENCE.read_bytes())
    (folder / "once.msp").write_bytes(text)
    with (folder / "tenfold.msp").open("wb") as file:
        file.writelines(text.replace(b"DB#: ", b"DB#: %d-" % copy) + b"\n" for copy in range(10))
    (folder / "warm.msp").write_text("Name: a\n50 1\n")
    costs = {
        name: command("--store", folder / name, "library", "import", folder / f"{name}.msp", "--name", "lib")
        for name in ("warm", "once", "tenfold")
    }
    peer_s, count = timed(lambda: sum(1 for _ in load_from_msp(str(folder / "once.msp"))), 1)
    report(f"Import of {count:,} spectra", "{:.1f} s, {:.2f} GB".format(*costs["once"]), "1 GB")
    report(
        "matchms reading them; speed over that", f"{peer_s:.1f} s; {peer_s / costs['once'][0]:.1f} times", "3"
    )
    report("Import of ten copies", "{:.1f} s, {:.2f} GB".format(*costs["tenfold"]))
    edits = []
    for name in ("once", "tenfold"):
        with Store(folder / name) as store:
            names = iter("abcd")
            edits.append(
                timed(lambda names=names: store.libraries.edit("lib", {5: {"name": next(names)}}), 4)[0]
            )
    report(
        "One edit: in that library; in the tenfold one",
        "{:.0f} ms; {:.0f} ms".format(*(1000 * s for s in edits)),
    )


def tenfold_rows(lines: list[str]) -> Iterator[str]:
    """Each row ten times, as other compounds: with new IDs, and masses 0.1 apart."""
    for copy in range(10):
        for line in lines:
            row_id, mz, rest = line.split(",", 2)
            yield f"{row_id}-{copy},{float(mz) + 0.1 * copy:.5f},{rest}"


def table_seconds(folder: Path, file: Path) -> tuple[float, float, float]:
    """CPU seconds to read a table, to store it, and for a whole import, which also gives it bins."""
    with Store(folder / f"parts of {file.stem}") as store:
        store.maintenance.init()
        start = time.process_time()
        source = read_import([file], table_options("negative", None, None), Remarks()).table
        read = time.process_time()
        table = table_from_source([Sample(sample.name) for sample in source.columns.samples], source)
        for part in (table.features, table.observations()):
            store.storage.files.put(part)
        stored = time.process_time()
    del source, table
    with Store(folder / f"whole {file.stem}") as store:
        again = time.process_time()
        import_study(store, file, "s", polarity="negative")
        return read - start, stored - read, time.process_time() - again


for path in LARGEST_TABLES:
    with workspace() as folder:
        header, *lines = gzip.decompress(path.read_bytes()).decode().splitlines()
        tables = {"warm": lines[:50], "once": lines, "tenfold": list(tenfold_rows(lines))}
        for name, rows in tables.items():
            (folder / f"{name}.csv").write_text("\n".join([header, *rows]))
        _, once, tenfold = (table_seconds(folder, folder / f"{name}.csv") for name in tables)
        for step, short, long in zip(("Reading", "Storing", "Whole import"), once, tenfold, strict=True):
            report(
                f"{step} of {path.name}, {len(lines):,} rows; of ten times as many (CPU)",
                f"{short:.2f} s; {long:.2f} s, {long / short:.1f} times",
                "12 times",
            )
        whole = command("--store", folder / "command", "study", "import", path, "--study", "s")
        report("`study import` of that table", "{:.1f} s, {:.2f} GB".format(*whole), "10 s")
