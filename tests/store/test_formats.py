import shutil
from pathlib import Path

import pytest

from mzlore.kb.storage import schema
from mzlore.kb.store import Store

SAVED = sorted(Path(__file__).with_name("formats").glob("*.zip"))


def test_the_newest_format_has_a_fixture():
    assert SAVED[-1].stem == schema.known_formats()[-1], "run tests/store/make_fixture.py"


@pytest.mark.parametrize("archive", SAVED, ids=lambda path: path.stem)
def test_a_saved_store_opens_whole(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    with Store(tmp_path) as store:
        assert store.maintenance.check() == []
        assert store.libraries.show("standards@1")["name"].to_pylist() == ["alpha"]
        assert store.libraries.show("standards")["name"].to_pylist() == ["alpha", "beta"]
        assert {200, 300} <= {round(mz) for mz in store.studies.features("simulated")["mz"].to_pylist()}
        assert store.bins.get(1)["name"] == "alpha"
