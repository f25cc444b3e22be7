import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from builders import msp
from sqlalchemy import text

from mzlore.kb.errors import StoreError
from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import sqlite_engine
from mzlore.kb.storage.models import metadata
from mzlore.kb.store import Store


def test_migrations_give_the_models():
    with sqlite_engine(None).connect() as db:
        schema.migrate(db)
        assert compare_metadata(MigrationContext.configure(db, opts={"compare_type": True}), metadata) == []
        assert (
            "AUTOINCREMENT" in db.execute(text("SELECT sql FROM sqlite_master WHERE name = 'bins'")).scalar()
        )
        assert schema.stored_format(db, "") == schema.known_formats()[-1]


def test_a_newer_store_is_refused_untouched(tmp_path, write):
    with Store(tmp_path / "s") as store:
        store.libraries.import_files(write("a.msp", msp("a")), "lib")
    with closing(sqlite3.connect(tmp_path / "s/catalog.sqlite")) as db, db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    before = (tmp_path / "s/catalog.sqlite").read_bytes()
    with pytest.raises(StoreError, match="format 9999, which is newer"):
        Store(tmp_path / "s").libraries.import_files(write("b.msp", msp("b")), "lib")
    assert (tmp_path / "s/catalog.sqlite").read_bytes() == before


def test_reading_makes_no_store(tmp_path):
    assert len(Store(tmp_path / "s").libraries.list()) == 0
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
def test_a_reader_sees_all_of_a_change_or_none(store, write):
    store.libraries.import_files(write("a.msp", msp("a")), "lib")
    with Store(store.path) as reader:
        with pytest.raises(KeyboardInterrupt), store.storage.write():
            store.libraries.import_files(write("b.msp", msp("b", "60 1")), "lib")
            assert (store.libraries.version("lib").number, reader.libraries.version("lib").number) == (2, 1)
            raise KeyboardInterrupt
        assert store.libraries.version("lib").number == 1


def test_a_damaged_file_is_named_and_never_read(store, write):
    store.libraries.import_files(write("a.msp", msp("a")), "lib")
    (file,) = store.path.rglob("*.parquet")
    content = bytearray(file.read_bytes())
    content[40] ^= 1
    file.write_bytes(content)
    with pytest.raises(StoreError, match=f"{file.name} is damaged"):
        store.libraries.show("lib")
