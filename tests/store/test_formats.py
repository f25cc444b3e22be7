import gzip
import json
import shutil
from pathlib import Path

import pytest
from released.visitor import command_line

from mzlore.kb.storage.schema import known_formats
from mzlore.kb.store import Store

FORMATS = Path(__file__).with_name("formats")
SAVED = sorted(FORMATS.glob("[0-9][0-9][0-9][0-9].zip"))
# Every kind of stored thing, and the answers of the program that stored it: see formats/make_full.py.
FULL = FORMATS / "0003-full.zip"
ANSWERS = json.loads(gzip.decompress((FORMATS / "0003-full.json.gz").read_bytes()))


def test_the_newest_format_has_a_fixture():
    assert SAVED[-1].stem == known_formats()[-1], "run tests/store/make_fixture.py"


@pytest.mark.parametrize("archive", SAVED, ids=lambda path: path.stem)
def test_a_saved_store_opens_whole(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    with Store(tmp_path) as store:
        assert store.maintenance.check() == []
        assert store.libraries.show("standards@1")["name"].to_pylist() == ["alpha"]
        assert store.libraries.show("standards")["name"].to_pylist() == ["alpha", "beta"]
        assert {200, 300} <= {round(mz) for mz in store.studies.features("simulated")["mz"].to_pylist()}
        assert store.bins.get(1)["name"] == "alpha"


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    shutil.unpack_archive(FULL, folder / "store")
    return folder


def output(line):
    printed = command_line(line)
    assert printed.code == 0, printed.err
    return printed.out


def test_the_full_store_is_clean(full):
    with Store(full / "store") as store:
        assert store.maintenance.check() == []


@pytest.mark.parametrize("line", ANSWERS["commands"], ids=lambda line: line[:60])
def test_the_full_store_gives_its_saved_rows(line, full, monkeypatch):
    monkeypatch.chdir(full)
    saved, rows = ANSWERS["commands"][line], json.loads(output(f"{line} --format json"))
    assert [{column: row[column] for column in saved[0]} for row in rows] == saved


def test_the_full_store_keeps_what_no_command_lists(full):
    with Store(full / "store") as store:
        stored = {
            "candidates": store.structures.elucidation(f"bin {ANSWERS['elucidated']}"),
            "evidence": store.thresholds.evidence("balance", "rough-a"),
        }
        for name, table in stored.items():
            assert table.select(list(ANSWERS[name][0])).to_pylist() == ANSWERS[name]
        assert store.rules.precision("mine") == ANSWERS["precision"]
        assert store.bins.get(ANSWERS["merged"])["bin"] == ANSWERS["merged into"]
        assert store.methods.get("hilic").peaks.min_snr == 6
        for number, (mz, intensity) in ANSWERS["bin spectra"].items():
            spectrum = store.bins.spectrum(int(number))
            assert (spectrum.mz.tolist(), spectrum.intensity.tolist()) == (mz, intensity)


def test_the_full_store_takes_new_work(tmp_path, monkeypatch):
    shutil.unpack_archive(FULL, tmp_path / "store")
    monkeypatch.chdir(tmp_path)
    output("study export liver --out liver.mztab")
    output("study import liver.mztab --study again --method hilic")
    output("study annotate leaf --library rough-a --threshold balance")
    output("library edit standards 1 --set rt_s=16")
    with Store("store") as store:
        old, new = (store.studies.features(study)["bin"].to_pylist() for study in ("liver", "again"))
        assert all(old) and new == old
        assert store.bins.get(ANSWERS["curated"])["name"] == "curated"
        assert store.maintenance.check() == []
