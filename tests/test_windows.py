"""What Windows does differently, as far as another system can imitate it."""

import ast
import getpass
import os
import subprocess
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pyarrow as pa
import pytest
from builders import msp

from mzlore.kb.errors import InputError
from mzlore.kb.formats import atomic, paths
from mzlore.kb.storage.cache import KEPT_PER_KIND, Cache
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.storage.provenance import stamp
from mzlore.kb.storage.read_only import is_read_only
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.runs import History, Member
from mzlore.pipeline import execution

ROOT = Path(__file__).parents[1]
SOURCES = [
    file for part in ("kb", "pipeline", "cli", "web", "migrations") for file in (ROOT / part).rglob("*.py")
]
UNIX_MODULES = {"fcntl", "resource", "pwd", "grp", "termios", "pty", "tty", "syslog"}
UNIX_NAMES = {
    "fork",
    "getuid",
    "geteuid",
    "killpg",
    "setsid",
    "nice",
    "sysconf",
    "getloadavg",
    "uname",
    "mkfifo",
}
UNIX_NAMES |= {
    "sched_getaffinity",
    "posix_fadvise",
    "pread",
    "SIGKILL",
    "SIGHUP",
    "SIGPIPE",
    "SIGALRM",
    "alarm",
}


def in_use(path):
    return PermissionError(13, "The file is being used by another process", str(path))


def is_held(path):
    """Whether this process has the file, or one in the folder, open or mapped. Only Linux tells."""
    if not Path("/proc/self/maps").exists():
        return False
    held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    held += [line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text("utf-8").splitlines()]
    return any(f"{name}/".startswith(f"{os.path.realpath(path)}/") for name in held)


@pytest.fixture
def windows(monkeypatch):
    """Nothing that is open can be renamed or deleted, and no folder can be replaced. Gives what was refused."""
    refused = []

    def strict(real):
        def call(*places, **options):
            if not options and (any(map(is_held, places)) or any(map(os.path.isdir, places[1:]))):
                refused.append(places)
                raise in_use(places[0])
            return real(*places, **options)

        return call

    monkeypatch.setattr(paths, "ON_WINDOWS", True)
    monkeypatch.setattr(atomic, "WAITS_S", (0, 0))
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, strict(getattr(os, name)))
    return refused


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="open files are looked up in /proc")


def unix_only_uses(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = (
                [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            )
            yield from UNIX_MODULES.intersection(modules)
        elif isinstance(node, ast.Attribute) and node.attr in UNIX_NAMES:
            if ast.unparse(node.value) in ("os", "signal") and f'hasattr(os, "{node.attr}")' not in source:
                yield node.attr
        elif isinstance(node, ast.Call):
            name, given = ast.unparse(node.func).rpartition(".")[2], ast.unparse(node)
            if (name in ("read_text", "write_text") and isinstance(node.func, ast.Attribute)) or (
                name == "open" and (isinstance(node.func, ast.Name) or "'w'" in given or "'a'" in given)
            ):
                if not any(mark in given for mark in ("encoding=", "'utf-8", "'ascii'", "b'")):
                    yield given
            elif name == "get_context" and "'spawn'" not in given:
                yield given


def test_no_source_needs_unix_or_the_locales_encoding():
    sample = "import fcntl\nos.fork()\npath.read_text()\nopen(path)\nget_context('fork')\npath.open('rb')"
    assert len(list(unix_only_uses(sample))) == 5
    assert [(file.name, use) for file in SOURCES for use in unix_only_uses(file.read_text("utf-8"))] == []


def test_a_file_that_is_held_for_a_moment_is_replaced(windows, monkeypatch, write):
    path, real, refusals = write("t.csv", "old"), os.replace, [in_use("t.csv")]

    def scanned(source, target):
        if refusals:
            raise refusals.pop()
        real(source, target)

    monkeypatch.setattr(os, "replace", scanned)
    with atomic.user_file(path) as scratch:
        scratch.write_bytes(b"new")
    assert (path.read_bytes(), refusals) == (b"new", [])


@linux_only
def test_a_file_that_stays_open_is_kept_and_named(windows, write):
    path = write("out/t.csv", "old")
    with (
        path.open("rb"),
        pytest.raises(InputError, match="close it there"),
        atomic.user_file(path) as scratch,
    ):
        scratch.write_bytes(b"new")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    "name", ["NUL", "con.csv", "Aux.tar.gz", "com1.msp", "PC 34:1.msp", "what?.csv", "a."]
)
def test_names_that_windows_cannot_have_are_refused(windows, tmp_path, name):
    with pytest.raises(InputError, match="Windows"), atomic.user_file(tmp_path / name) as scratch:
        scratch.write_bytes(b"")
    assert not any(tmp_path.iterdir())


@linux_only
def test_a_stores_life_renames_nothing_that_is_open(windows, store, mzlore, write, tmp_path):
    """Names that would be devices, or the same but for case, are fine for what is kept in the store."""
    for name in ("CON", "con", "a:b"):
        mzlore("library", "import", write("l.msp", msp("a", PrecursorMZ=100)), "--name", name)
    store.studies.add(
        "NUL", "lc", [Sample("aux")], [{"mz": 100.0, "rt_s": 5.0, "polarity": "positive"}], [[9]]
    )
    for name in ("t.xlsx", "t.parquet", "t.json", "t.csv") * 2:
        mzlore("study", "features", "NUL", "--out", tmp_path / name)
    mzlore("bin", "rank")
    for folder in ("backup", "restored"):
        (tmp_path / folder).mkdir()
    store.maintenance.backup(tmp_path / "backup")
    with Store(tmp_path / "restored") as restored:
        restored.maintenance.restore(tmp_path / "backup")
        assert restored.maintenance.check() == []
    assert windows == [] and not is_held(tmp_path / "restored")
    inside = [str(file.relative_to(store.path)) for file in store.path.rglob("*")]
    assert not any(paths.windows_objection(Path(name).name) for name in inside)
    assert len({name.casefold() for name in inside}) == len(inside) and max(map(len, inside)) <= 120


@linux_only
def test_a_mapped_cache_entry_stays_whole_until_it_is_let_go(windows, tmp_path):
    cache = Cache(tmp_path / "cache")
    cache.arrays("kind", "first", lambda: {"a": np.arange(3), "b": np.arange(4)})
    mapped = cache.arrays("kind", "first", dict)
    os.utime(tmp_path / "cache/kind/first", (0, 0))
    for key in range(KEPT_PER_KIND):
        cache.arrays("kind", str(key), lambda: {"a": np.zeros(1)})
    assert list(cache.arrays("kind", "first", dict)) == ["a", "b"]
    del mapped
    cache.arrays("kind", "last", lambda: {"a": np.zeros(1)})
    assert cache.arrays("kind", "first", dict) == {}


@linux_only
def test_a_sweep_passes_over_an_open_file(windows, tmp_path, caplog):
    files = DataFiles(tmp_path / "data")
    held, _ = (files.put(pa.table({"a": [value]})) for value in (1, 2))
    with files.path(held).open("rb"):
        assert len(files.sweep(set(), float("inf"))) == 1
    assert files.names() == {held} and "was not deleted" in caplog.text


def test_a_share_that_refuses_writing_is_read_only(windows, monkeypatch, write):
    def refuse(path, mode):
        raise in_use(path)

    assert not is_read_only(file := write("catalog.sqlite", ""))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        assert is_read_only(file)


def test_paths_of_drives_and_shares():
    assert paths.sqlite_uri(PureWindowsPath(r"\\lab\ms data\c.sqlite")) == "file:////lab/ms%20data/c.sqlite"
    assert paths.sqlite_uri(PureWindowsPath(r"D:\ms\c.sqlite")) == "file:///D:/ms/c.sqlite"
    assert paths.sqlite_uri(PurePosixPath("/ms/c.sqlite")) == "file:///ms/c.sqlite"
    for path in (r"D:\runs\qc 1.mzML", r"\\lab\runs\qc 1.mzML.gz", "/runs/qc 1.mzML"):
        assert Member(Sample("renamed"), None, History(path)).stem == "qc 1"


def test_wildcards_are_expanded_in_paths_and_not_in_queries(write, tmp_path, monkeypatch):
    for name in ("[1]b.mzML", "[1]a.mzML", "acid"):
        write(name, "")
    monkeypatch.chdir(tmp_path)
    words = ["[1]*.mzML", "*acid*", "none*.msp", "[M+H]+"]
    assert paths.with_wildcards_expanded(words) == ["[1]a.mzML", "[1]b.mzML", *words[1:]]


def test_no_more_workers_start_than_windows_can_wait_for(windows, monkeypatch):
    monkeypatch.setattr(execution, "_in_processes", lambda work, tasks, jobs: ((at, jobs) for at in tasks))
    assert {jobs for _, jobs in execution.run_all(abs, [(1,)] * 100, 96)} == {61}


def test_a_user_without_a_name_can_write(monkeypatch):
    def no_pwd():
        raise ModuleNotFoundError("No module named 'pwd'")

    monkeypatch.delenv("MZLORE_AUTHOR", raising=False)
    monkeypatch.setattr(getpass, "getuser", no_pwd)
    assert stamp()["author"] == "unknown"


SESSION = """
import contextlib, sys, warnings
from mzlore.cli.main import main
warnings.filterwarnings("error", category=EncodingWarning, module="mzlore")
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, line
"""


def test_greek_names_survive_a_western_code_page(write, tmp_path):
    """The locale is ASCII, which is stricter than cp1252, and the standard streams are cp1252."""
    write("t.csv", "name,mz,rt (s),a\nβ-alanine,90.055,60,5\n")
    lines = ["study import t.csv --study s --polarity positive", "study export s --out s.mztab"]
    lines += ["study import s.mztab --study back", "study features back --format csv"]
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", SESSION, *lines],
        cwd=tmp_path,
        env=os.environ | locale | {"MZLORE_STORE": "store"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "β-alanine" in done.stdout.decode()
