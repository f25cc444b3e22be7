import csv
from pathlib import Path

import numpy as np
import pytest
from builders import msp, spectra, spectrum
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from mzlore.kb.chem.structures import molecule, substructure_matrix
from mzlore.kb.errors import InputError
from mzlore.kb.rules.ms2analyzer import KINDS, NOT_TESTABLE, Query, scan_spectra
from mzlore.kb.rules.rule_files import default_rules
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.studies import Sample

FILE = (
    msp("glucoside", "85.029 5; 138.947 100", PrecursorMZ=301.0)
    + msp("acid", "85.029 100; 154.995 50; 182.989 2", PrecursorMZ=201.0)
    + msp("no precursor", "85.029 100; 103.040 50")
)


@given(
    spectra(),
    st.sampled_from(KINDS),
    st.sampled_from([1, 2.013, 5.3, 41, 45.004, 52, 57.3, 100]),
    st.sampled_from([0, 0.3]),
)
def test_all_four_kinds_equal_a_plain_search(measured, kind, mass, fraction):
    peaks = [
        mz
        for mz, height in zip(measured.mz, measured.intensity, strict=True)
        if height >= fraction * measured.intensity.max()
    ]
    peak_at = scan_spectra(Spectra.pack([measured]), [Query("", kind, mass, Tolerance(0.0101), 0, fraction)])[
        0
    ][0, 0]
    if measured.precursor_mz is None and kind in ("loss", "precursor"):
        assert peak_at == NOT_TESTABLE
        return
    values = {
        "loss": [(measured.precursor_mz or 0) - mz for mz in peaks],
        "product": peaks,
        "precursor": [measured.precursor_mz],
        "difference": [a - b for a in peaks for b in peaks if a > b],
    }
    assert (peak_at >= 0) == any(abs(value - mass) <= 0.0101 for value in values[kind])


def test_every_shipped_smarts_has_a_match_and_a_near_miss():
    examples = {
        row["name"]: row
        for row in csv.DictReader(
            (Path(__file__).parent / "examples.tsv").read_text().splitlines(), delimiter="\t"
        )
    }
    rules = default_rules().to_pylist()
    pairs = {rule["name"]: [examples[rule["name"]][key] for key in ("match", "no_match")] for rule in rules}
    assert all(molecule(smiles) for pair in pairs.values() for smiles in pair)
    assert [
        rule["name"]
        for rule in rules
        if substructure_matrix(pairs[rule["name"]], [rule["smarts"]]).tolist() != [[True, False]]
    ] == []
    assert len({rule["mass"] for rule in rules if rule["kind"] == "loss"}) >= 147
    masses = {rule["name"]: rule["mass"] for rule in rules}
    assert [masses[name] for name in ("hexose", "phosphocholine-ion", "iodide-ion")] == pytest.approx(
        [162.0528, 184.0733, 126.9050], abs=1e-4
    )


@pytest.mark.parametrize(
    ("where", "queries"),
    [
        ("hexose OR water AND loss 46.005", [1, 2]),
        ("(hexose OR water) AND loss(CH2O2)", [2]),
        ("NOT hexose", [2]),
        ("product=85.029 and not precursor 301", [2]),
        ("difference 18.011", [3]),
        (
            "QUERY scaninfo(MS2DATA) WHERE MS2PROD=85.1:INTENSITYPERCENT=10 AND MS2NL=(46 OR 162.05):TOLERANCEMZ=0.01",
            [2],
        ),
        ("MS2PREC=301.002:TOLERANCEPPM=10", [1]),
    ],
)
def test_expressions(store, write, where, queries):
    assert store.rules.scan(write("q.msp", FILE), where=where)["query"].to_pylist() == queries


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("hexose AND (water", r'expected "\)" at character 18'),
        ("hexose water", "character 8: hexose >>>water"),
        ("hexoze", "try hexose"),
        ("MS1MZ=100", "MS1MZ is unsupported"),
        ("MS2PROD=100:EXCLUDED", "EXCLUDED is unsupported"),
        ("(" * 999, "nested deeper"),
        ("in plants", "needs a study or the bins"),
    ],
)
def test_errors_point_at_their_place(store, write, where, message):
    with pytest.raises(InputError, match=message):
        store.rules.scan(write("q.msp", FILE), where=where)


def test_matrix_peaks_and_what_is_not_testable(mzlore, write):
    file = write("q.msp", FILE)
    assert [row["loss 18.011"] for row in mzlore.rows("scan", file, "--loss", 18.011, "--matrix")] == [
        0,
        1,
        None,
    ]
    assert "1 spectra have no precursor" in mzlore("scan", file, "--loss", 18.011).err
    assert mzlore.rows("scan", file, "--loss", 18.011, "--min-intensity", 0.05) == []
    assert [row["peaks"] for row in mzlore.rows("scan", file, "--difference", 18.011)] == ["103.0400-85.0290"]


def test_unknown_bins_that_lose_a_hexose_only_in_plants(store):
    def feature(mz, **more):
        return {"mz": mz, "rt_s": 60, "spectrum": spectrum({mz - 162.0528: 5}), **more}

    store.studies.add(
        "leaf",
        "lc",
        [Sample("a", "tomato")],
        [feature(300), feature(400), feature(500, source_name="known")],
        [[1], [1], [1]],
    )
    store.studies.add("liver", "lc", [Sample("a", "mouse")], [feature(400)], [[1]])
    for source in ({"bins": True}, {"study": "leaf"}):
        assert store.rules.scan(where="unknown AND hexose AND only in plants", **source)[
            "bin"
        ].to_pylist() == [1]


def test_validation_pools_spectra_and_its_precision_shows_beside_hits(store, mzlore, write):
    cases = [
        ("CCCl", 64.0233),
        ("CCCl", 50.5),
        ("CCCCl", 50.5),
        ("CCCCCl", 64.0233),
        ("CCO", 64.0233),
        ("CCCO", 50.5),
    ]
    text = "".join(msp(s, f"{mz} 1", SMILES=s, PrecursorMZ=100) for s, mz in cases) + msp(
        "untestable", SMILES="ClCCCl"
    )
    store.libraries.import_files(write("l.msp", text), "lib")
    mzlore(
        "rules",
        "import",
        write("r.csv", "Name;Kind;Mass;Polarity;SMARTS\nHCl;Neutral loss;35,9767;+/-;Cl\n"),
        "--name",
        "own",
    )
    (row,) = mzlore.rows("rules", "validate", "own", "--library", "lib")
    assert [row[name] for name in ("tp", "fp", "fn", "tn")] == [2, 1, 1, 1]
    assert (row["precision_low"], row["precision_high"]) == pytest.approx(
        binomtest(2, 3).proportion_ci(method="wilson")
    )
    assert mzlore.rows("scan", "--library", "lib", "--rules", "own")[0]["matched"] == "HCl (67%)"
    mzlore("rules", "import", write("r.csv", "name,kind,formula,smarts\nHCl,loss,HCl,cCl\n"), "--name", "own")
    assert store.rules.precision("own") == {} and store.rules.show("own@1")["smarts"].to_pylist() == ["Cl"]
    assert len(mzlore.rows("rules", "substructures", "--library", "lib", "--smarts", "[OH]")) == 2


@pytest.mark.unmade_store
def test_bad_rows_are_all_named_and_nothing_is_imported(store, write):
    rows = "name,kind,formula,smarts\na,loss,H2O,O\nb,loss,H2Q,\nc,gain,H2O,\nd,loss,CO,C((\n"
    with pytest.raises(InputError, match=r"r\.csv:3: .*formula.*r\.csv:4: .*kind.*r\.csv:5: .*SMARTS"):
        store.rules.import_file(write("r.csv", rows), "own")
    assert not store.exists


def test_discovery_finds_a_planted_loss_on_other_compounds(store, write):
    rng = np.random.default_rng(0)
    text = "".join(
        msp(
            f"{n}{end}",
            f"{rng.uniform(50, 90):.4f} 5; {100 + n - (79.9262 if end == 'Br' else 18.0106):.4f} 9",
            SMILES="C" * n + end,
            PrecursorMZ=100 + n,
        )
        for n in range(1, 31)
        for end in ("Br", "O")
    )
    store.libraries.import_files(write("l.msp", text), "lib")
    best = store.rules.discover("Br", "lib").to_pylist()[0]
    assert (best["rule"], best["fp"], best["fn"]) == ("loss 79.9262", 0, 0) and 5 < best["tp"] < 25
