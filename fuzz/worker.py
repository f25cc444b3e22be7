"""One atheris process: `python -m fuzz.worker TARGET FOLDER SECONDS`.

A Python error or a slow input is saved, and fuzzing goes on. A crash in native code or runaway
memory ends the process; libFuzzer saves that input, and the runner starts another.
"""

import gc
import logging
import random
import re
import signal
import sys
import time
import traceback
import types
import warnings
from pathlib import Path

import atheris

from fuzz.targets import TARGETS, Target
from mzlore.kb.errors import MzloreError

INPUT_CPU_S = 10
INPUT_CLOCK_S = 120  # for native code, which the CPU limit cannot interrupt
MEMORY_MB = 2048
INPUT_BYTES = 16384
_WORD = re.compile(rb"[-+]?\d[\d.]*|[A-Za-z_]+")
_AWKWARD = [
    *b'0 -1 nan inf -inf 1e999 1e308 1e-320 0.5 1,5 1.2.3 4294967296 99999999999999999999 null true [] {} - "'.split(),
    *(
        text.encode()
        for text in ("", "\N{SUPERSCRIPT TWO}", "\N{ARABIC-INDIC DIGIT THREE}", "\N{NO-BREAK SPACE}")
    ),
    b"9" * 5000,
]


class TooSlow(BaseException):
    """Not an `Exception`, so that no parser catches it."""


def _interrupt(*_: object) -> None:
    raise TooSlow(f"over {INPUT_CPU_S} CPU seconds")


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Half the time libFuzzer's changes to bytes; else a change to a word or a line, which keeps text parsable."""
    rng = random.Random(seed)
    words = list(_WORD.finditer(data))
    choice = rng.random()
    if choice < 0.5 or not words:
        return atheris.Mutate(data, max_size)
    if choice < 0.9:
        word = rng.choice(words)
        other = rng.choice(_AWKWARD) if choice < 0.75 else rng.choice(words)[0]
        return (data[: word.start()] + other + data[word.end() :])[:max_size]
    lines = data.split(b"\n")
    lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
    return b"\n".join(lines)[:max_size]


def instrument_product() -> None:
    """Trace the product's loaded functions, except kernels: numba cannot compile traced code."""
    from numba.core.dispatcher import Dispatcher

    objects = gc.get_objects()
    kernels = {item.py_func for item in objects if issubclass(type(item), Dispatcher)}
    for item in objects:
        ours = type(item) is types.FunctionType and (item.__module__ or "").startswith("mzlore.")
        if (
            ours
            and item not in kernels
            and item.__code__.co_filename == sys.modules[item.__module__].__file__
        ):
            atheris.instrument_func(item)


def save_finding(error: BaseException, data: bytes, findings: Path) -> None:
    """Keep the shortest input for each kind of error at each line of the product."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_globals.get("__name__", ""), line) for frame, line in frames]
    module, line = next((place for place in reversed(places) if place[0].startswith("mzlore.")), places[-1])
    path = findings / f"{type(error).__name__}-{module}-{line}"
    if not path.exists() or len(data) < path.stat().st_size:
        path.write_bytes(data)
        Path(f"{path}.txt").write_text("".join(traceback.format_exception(error)), errors="replace")


def attempt(target: Target, data: bytes, folder: Path) -> None:
    try:
        signal.setitimer(signal.ITIMER_PROF, INPUT_CPU_S)
        target.run(data, folder / "scratch")
    except MzloreError:
        pass
    except (Exception, TooSlow) as error:
        save_finding(error, data, folder / "findings")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(name: str, folder: Path, seconds: int) -> None:
    target = TARGETS[name]
    logging.disable()
    warnings.simplefilter("ignore")
    for number, seed in enumerate(target.seeds()):
        target.run(seed, folder / "scratch")  # loads the parser, and compiles its kernels
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    instrument_product()
    signal.signal(signal.SIGPROF, _interrupt)
    print(f"fuzzing from {time.time()} {time.process_time()}", flush=True)
    options = [
        f"-max_total_time={seconds}",
        f"-max_len={INPUT_BYTES}",
        f"-timeout={INPUT_CLOCK_S}",
        f"-report_slow_units={INPUT_CLOCK_S}",
        f"-rss_limit_mb={MEMORY_MB}",
        f"-artifact_prefix={folder / 'findings'}/",
        "-print_final_stats=1",
    ]
    arguments = [sys.argv[0], *options, str(folder / "corpus")]
    atheris.Setup(arguments, lambda data: attempt(target, data, folder), custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
