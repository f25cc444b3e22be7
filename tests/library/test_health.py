"""Spectra and times that are out of line, coverage, calibration and impact. Libraries and studies are simulated."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
from builders import contents, msp
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError
from mzlore.kb.library.explaining import subformula_errors
from mzlore.kb.library.retention_curve import fit_retention, in_order
from mzlore.kb.spectra import Spectrum
from mzlore.kb.studies.samples import Sample

CAFFEINE = {"Formula": "C8H10N4O2", "PrecursorMZ": 195.0877, "Precursor_type": "[M+H]+"}
DECANE_DIOL = {"Formula": "C10H22O2", "PrecursorMZ": 175.1693, "Precursor_type": "[M+H]+"}
AMINE = {"Formula": "C12H27N", "PrecursorMZ": 186.2216, "Precursor_type": "[M+H]+"}
OF_CAFFEINE = "69.0447 25; 83.0603 24; 110.0712 89; 111.0551 30; 123.0429 20; 138.0662 100"
OF_A_CHAIN = "55.0542 50; 57.0699 30; 69.0699 80; 83.0855 100; 97.1012 40; 139.1481 10"


@pytest.fixture
def problems(store, write):
    def problems(text, file="l.msp"):
        store.libraries.import_files(write(file, text), "lib")
        return [(row["id"], row["problem"]) for row in store.libraries.check("lib").to_pylist()]

    return problems


@given(st.floats(10, 130))
def test_subformulas_agree_with_trying_each(mass):
    parts = [
        12 * c + 1.00782503 * h + 14.0030740 * n + 15.9949146 * o
        for c, h, n, o in product(range(6), range(12), range(2), range(3))
        if h <= 2 * c + n + 4
    ]
    gap = min(abs(part - mass) for part in parts)
    if abs(gap - 0.05) > 1e-4:
        [error] = subformula_errors(Formula.parse("C5H10NO2"), np.array([mass]), np.array([0.05]))
        assert error == (pytest.approx(gap / 0.05, abs=1e-3) if gap < 0.05 else np.inf)


def test_a_spectrum_that_its_formula_cannot_explain(store, problems):
    assert problems(msp("amine", OF_CAFFEINE, **AMINE) + msp("good", OF_A_CHAIN, **AMINE)) == [
        (1, "unexplained")
    ]
    assert store.libraries.fix("lib").retired == 0
    assert store.libraries.fix("lib", only=["unexplained"]).retired == 1


def test_an_ei_spectrum_with_peaks_above_its_molecule(problems):
    text = msp("ethanol", "31 99; 45 50; 46 20", Formula="C2H6O") + msp(
        "b", "91 99; 92 60; 65 9", Formula="C2H6O"
    )
    assert problems(text + msp("as TMS", "73 99; 75 60; 103 80", Formula="C2H6O")) == [(2, "unexplained")]


def test_another_compounds_spectrum_is_traced_by_formula(store, problems):
    text = msp("caffeine", OF_CAFFEINE, **CAFFEINE) + msp("amine", OF_CAFFEINE.replace("89", "80"), **AMINE)
    assert problems(text) == [(2, "other-compound")]
    assert "record 1, caffeine" in store.libraries.check("lib")["detail"][0].as_py()


def test_an_isomers_spectrum_is_traced_by_the_compounds_other_records(problems):
    other = "43.0178 50; 59.0491 30; 73.0648 80; 87.0804 100; 101.0961 40; 115.1117 10"
    records = [("a", OF_A_CHAIN), ("a", OF_A_CHAIN), ("b", other), ("b", other), ("b", OF_A_CHAIN)]
    text = "".join(
        msp(name, f"{peaks}{at}", CE=at, **DECANE_DIOL) for at, (name, peaks) in enumerate(records)
    )
    assert problems(text) == [(5, "other-compound")]


@pytest.mark.parametrize(
    ("rows", "wrong"),
    [
        ([f"c{n},{100 + n},{2 + n}," for n in range(12)] + ["typed in seconds,200,420,"], 13),
        (["a,100,3,", "a,122,3.05,", "a,138,7,", "b,200,9,"], 3),
        ([f"FA {n}:0,{100 + n},{3 if n == 18 else n / 2}," for n in range(10, 24, 2)], 5),
        ([f"c{n},{100 + n},{12 if n == 4 else 5 + n},{1000 + 80 * n}" for n in range(20)], 5),
    ],
)
def test_a_time_that_is_out_of_line(problems, rows, wrong):
    assert problems("\n".join(["name,precursor mz,RT min,RI", *rows]), "l.csv") == [
        (wrong, "retention-outlier")
    ]


def test_times_on_other_columns_are_not_compared(problems):
    assert problems("name,precursor mz,RT min,column\na,100,3,HILIC\na,100,9,RP\n", "l.csv") == []


def test_stats_count_compounds(mzlore, write):
    text = msp("a", CE=10, **CAFFEINE) + msp("a", "60 1", CE=20, **CAFFEINE) + msp("b", Adduct="[M-H]-", RT=2)
    mzlore("library", "import", write("l.msp", text), "--name", "lib")
    rows = {
        (row.pop("by"), row.pop("value")): list(row.values())
        for row in mzlore.rows("library", "stats", "lib")
    }
    assert rows["all", "all"] == [3, 2, 1, 2, 1, 0]
    assert rows["adduct", "[M+H]+"] == rows["polarity", "positive"] == [2, 1, 0.5, 1, 0, 0]
    assert [value for by, value in rows if by == "collision_energy"] == ["(not stated)", "10", "20"]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=7))
def test_the_points_in_order_are_as_many_as_can_be(values):
    rising = (part for n in range(8) for part in combinations(values, n) if list(part) == sorted(part))
    assert in_order(np.arange(len(values)), np.array(values)).sum() == max(map(len, rising))


@given(st.lists(st.tuples(st.floats(1, 2000), st.floats(1, 2000)), min_size=2, max_size=18))
def test_a_curve_never_falls_and_stays_positive(points):
    moved = fit_retention(*np.array(points).T).curve(np.linspace(0.5, 3000, 50))
    assert moved[0] > 0 and all(later >= earlier - 1e-6 for earlier, later in pairwise(moved))


def peaks_of(number):
    rng = np.random.default_rng(number)
    return np.sort(rng.uniform(50, 190, 8)).round(4), rng.uniform(20, 100, 8).round()


def on_new_column(rt_s):
    return 10 + 1.2 * rt_s + 0.0005 * rt_s**2


@pytest.fixture
def library(store, write):
    """Compound n elutes at 30 n seconds, and has the index 1000 + 50 n."""
    text = "".join(
        msp(
            f"c{n}",
            "; ".join(f"{mz} {height}" for mz, height in zip(*peaks_of(n), strict=True)),
            PrecursorMZ=200.1 + 7 * n,
            Adduct="[M+H]+",
            RTINSECONDS=30 * n,
            RI=1000 + 50 * n,
        )
        for n in range(1, 21)
    )
    store.libraries.import_files(write("l.msp", text), "lib")
    return store.libraries


def add_study(store, time_of, numbers=range(1, 21)):
    features = [
        {
            "mz": 200.1 + 7 * n,
            "rt_s": time_of(30 * n),
            "polarity": "positive",
            "spectrum": Spectrum(*peaks_of(n)),
        }
        for n in numbers
    ]
    store.studies.add("s", "lc", [Sample("a"), Sample("b")], features, np.full((len(features), 2), 1e6))


def test_a_few_standards_move_every_time_and_a_wrong_one_is_left_out(library, mzlore, write):
    times = {n: on_new_column(30 * n) for n in (1, 4, 8, 12, 16, 20)} | {10: 60}
    table = write("s.csv", "Name,RT (s)\nunheard of,5\n" + "".join(f"C{n},{rt}\n" for n, rt in times.items()))
    said = mzlore("library", "calibrate", "lib", "--standards", table, "--dry-run").err
    assert "lib@1: nothing changed" in said and "6 of 7 standards" in said and '"unheard of"' in said
    rows = {row["name"]: row for row in mzlore.rows("library", "calibrate", "lib", "--standards", table)}
    assert [name for name, row in rows.items() if not row["used"]] == ["c10"]
    assert rows["c8"]["residual"] == pytest.approx(
        -0.0005 * 120**2, abs=0.01
    )  # below the chord of its neighbours
    assert library.show("lib@2")["rt_s"].to_pylist() == pytest.approx(
        on_new_column(30.0 * np.arange(1, 21)), abs=2
    )
    assert library.calibrate("lib", standards=table).change.changed == 0


def test_two_standards_move_indices_along_a_line(library, write):
    done = library.calibrate("lib", standards=write("s.csv", "id,RI\n2,1110\n18,1910\n"))
    assert library.show("lib")["ri"].to_pylist() == [1010 + 50 * n for n in range(1, 21)]
    assert done.extrapolated == 3 and "too few to check" in str(done)


@pytest.mark.parametrize(
    ("times", "message"),
    [([9], "at least 2"), ([9, 2], "order"), ([1, 9, 2], "order"), ([7, 2, 9, 1, 8, 3, 6, 4], "order")],
)
def test_standards_that_fit_no_curve_change_nothing(library, write, times, message):
    table = write("s.csv", "name,RT min\n" + "".join(f"c{2 * n},{rt}\n" for n, rt in enumerate(times, 1)))
    with pytest.raises(InputError, match=message):
        library.calibrate("lib", standards=table)
    assert library.version("lib").number == 1


def test_a_studys_hits_move_the_compounds_that_it_lacks(store, library):
    add_study(store, lambda rt_s: 40 if rt_s == 300 else on_new_column(rt_s), [*range(1, 13), *range(15, 21)])
    done = library.calibrate("lib", study="s")
    assert [row["name"] for row in done.residuals.to_pylist() if not row["used"]] == ["c10"]
    assert library.show("lib")["rt_s"].to_pylist() == pytest.approx(
        on_new_column(30.0 * np.arange(1, 21)), abs=2
    )


def test_impact_foretells_what_annotating_does_and_stores_nothing(store, library, mzlore):
    add_study(store, float)
    library.edit("lib", {3: {"precursor_mz": 999}})
    store.studies.annotate("s", ["lib"])
    assert mzlore.rows("library", "diff", "lib", "--impact") == []
    bins = [row["bin"] for row in store.studies.features("s").to_pylist()]
    store.bins.name(bins[4], "curated")
    library.edit(
        "lib", {1: {"name": "one"}, 2: {"precursor_mz": 888}, 3: {"precursor_mz": 221.1}, 5: {"name": "five"}}
    )
    before = contents(store)
    rows = mzlore.rows("library", "diff", "lib", "--impact")
    assert contents(store) == before
    changes = [("changed", "c1", "one"), ("lost", "c2", None), ("gained", None, "c3")]
    assert [(row["what"], row["change"], row["old_name"], row["new_name"]) for row in rows] == [
        *(("feature", *change) for change in [*changes, ("changed", "c5", "five")]),
        *(("bin", *change) for change in changes),
    ]
    store.studies.annotate("s", ["lib"])
    assert mzlore.rows("library", "diff", "lib", "--impact") == []
