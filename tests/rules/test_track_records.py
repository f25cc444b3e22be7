"""The shipped rules tell their precision before any validation."""

import csv
from importlib.resources import files

import pytest
from builders import msp, spectrum

from mzlore.kb.spectra import Tolerance

LINES = files("mzlore.libraries").joinpath("rule_records.tsv").read_text().splitlines()
COUNTED = {(row["rule"], row["polarity"]): row for row in csv.DictReader(LINES, delimiter="\t")}
HEXOSE, WATER = 162.0528, 18.0106


def precision(rule, polarity):
    tp, fp = (int(COUNTED[rule, polarity][name]) for name in ("tp", "fp"))
    return tp / (tp + fp)


def losing(*losses, polarity=1):
    return spectrum({500.1 - loss: 100 for loss in losses}, 500.1, polarity)


def test_every_default_rule_was_measured_as_it_is_now(store):
    rules = {
        (r["name"], r["kind"], r["mass"], r["smarts"]) for r in store.rules.show().to_pylist() if r["smarts"]
    }
    assert rules == {
        (row["rule"], row["kind"], float(row["mass"]), row["smarts"]) for row in COUNTED.values()
    }


def test_hits_show_their_polaritys_precision_and_are_ordered_by_it(store):
    rows = store.rules.scan([losing(WATER), losing(WATER, HEXOSE), losing(HEXOSE, polarity=-1)]).to_pylist()
    expected = {
        1: precision("water", "positive"),
        2: precision("hexose", "positive"),
        3: precision("hexose", "negative"),
    }
    assert {row["query"]: row["precision"] for row in rows} == pytest.approx(expected)
    assert [row["query"] for row in rows] == sorted(expected, key=expected.get, reverse=True)
    both = next(row for row in rows if row["query"] == 2)
    assert both["matched"].startswith(f"hexose ({expected[2]:.0%}); ") and both["peaks"].startswith(
        "338.0472"
    )
    assert store.rules.hits(losing(WATER, HEXOSE))["rule"][0].as_py() == "hexose"


def test_the_shipped_figures_are_withheld_where_they_do_not_hold(store, write):
    wide = store.rules.scan([losing(HEXOSE)], tolerance=Tolerance(0.5))
    assert wide["precision"].to_pylist() == [None]
    store.rules.import_file(write("r.csv", "name,kind,formula,smarts\nhexose,loss,C6H10O5,Cl\n"), "mine")
    assert not len(store.rules.reliability("mine"))


def test_a_laboratorys_validation_replaces_them(mzlore, store, write):
    record = msp(
        "no sugar", f"{500.1 - HEXOSE:.4f} 100", PrecursorMZ=500.1, SMILES="CCCCO", Ion_mode="positive"
    )
    store.libraries.import_files(write("own.msp", record), "own")
    store.rules.validate("default", "own")
    assert store.rules.scan([losing(HEXOSE, polarity=-1)])["matched"][0].as_py().count("hexose (0%)") == 1
    sources = {row["rule"]: row["measured_on"] for row in mzlore.rows("rules", "reliability")}
    assert (sources["hexose"], sources["water"]) == ("own validation", "MassBank")
