import json
import os
import shutil
from pathlib import Path

import pytest
from database import postgres_server
from hypothesis import HealthCheck, settings

from mzlore.cli.main import run
from mzlore.kb.store import Store

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


DATA = Path(os.environ.get("MZLORE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data").absolute()


def folder_beside_data(name):
    folder = DATA.parent / name
    if not folder.is_dir():
        pytest.skip(
            f"there is no {folder}; set MZLORE_TEST_DATA to the data folder that has {name} beside it"
        )
    return folder


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the public test data are not here; set MZLORE_TEST_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def cases():
    return folder_beside_data("cases")


@pytest.fixture(scope="session")
def scorecard():
    return folder_beside_data("scorecard")


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as database:
        yield database


@pytest.fixture
def engine(request):
    """Tests of the store itself override this with both engines."""
    if request.node.get_closest_marker("unmade_store"):
        return "sqlite"
    return os.environ.get("MZLORE_TEST_ENGINE", "sqlite")


@pytest.fixture
def store(tmp_path, engine, request):
    with Store(tmp_path / "store") as opened:
        if engine == "postgresql":
            opened.maintenance.init(request.getfixturevalue("postgres")())
        yield opened


@pytest.fixture(scope="session")
def _uncurated(tmp_path_factory):
    from curation_lab import fill

    folder = tmp_path_factory.mktemp("uncurated")
    with Store(folder / "store") as opened:
        fill(opened, folder)
    return opened.path


@pytest.fixture
def uncurated(store, tmp_path, request):
    """The test's store, with something in each review queue."""
    from curation_lab import fill

    if store.exists:  # on PostgreSQL
        fill(store, tmp_path)
    else:
        shutil.copytree(request.getfixturevalue("_uncurated"), store.path)
    return store


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


class CommandLine:
    """Runs commands in this process against the test's store."""

    def __init__(self, store, capsys):
        self.store, self.capsys = store, capsys

    def __call__(self, *words, code=0):
        self.capsys.readouterr()
        found = run(["--store", str(self.store.path), *map(str, words)])
        printed = self.capsys.readouterr()
        assert found == code, printed.err
        return printed

    def rows(self, *words):
        return json.loads(self(*words, "--format", "json").out)


@pytest.fixture
def mzlore(store, capsys):
    return CommandLine(store, capsys)
