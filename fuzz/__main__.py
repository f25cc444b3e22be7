"""`python -m fuzz [TARGET...] [--seconds N]`: fuzz each target in turn, and print a line for each."""

import argparse
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from fuzz.targets import TARGETS

MAX_RESTARTS = 20


@dataclass(slots=True)
class Effort:
    """Time spent fuzzing, which leaves out starting up."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    executions: int = 0


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _work(name: str, folder: Path, seconds: int, effort: Effort) -> bool:
    """Run one worker and add up its effort. Returns false if it was cut short and is worth starting again."""
    cpu_before = _children_cpu_s()
    command = [sys.executable, "-m", "fuzz.worker", name, str(folder), str(seconds)]
    worker = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if started := re.search(r"^fuzzing from (\S+) (\S+)", worker.stdout, re.MULTILINE):
        effort.seconds += time.time() - float(started[1])
        effort.cpu_seconds += _children_cpu_s() - cpu_before - float(started[2])
        effort.executions += sum(map(int, re.findall(r"number_of_executed_units: (\d+)", worker.stdout)))
    if worker.returncode:
        saved = re.search(r"Test unit written to (.+)", worker.stdout)
        report = Path(f"{saved[1]}.txt") if saved else folder / "findings" / "worker-failed.txt"
        report.write_text(worker.stdout[-20_000:])
    return not worker.returncode or not started


def fuzz(name: str, folder: Path, seconds: int) -> list[Path]:
    """Fuzz one target, going on from its earlier corpus. Returns a report for each finding."""
    shutil.rmtree(folder / "scratch", ignore_errors=True)
    _retry_later(folder)
    for part in ("corpus", "findings", "scratch"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    effort = Effort()
    for _ in range(MAX_RESTARTS):
        left = round(seconds - effort.seconds)
        if left < 1 or _work(name, folder, left, effort):
            break
    reports = sorted((folder / "findings").glob("*.txt"))
    print(
        f"{name:10} {effort.seconds:6.0f} s {effort.cpu_seconds:7.1f} CPU s "
        f"{effort.executions:11,} executions {len(reports):3} findings",
        flush=True,
    )
    return reports


def _retry_later(folder: Path) -> None:
    """Earlier findings join the corpus, so that one which is not fixed is found again at once."""
    for path in (folder / "findings").glob("*"):
        if path.suffix == ".txt":
            path.unlink()
        else:
            path.replace(folder / "corpus" / path.name)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=f"Targets: {', '.join(TARGETS)}.")
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target, by the clock")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="keeps corpora and findings")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input through one target")
    asked = parser.parse_args()
    names = [name for word in asked.targets for name in word.split(",")] or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"no target {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    if asked.seconds < 1 or (asked.replay and len(names) != 1):
        parser.error("--seconds must be 1 or more, and --replay takes one target")
    if asked.replay:
        with tempfile.TemporaryDirectory() as folder:
            print(TARGETS[names[0]].run(asked.replay.read_bytes(), Path(folder)))
        return 0
    reports = [report for name in names for report in fuzz(name, asked.out / name, asked.seconds)]
    print(*reports, sep="\n", end="\n" if reports else "")
    return 1 if reports else 0


if __name__ == "__main__":
    sys.exit(main())
