"""A store that cannot be written, and one that has lost its catalogue."""

import ctypes
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pytest
from builders import msp

from mzlore.kb.errors import StoreError
from mzlore.kb.store import Store
from mzlore.pipeline import process

pytestmark = pytest.mark.unmade_store
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1
COMMANDS = """
import contextlib, io, json, os, sys
from mzlore.cli.main import run
for line in sys.stdin:
    words = json.loads(line)
    assert not os.access(words[1] + "/catalog.sqlite", os.W_OK)
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        code = run(words)
    print(json.dumps([code, out.getvalue(), err.getvalue()]), flush=True)
"""


def obey_permissions():
    """Root ignores a file's mode until it gives up this capability."""
    if os.geteuid() == 0 and ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0):
        raise PermissionError("root cannot give up its right to write everywhere")


@pytest.fixture(scope="module")
def reader():
    """Runs commands in another process, which cannot write where the modes forbid it."""
    with subprocess.Popen(
        [sys.executable, "-c", COMMANDS],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=obey_permissions,
    ) as child:

        def reader(folder, *words, code=0):
            print(json.dumps(["--store", str(folder), *map(str, words)]), file=child.stdin, flush=True)
            found, out, err = json.loads(child.stdout.readline())
            assert found == code, err
            return err if code else json.loads(out) if "json" in words else out

        yield reader


@pytest.fixture(scope="module")
def control(cases, tmp_path_factory):
    with Store(tmp_path_factory.mktemp("control") / "store") as store:
        store.libraries.import_files(cases / "runs/six.msp", "six")
        process(store, cases / "runs/control.mzML.gz", "s", "lc", libraries=["six"])
    return store.path


@pytest.fixture
def folder(control, store):
    """The control study, with data files that are old enough for gc."""
    shutil.copytree(control, store.path)
    for file in data_files(store.path):
        os.utime(file, (0, 0))
    return store.path


def data_files(folder):
    return set(folder.glob("data/*/*.parquet"))


def protect(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555 if path.is_dir() else 0o444)


def test_22_a_read_only_store_is_read(folder, reader, cases, tmp_path):
    protect(folder)
    before = set(folder.rglob("*"))
    for count, *words in [
        (1, "library", "list"),
        (12, "study", "features", "s"),
        (6, "search", cases / "runs/six.msp", "--library", "six", "--top", 1),
        (6, "bin", "rank"),
        (12, "sql", "SELECT * FROM observations"),
    ]:
        assert len(reader(folder, *words, "--format", "json")) == count
    assert "sound" in reader(folder, "store", "check")
    for words in (
        ("study", "remove", "s"),
        ("store", "gc"),
        ("library", "import", cases / "runs/six.msp", "--name", "x"),
    ):
        assert "is read-only for you" in reader(folder, *words, code=1)
    reader(folder, "store", "backup", tmp_path / "copy")
    with Store(tmp_path / "copy") as copy:
        copy.studies.remove("s")
    assert set(folder.rglob("*")) == before


def test_a_reader_leaves_no_files_that_would_lock_the_owner_out(folder, reader):
    (folder / "catalog.sqlite").chmod(0o444)
    assert len(reader(folder, "library", "list", "--format", "json")) == 1
    assert [path.name for path in folder.glob("catalog*")] == ["catalog.sqlite"]


@pytest.mark.parametrize("kind", ["in use", "copied", "copied without its index"])
def test_changes_that_are_still_in_the_log_are_read(store, folder, reader, write, tmp_path, kind):
    store.libraries.import_files(write("a.msp", msp("a")), "new")
    assert (folder / "catalog.sqlite-wal").stat().st_size
    if kind != "in use":
        ignore = shutil.ignore_patterns("*-shm") if "without" in kind else None
        folder = shutil.copytree(folder, tmp_path / "odd #name?", ignore=ignore)
    protect(folder)
    assert len(reader(folder, "library", "list", "--format", "json")) == 2


def test_a_read_only_store_of_the_oldest_format_is_read(reader, tmp_path):
    from mzlore.kb.storage import schema
    from mzlore.kb.storage.catalog import Catalog, sqlite_engine

    (folder := tmp_path / "old").mkdir()
    catalog = Catalog(sqlite_engine(folder / "catalog.sqlite"), "old")
    with catalog.transaction(writing=True) as db:
        schema.migrate(db, "0001")
        db.exec_driver_sql("INSERT INTO methods VALUES (1, 'lc', '{}')")
        db.exec_driver_sql("INSERT INTO studies VALUES (1, 'ancient', 1)")
    catalog.engine.dispose()
    protect(folder)
    assert reader(folder, "study", "list", "--format", "json")[0]["name"] == "ancient"


def test_kernels_run_where_no_cache_can_be_written(write):
    source = "from mzlore.kb.spectra.kernel import kernel\n@kernel\ndef twice(x):\n    return 2 * x\nprint(twice(21))"
    script = write("locked/script.py", source)
    protect(script.parent)
    homeless = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(script.parent))
    done = subprocess.run(
        [sys.executable, script], env=homeless, capture_output=True, preexec_fn=obey_permissions
    )
    assert done.stdout == b"42\n", done.stderr


def empty_the_tables(file):
    with closing(sqlite3.connect(file)) as db, db:
        for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            if name != "alembic_version":
                db.execute(f'DELETE FROM "{name}"')


LOSSES = {
    "truncated": lambda file: file.write_bytes(b""),
    "deleted": Path.unlink,
    "emptied": empty_the_tables,
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("imports", [0, 2])
def test_23_gc_spares_the_files_of_a_lost_catalogue(mzlore, folder, write, loss, marked, imports):
    files = data_files(folder)
    LOSSES[loss](folder / "catalog.sqlite")
    if not marked:
        (folder / "data/last-change").unlink()
    for number in range(imports):
        mzlore("library", "import", write("a.msp", msp(f"a{number}")), "--name", "other")
    for command in ("gc", "check", "gc"):
        said = mzlore("store", command, code=1).err
        assert f"{len(files)} data files" in said and "store restore BACKUP" in said
    assert files <= data_files(folder)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_backup_gives_the_catalogue_back(mzlore, store, folder, tmp_path, loss):
    mzlore("store", "backup", tmp_path / "backup")
    LOSSES[loss](folder / "catalog.sqlite")
    assert "and the catalogue" in mzlore("store", "restore", tmp_path / "backup").out
    assert len(store.studies.features("s")) == 12
    assert store.maintenance.check() == [] and store.maintenance.gc() == (0, 0)


def test_an_older_catalogue_does_not_cost_the_newer_files(store, folder, control, write):
    before = data_files(folder)
    store.libraries.import_files(write("a.msp", msp("a")), "newer")
    store.close()
    newer = data_files(folder) - before
    for file in newer:
        os.utime(file, (0, 0))
    shutil.copyfile(control / "catalog.sqlite", folder / "catalog.sqlite")
    with pytest.raises(StoreError, match="nothing was deleted"):
        store.maintenance.gc()
    assert store.maintenance.gc(abandon=True)[0] == len(newer) > 0
    assert data_files(folder) == before and store.maintenance.check() == []


def test_what_a_crashed_first_writer_left_is_plain_garbage(store, write):
    os.utime(store.storage.files.path(store.storage.files.put(pa.table({"x": [1]}))), (0, 0))
    store.libraries.import_files(write("a.msp", msp("a")), "lib")
    assert store.maintenance.check() == [] and store.maintenance.gc()[0] == 1


def test_a_released_store_holds_nothing_back(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "store/formats/0003.zip").extractall(tmp_path)
    with Store(next(tmp_path.rglob("catalog.sqlite")).parent) as store:
        assert store.maintenance.gc() == (0, 0) and store.maintenance.check() == []
