"""A command is stopped at seeded steps: a step is an SQL statement, a commit, a sync or a rename."""

import itertools
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sys

import pytest
from builders import contents, msp
from sqlalchemy import Engine, event

from mzlore.cli.main import run
from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import sqlite_engine
from mzlore.kb.store import Store

pytestmark = pytest.mark.slow

FORK = multiprocessing.get_context("fork")


def in_child(words, stop_at=None, how=None, file_limit=None):
    """The exit code, and how many steps were taken."""
    taken = FORK.Value("i", 0, lock=False)

    def step(*_):
        taken.value += 1
        if taken.value == stop_at:
            signal.raise_signal(how)

    def child():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
        for name in ("before_cursor_execute", "commit"):
            event.listen(Engine, name, step)
        for real in (os.fsync, os.replace):
            setattr(os, real.__name__, lambda *given, real=real: step() or real(*given))
        if file_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
        try:
            os._exit(run(words))
        except Exception:
            os._exit(70)  # a traceback is never the right answer

    process = FORK.Process(target=child)
    process.start()
    process.join()
    return process.exitcode, taken.value


@pytest.fixture(params=["import", "process", "study import", "upgrade"])
def case(request, tmp_path, write, runs):
    """A function that gives a fresh store and the command for it; and the undisturbed outcome."""
    start, numbers = tmp_path / "start", itertools.count()
    bulk = random.Random(0).randbytes  # so that the library's file is over every limit below
    library = write(
        "l.msp", "".join(msp(f"c{n}", f"{50 + n} 1", Comment=bulk(500).hex()) for n in range(100))
    )
    if request.param == "upgrade":
        start.mkdir()
        with sqlite_engine(start / "catalog.sqlite").connect() as db:
            schema.migrate(db, schema.known_formats()[0])
            db.commit()
            db.engine.dispose()
            db.invalidate()
    else:
        with Store(start) as store:
            store.libraries.import_files(write("first.msp", msp("first")), "lib")
    peaks = "name,rt_s,area,spectrum\nx,300,900,91:100 147:50\ny,400,700,103:20 217:90\n"
    lists = [write(f"s{n}.csv", peaks) for n in range(3)]
    command = {
        "import": ["library", "import", library, "--name", "lib"],
        "process": ["process", runs, "--study", "s", "--method", "lc", "--jobs", 1],
        "study import": ["study", "import", *lists, "--study", "s", "--method", "gc"],
        "upgrade": ["store", "upgrade"],
    }[request.param]

    def fresh():
        folder = shutil.copytree(start, tmp_path / f"try{next(numbers)}")
        return folder, list(map(str, ["--store", folder, *command]))

    folder, words = fresh()
    assert run(words) == 0
    with Store(folder) as store:
        return fresh, contents(store)


def assert_recovers(folder, words, expected):
    with Store(shutil.copytree(folder, folder.with_suffix(".copy"))) as store:  # checking would upgrade it
        assert store.maintenance.check() == []
    assert run(words) == 0
    with Store(folder) as store:
        assert store.maintenance.check() == [] and contents(store) == expected


def test_killed_or_interrupted(case):
    fresh, expected = case
    steps = in_child(fresh()[1])[1]
    for number, at in enumerate(random.Random(0).sample(range(1, steps + 1), 15)):
        folder, words = fresh()
        how, code = (signal.SIGKILL, -9) if number < 13 else (signal.SIGINT, 130)
        assert in_child(words, at, how)[0] == code, at
        assert_recovers(folder, words, expected)


@pytest.mark.parametrize("file_limit", [1000, 33_000])
def test_a_disk_that_takes_no_more(case, file_limit):
    """A limit on the size of files stands in for a full disk, which only root can make."""
    fresh, expected = case
    folder, words = fresh()
    assert in_child(words, file_limit=file_limit)[0] == 1
    assert_recovers(folder, words, expected)
