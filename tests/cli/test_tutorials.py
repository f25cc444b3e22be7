"""Runs the demo, and then the examples in the docs on its simulated studies."""

import contextlib
import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
from pyteomics import mgf

from mzlore.cli.main import run
from mzlore.kb.store import Store

DOCS = Path(__file__).parents[2] / "docs"


def code(text, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


_, *_PARTS = re.split(r"^## (.+)\n", (DOCS / "tutorials.md").read_text("utf-8"), flags=re.MULTILINE)
TUTORIALS = dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))


def printed_by(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        assert run(words) == 0, out.getvalue()
    return out.getvalue()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with contextlib.chdir(folder):
        return folder, printed_by("demo")


@pytest.fixture
def store(demo, tmp_path, monkeypatch):
    shutil.copytree(demo[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MZLORE_STORE", "mzlore-demo/store")
    with Store(tmp_path / "mzlore-demo" / "store") as opened:
        yield opened


def test_the_demo_walks_each_job_and_points_to_the_pages(demo):
    steps = {" ".join(step.split()[:2]): step for step in demo[1].split("$ mzlore ")}
    unknown = steps["bin show"].split()[2]
    assert steps["bin rank"].splitlines()[2].split()[0] == unknown
    assert f"Bin {unknown}" in steps["scan --bins"]
    assert re.search(r"nicotinamide +changed +adduct", steps["library diff"])
    assert re.search(r"^predicted-a +\d+\.\d+ ", steps["threshold agreement"], re.MULTILINE)
    assert "mzlore --store mzlore-demo/store serve" in steps["threshold agreement"]


def test_the_demo_finds_its_planted_unknown_in_plants_only(demo, store):
    assert "simulated" in demo[1]
    rows = store.bins.occurrence(int(demo[1].split("$ mzlore bin show ")[1].split()[0])).to_pylist()
    assert {row["organ"]: row["detected"] for row in rows} == {"leaf": 6, "liver": 0, "plasma": 0}


def test_the_demo_can_be_run_again(store):
    before = store.libraries.list()
    assert "neutral-precursor" in printed_by("demo")
    assert store.libraries.list() == before


@pytest.mark.parametrize("title", TUTORIALS)
def test_a_tutorial_prints_what_it_says(store, title):
    lines, printed = code(TUTORIALS[title], "sh").splitlines(), []
    assert any(line.startswith("#> ") for line in lines)
    for line in lines:
        if line.startswith("#> "):
            assert line.removeprefix("#> ") in printed[-1]
        else:
            printed.append(printed_by(*shlex.split(line)[1:]))
    if "--threshold" in TUTORIALS[title]:
        assert printed[-1].count("isomer") < printed[-2].count("isomer") / 2


def test_the_python_examples_of_exports_run(store):
    names = {}
    exec(code((DOCS / "exports.md").read_text("utf-8"), "python"), names)
    with names["store"]:
        assert set(names["hits"]["name"].to_pylist()) == {"esculin", "daidzin", "isoquercitrin"}
        assert max(store.studies.features("early-leaf")["rt_s"].to_pylist()) < 60


def test_a_processed_study_reads_back_from_mztab(store):
    store.studies.export("tomato-leaf", "leaf.mztab")
    printed_by("study", "import", "leaf.mztab", "--study", "back")
    for value in ("height", "state"):
        original, back = (store.studies.features(name, value=value) for name in ("tomato-leaf", "back"))
        columns = [name for name in original.column_names if name not in ("score", "probability", "evidence")]
        assert back.select(columns).to_pylist() == original.select(columns).to_pylist()
    assert "gap filled" in str(original.to_pylist())


def test_a_processed_study_gives_sirius_its_isotopes_and_gnps_its_areas(store):
    store.studies.export("tomato-leaf", "leaf.mgf", to="sirius")
    with mgf.MGF("leaf.mgf") as blocks:
        ms1 = next(block for block in blocks if block["params"]["name"] == "tryptophan")
    # The simulator gives a molecule one carbon for each 20 Da, of which 1.08% is carbon-13.
    assert ms1["intensity array"][1] == pytest.approx(204 / 20 * 1.08, rel=0.15)
    table, spectra, _ = store.studies.export("tomato-leaf", "gnps", to="gnps").files
    printed_by("study", "import", str(table), str(spectra), "--study", "back")
    areas = store.studies.features("tomato-leaf", value="area")["tomato-leaf-1"].to_pylist()
    rows = store.studies.features("back").to_pylist()
    assert [row["tomato-leaf-1"] for row in rows] == [areas[int(row["source_id"]) - 1] for row in rows]


def test_processing_says_how_many_features_the_libraries_named(mzlore, store):
    words = ("process", "mzlore-demo/tomato-leaf", "--study", "again", "--method", "lc", "--jobs", 1)
    assert "named" not in mzlore(*words).err
    told = mzlore(*words, "--library", "demo-standards").err
    named = sum(bool(row["name"]) for row in mzlore.rows("study", "features", "again"))
    assert named and f"the libraries named {named} of them" in told
