"""From raw files to a feature table, beside asari and MassCube. Each is its own command, timed in CPU seconds.

The peers need other versions of our dependencies, so they live in an environment of their own:

    python -m venv peers && peers/bin/pip install asari-metabolomics masscube
    MZLORE_PEERS=peers make bench ONLY=whole_runs
"""

import csv
import gzip
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import RUNS, recovered, report, workspace

PEERS = os.environ.get("MZLORE_PEERS")
STUDY = RUNS / "dda-mzmine-qc"


def cpu_seconds(*words, folder):
    """Of a command and the processes that it waits for."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, cwd=folder)
    if done.returncode:
        sys.exit(done.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def features(path, mz, rt, unit_s=1):
    with path.open() as file:
        rows = csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t")
        return np.array([(float(row[mz]), unit_s * float(row[rt])) for row in rows]).reshape(-1, 2)


def mzlore(folder):
    program = Path(sys.executable).with_name("mzlore"), "--store", "store"
    seconds = cpu_seconds(
        *program, "process", "data", "--study", "s", "--method", "lc", "--jobs", 1, folder=folder
    )
    seconds += cpu_seconds(*program, "study", "features", "s", "--out", "table.csv", folder=folder)
    return seconds, features(folder / "table.csv", "mz", "rt_s")


def asari(folder, *options):
    program = Path(PEERS).absolute() / "bin" / "asari"
    seconds = cpu_seconds(
        program, "process", "--input", "data", "--mode", "pos", "--multicores", 1, *options, folder=folder
    )
    return seconds, features(next(folder.glob("*/export/full_Feature_table.tsv")), "mz", "rtime")


def masscube(folder):
    seconds = cpu_seconds(Path(PEERS).absolute() / "bin" / "untargeted-metabolomics", folder=folder)
    return seconds, features(folder / "aligned_feature_table.txt", "m/z", "RT", 60)


PROGRAMS = {
    "mzlore": mzlore,
    "asari": asari,
    "asari, `--autoheight`": lambda folder: asari(folder, "--autoheight", "True"),
    "MassCube": masscube,
}

with workspace() as scratch:
    reference = features(STUDY / "peer_mzmine_features.csv", "mz", "rt", 60)
    (plain := scratch / "plain").mkdir()
    for packed in STUDY.glob("*.mzML.gz"):
        (plain / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    if not PEERS:
        report("asari and MassCube", "not run: MZLORE_PEERS names no environment")
    for name, program in PROGRAMS.items() if PEERS else [("mzlore", mzlore)]:
        rounds = []
        for _ in range(2):  # the first compiles what a program compiles
            shutil.copytree(plain, scratch / "work" / "data")
            rounds.append(program(scratch / "work"))
            shutil.rmtree(scratch / "work")
        seconds, table = min(rounds, key=lambda done: done[0])
        found = recovered(reference, table, 0.005, 4)
        report(f"{STUDY.name}: {name}", f"{seconds:.1f} s, {len(table):,} rows, {found} of {len(reference)}")
