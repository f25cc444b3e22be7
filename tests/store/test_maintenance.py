import multiprocessing
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from builders import add_simulated_study, contents, msp, spectrum
from sqlalchemy import MetaData, create_engine, select, text, update

from mzlore.kb.errors import StoreError
from mzlore.kb.storage import models, schema
from mzlore.kb.storage.catalog import insert_rows
from mzlore.kb.store import Store

pytestmark = pytest.mark.parametrize("engine", ["sqlite", "postgresql"])


@pytest.fixture
def filled(store, write):
    store.libraries.import_files(write("a.msp", msp("a", PrecursorMZ=100)), "lib")
    for number in range(2):
        add_simulated_study(store, number)
    store.bins.merge(1, 2)
    return store


def test_check_names_damage_and_restore_mends_it(filled, mzlore, tmp_path):
    before = contents(filled)
    mzlore("store", "backup", tmp_path / "backup")
    assert "sound" in mzlore("store", "check").out
    cut, lost, *_ = filled.path.glob("data/*/*.parquet")
    cut.write_bytes(cut.read_bytes()[:-1])
    lost.unlink()
    said = mzlore("store", "check", code=1).err
    assert f"{cut.name} is damaged" in said and f"{lost.name} cannot be read" in said
    assert "restored 2 data files" in mzlore("store", "restore", tmp_path / "backup").out
    assert filled.maintenance.check() == [] and contents(filled) == before
    with filled.storage.write() as db:
        db.execute(
            update(models.assignments).where(models.assignments.c.feature == 3).values(tally=bytes(32))
        )
    assert "roll-ups of study study 1@1 differ" in mzlore("store", "check", code=1).err


def test_a_backup_beside_a_writer_holds_one_moment(filled, tmp_path, mzlore):
    before = contents(filled)
    with Store(filled.path) as writer, writer.storage.write():
        add_simulated_study(writer, 2)
        filled.maintenance.backup(tmp_path / "backup")
    with Store(tmp_path / "again") as again:
        again.maintenance.restore(tmp_path / "backup")
        assert again.maintenance.check() == [] and contents(again) == before != contents(filled)
    assert "already exists" in mzlore("store", "backup", tmp_path / "backup", code=1).err
    with closing(sqlite3.connect(tmp_path / "again/catalog.sqlite")) as db, db:
        db.execute("DELETE FROM bins WHERE id = 5")
    assert "2 rows of assignments.bin_id point to nothing" in Store(tmp_path / "again").maintenance.check()


def test_gc_takes_only_old_unnamed_files(filled):
    filled.studies.remove("study 1")
    before, reused = contents(filled), filled.storage.files.put(pa.table({"x": [1]}))
    for file in filled.path.glob("data/*/*"):
        os.utime(file, (0, 0))
    spared = [filled.storage.files.put(pa.table({"x": [n]})) for n in (1, 2)]  # a writer's, not yet named
    # The two studies share one file of features, so only the observations are garbage.
    assert filled.maintenance.gc()[0] == 1 and spared[0] == reused
    assert [filled.storage.files.problem(name) for name in spared] == [None, None]
    assert filled.maintenance.check() == [] and contents(filled) == before


def test_the_cache_is_disposable(filled):
    def answers():
        with Store(filled.path) as store:
            hits = store.libraries.search([spectrum({50: 10, 80: 100}, 100)], "lib")
            return hits.to_pylist(), store.bins.rank().to_pylist(), store.bins.similar(5).to_pylist()

    first = answers()
    shutil.rmtree(filled.path / "cache")
    assert first[0] and first[1] and answers() == first


def _write_some(folder, number, files):
    with Store(folder) as store:
        for turn, file in enumerate(files):
            store.libraries.import_files(file, "shared")
            add_simulated_study(store, 3 * number + turn)


def _read_until(folder, done):
    with Store(folder) as store:
        while not done.wait(0.05):
            assert set(store.studies.list()["features"].to_pylist()) <= {30}
            assert store.maintenance.check() == []
            store.maintenance.gc()


def test_four_writers_and_two_readers(store, write):
    store.maintenance.init()
    store.close()
    fork = multiprocessing.get_context("fork")
    done = fork.Event()
    files = [[write(f"{n}{k}.msp", msp(f"c{n}{k}", f"1{n}{k} 1")) for k in range(3)] for n in range(4)]
    writers = [fork.Process(target=_write_some, args=(store.path, n, files[n])) for n in range(4)]
    readers = [fork.Process(target=_read_until, args=(store.path, done)) for _ in range(2)]
    for process in writers + readers:
        process.start()
    for process in writers:
        process.join()
    done.set()
    for process in readers:
        process.join()
    assert [process.exitcode for process in writers + readers] == [0] * 6
    assert (store.libraries.version("shared").number, len(store.libraries.show("shared"))) == (12, 12)
    assert (len(store.studies.list()), len(store.bins.list())) == (12, 30)


def as_released(store, folder):
    """Give the store, on its own engine, the tables and rows of a saved store of format 0003. Returns its bins."""
    shutil.unpack_archive(Path(__file__).with_name("formats") / "0003-full.zip", folder)
    shutil.copytree(folder / "data", store.path / "data", dirs_exist_ok=True)
    saved, tables = create_engine(f"sqlite:///{folder / 'catalog.sqlite'}"), MetaData()
    with saved.connect() as old, store.storage.write() as db:
        models.metadata.drop_all(db)
        db.execute(text("DROP TABLE alembic_version"))
        schema.migrate(db, "0003")
        tables.reflect(db, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            # A merged bin comes after the one that it leads to.
            order = [table.c.merged_into.is_not(None)] if table.name == "bins" else []
            insert_rows(db, table, [row._asdict() for row in old.execute(select(table).order_by(*order))])
        bins = old.execute(text("SELECT id, name, merged_into FROM bins ORDER BY id")).all()
    saved.dispose()
    return bins


def test_an_upgrade_copies_the_catalogue_first(store, tmp_path):
    bins = as_released(store, tmp_path / "released")
    with Store(store.path) as upgraded:
        assert upgraded.maintenance.upgrade() > "0003"
        listed = [(row["bin"], row["name"], None) for row in upgraded.bins.list().to_pylist()]
        assert listed == [tuple(row) for row in bins if not row.merged_into]
        assert all(
            upgraded.bins.claims(bin_id)["name"][0].as_py() == name for bin_id, name, _ in listed if name
        )
        with upgraded.storage.read() as db:
            assert compare_metadata(MigrationContext.configure(db), models.metadata) == []
    with closing(sqlite3.connect(store.path / "catalog-format-0003.sqlite")) as db:
        counted = db.execute("SELECT count(*), min(version_num) FROM bins, alembic_version").fetchone()
    assert counted == (len(bins), "0003")


def test_a_move_keeps_everything_and_stops_late_writers(filled, tmp_path, postgres):
    filled.maintenance.backup(tmp_path / "local")
    address = postgres()
    with Store(tmp_path / "local") as store, Store(tmp_path / "local") as late:
        late.studies.list()
        store.maintenance.move(address)
        with pytest.raises(StoreError, match="just moved"):
            add_simulated_study(late, 9)
        for own in (store, filled):
            add_simulated_study(own, 2)
        assert store.storage.open().engine.name == "postgresql" and contents(store) == contents(filled)
        assert store.maintenance.check() == []


def test_a_password_is_neither_kept_nor_printed(mzlore, store):
    for address in ("postgresql://lab:s3cret@/db", "postgresql://lab@/db?password=s3cret", "s3cret"):
        printed = mzlore("store", "init", "--catalog", address, code=1)
        assert "s3cret" not in printed.err + printed.out and "address" in printed.err
    assert not any(b"s3cret" in file.read_bytes() for file in store.path.glob("catalog*"))
