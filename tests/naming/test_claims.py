"""Claims and the rule that names a bin, on made-up tables and libraries."""

import shutil
import tempfile
from pathlib import Path

import pytest
from builders import spectrum
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.chem.identity import plain_name, skeletons
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample

PEAKS = {
    150.0: {60: 100, 72: 400, 91: 999, 104: 300, 120: 200, 133: 500},
    250.0: {85: 999, 99: 150, 127: 600, 145: 300, 191: 200, 232: 400},
}


def add(store, study, *rows):
    features = [
        {"mz": mz, "rt_s": rt_s, "polarity": "positive", "spectrum": spectrum(PEAKS[mz]), "source_name": name}
        for mz, rt_s, name in rows
    ]
    store.studies.add(study, "lc", [Sample("a")], features, [[1000]] * len(rows))


def library(store, name, *records):
    texts = [
        f"Name: {title}\nPrecursorMZ: {mz}\nPrecursor_type: [M+H]+\n{more}Num Peaks: 6\n"
        + "".join(f"{peak} {height}\n" for peak, height in PEAKS[mz].items())
        for title, mz, more in records
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "l.msp").write_text("\n".join(texts))
        store.libraries.import_files(Path(folder, "l.msp"), name)


def names(store):
    return [row["name"] for row in store.bins.list().to_pylist()]


def statuses(store, bin_id, **options):
    return {row["name"]: row["status"] for row in store.bins.claims(bin_id, **options).to_pylist()}


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("L-Glutamic acid, 3TMS", "glutamate", True),
        ("glucose 1", "D-(+)-Glucose (5TMS) (1MEOX) MP", True),
        ("serine minor", "Serine", True),
        ("PC 16:0_18:1", "PC(34:1)", True),
        ("leucine", "isoleucine", False),
        ("glucose-6-phosphate", "glucose-1-phosphate", False),
        ("beta-alanine", "alanine", False),
        ("vitamin D2", "vitamin D3", False),
        ("PC 34:1", "PC 34:2", False),
    ],
)
def test_names_that_mean_one_compound(one, other, same):
    assert (plain_name(one) == plain_name(other)) == same


@pytest.mark.parametrize(
    ("derivative", "skeleton"),
    [
        ("CC(N[Si](C)(C)C)C(=O)O[Si](C)(C)C", "QNAYBMKLOCPYGJ"),  # alanine
        ("CC(=NOC)C(=O)O[Si](C)(C)C", "LCTONWCANYUPML"),  # pyruvic acid
        ("C[Si](C)(C)N(CC(=O)O[Si](C)(C)C)[Si](C)(C)C", "DHMQDGOQFOQNFH"),  # glycine
    ],
)
def test_a_derivative_has_its_parents_skeleton(derivative, skeleton):
    assert skeleton in skeletons(None, derivative)


def test_a_hit_never_displaces_a_sheets_name_and_a_curator_decides(store, mzlore):
    add(store, "sheet", (150.0, 60, "alpha"), (250.0, 90, "Betaic acid"))
    library(store, "lib", ("gamma", 150.0, ""), ("delta", 250.0, "Synon: betaate\n"))
    store.studies.annotate("sheet", ["lib"])
    assert [(row["name"], row["confidence"]) for row in mzlore.rows("bin", "list")] == [
        ("alpha", 3),
        ("Betaic acid", 2),
    ]
    ours, theirs = mzlore.rows("bin", "conflicts")
    assert [(row["bin"], row["name"], row["source"], row["chosen"]) for row in (ours, theirs)] == [
        (1, "alpha", "sheet", True),
        (1, "gamma", "library", False),
    ]
    mzlore("bin", "accept", theirs["claim"])
    add(store, "another sheet", (150.0, 60, "ALPHA"))
    assert names(store)[0] == "gamma" and mzlore.rows("bin", "conflicts") == []
    assert statuses(store, 1)["ALPHA"] == "rejected"
    mzlore("bin", "name", 1, "alpha")
    assert names(store)[0] == "alpha"


def test_a_rejection_can_be_withdrawn(store, mzlore):
    add(store, "sheet", (150.0, 60, "alpha"))
    assert "is unknown" in mzlore("bin", "reject", 1).err
    assert "is alpha" in mzlore("bin", "withdraw", 2).err
    assert "is withdrawn" in mzlore("bin", "withdraw", 2, code=1).err
    assert "no claim 9" in mzlore("bin", "accept", 9, code=1).err


def test_claims_end_with_their_record_and_their_study(store):
    add(store, "one", (150.0, 60, None), (250.0, 90, None))
    add(store, "two", (250.0, 90, None))
    library(store, "lib", ("gamma", 150.0, ""), ("delta", 250.0, ""))
    for study in ("one", "two"):
        store.studies.annotate(study, ["lib"])
    store.libraries.retire("lib", [1])
    assert names(store) == [None, "delta"]
    assert statuses(store, 1, withdrawn=True) == {"gamma": "withdrawn: its record is not in lib@2"}
    store.studies.remove("one")
    assert names(store) == [None, "delta"]
    store.studies.remove("two")
    assert names(store) == [None, None]


def test_one_record_names_one_bin_across_studies(store):
    add(store, "one", (150.0, 60, None))
    add(store, "two", (150.0, 300, None))
    library(store, "lib", ("gamma", 150.0, ""))
    for study in ("two", "one"):
        store.studies.annotate(study, ["lib"])
    assert names(store) == ["gamma", None] and statuses(store, 2) == {"gamma": "isomer"}
    store.studies.remove("one")
    assert names(store) == [None, "gamma"]


def test_imported_doubt_stays_doubt(store):
    add(
        store,
        "sheet",
        (150.0, 60, "low score: alpha"),
        (250.0, 90, "w/o MS2:beta"),
        (250.0, 200, "no MS2: Unknown"),
    )
    assert names(store) == [None] * 3
    assert [statuses(store, at) for at in (1, 2, 3)] == [{"alpha": "candidate"}, {"beta": "candidate"}, {}]
    rows = store.studies.features("sheet").to_pylist()
    assert [(row["name"], row["candidate"]) for row in rows] == [
        (None, "alpha"),
        (None, "beta"),
        (None, None),
    ]


def test_a_claim_goes_with_its_feature(store):
    add(store, "one", (150.0, 60, "alpha"))
    add(store, "two", (150.0, 62, "beta"))
    store.bins.split(1, studies=["two"])
    assert names(store) == ["alpha", "beta"] and len(store.bins.conflicts()) == 0


SHEET_NAMES = st.sampled_from([None, "alpha", "L-Alpha", "gamma", "low score: beta"])


@settings(max_examples=6)
@given(st.lists(st.tuples(SHEET_NAMES, SHEET_NAMES), min_size=3, max_size=3), st.randoms())
def test_any_order_of_imports_and_annotations_gives_the_same_names(sheets, random):
    outcomes = []
    for _ in range(2):
        steps = [(at, name) for at in range(3) for name in ("a", "b")]
        random.shuffle(steps)
        with tempfile.TemporaryDirectory() as folder, Store(folder) as store:
            library(store, "a", ("gamma", 150.0, ""), ("delta", 250.0, ""))
            library(store, "b", ("epsilon", 150.0, ""), ("Delta", 250.0, ""))
            for at, name in steps:
                add(store, str(at), (150.0, 60, sheets[at][0]), (250.0, 90, sheets[at][1]))
                store.studies.annotate(str(at), [name])
            outcomes.append(
                {row["mz"]: (row["name"], row["confidence"]) for row in store.bins.list().to_pylist()}
            )
    assert outcomes[0] == outcomes[1] and all(name for name, _ in outcomes[0].values())


def test_each_name_of_a_released_store_is_a_claim(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "store/formats/0003-full.zip", tmp_path)
    with Store(tmp_path) as store:
        named = [row for row in store.bins.list().to_pylist() if row["name"]]
        first = [store.bins.claims(row["bin"]).to_pylist()[0] for row in named]
        assert [(c["name"], c["confidence"]) for c in first] == [
            (row["name"], row["confidence"]) for row in named
        ]
        assert {"curator", "library"} <= {claim["source"] for claim in first}
        for study in store.studies.list()["name"].to_pylist():
            store.studies.remove(study)
        left = {row["name"] for row in store.bins.list().to_pylist()} - {None}
        assert left == {claim["name"] for claim in first if claim["source"] in ("curator", "prediction")}


def test_case_27_a_removed_study_takes_its_names_along(cases, mzlore):
    mzlore("library", "import", cases / "runs/six.msp", "--name", "six")
    mzlore("process", cases / "runs/control.mzML.gz", "--study", "s", "--method", "lc", "--library", "six")
    before = mzlore.rows("bin", "list")
    assert [row["confidence"] for row in before if row["name"]] == [2] * 6
    mzlore("study", "remove", "s")
    assert [(row["bin"], row["name"]) for row in mzlore.rows("bin", "list")] == [
        (at, None) for at in range(1, 13)
    ]
