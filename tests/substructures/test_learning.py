"""Learning from simulated libraries, in which chlorides and only they lose HCl."""

import shutil

import numpy as np
import pytest
from builders import msp

from mzlore.kb.errors import REMARK, InputError
from mzlore.kb.spectra import Spectrum

HCL = 35.9767
SULFAMETHOXAZOLE = Spectrum(
    [65.0386, 92.0495, 99.0553, 108.0444, 156.0114], [30, 80, 40, 70, 100], 254.0594, 1
)
# A hexoside of quercetin, as [M-H]-
ISOQUERCITRIN = Spectrum(
    [151.0037, 178.9986, 255.0299, 271.0248, 300.0275, 301.0354], [8, 5, 12, 25, 100, 60], 463.0882, -1
)


def simulated(number, marked, ei=False, **fields):
    rng = np.random.default_rng(number)
    precursor = 200.1 + 3.01 * number
    masses = [
        *rng.choice(50.03 + 7.013 * np.arange(12), 5, replace=False),
        precursor - (HCL if marked else 18.0106),
    ]
    masses = np.round([*masses, precursor], 0 if ei else 4)
    peaks = "; ".join(f"{mz} {rng.integers(30, 100)}" for mz in masses)
    return msp(
        f"c{number}", peaks, **({} if ei else {"PrecursorMZ": precursor, "Ion_mode": "positive"}) | fields
    )


def library(ei=False, ends=("O", "Cl"), count=60):
    return "".join(simulated(n, n % 2, ei, SMILES="C" * (n + 3) + ends[n % 2]) for n in range(count))


@pytest.fixture
def taught(store, write):
    store.libraries.import_files(write("library.msp", library()), "lib")
    return store


@pytest.fixture
def unknowns(write):
    return write("unknowns.msp", simulated(70, False) + simulated(71, True))


def test_a_pattern_is_learned_explained_and_kept(taught, unknowns, mzlore, caplog):
    caplog.set_level(REMARK, "mzlore")
    words = ("scan", unknowns, "--substructure", "CCl", "--learn-from", "lib")
    first, second = rows = mzlore.rows(*words, "--min-probability", 0)
    assert (first["query"], second["query"]) == (2, 1)
    assert first["probability"] > 0.8 > 0.2 > second["probability"]
    assert "loss 35.977 ClH" in first["evidence"]
    assert "30 of 60 compounds hold it" in caplog.text and "precision 100% and recall 100%" in caplog.text
    assert mzlore.rows(*words) == rows[:1]
    (model,) = mzlore.rows("rules", "models")
    assert (model["smarts"], model["library"], model["with_pattern"]) == ("CCl", "lib@1", 30)
    taught.close()
    shutil.rmtree(taught.path / "cache")
    assert mzlore.rows("scan", unknowns, "--where", 'has "CCl"') == rows[:1]
    assert [row["query"] for row in mzlore.rows("scan", unknowns, "--where", "NOT has CCl AND loss H2O")] == [
        1
    ]
    assert len(taught.rules.models()) == 1


def test_replicates_cannot_vouch_for_each_other(store, write, unknowns):
    """Each compound has three equal spectra, and its chlorine has nothing to do with them."""
    chlorine = np.random.default_rng(1).random(90) < 0.3
    records = [
        simulated(n, False, SMILES="C" * (n + 3) + ("Cl" if chlorine[n] else "O"), Collision_energy=energy)
        for n in range(90)
        for energy in (10, 20, 30)
    ]
    store.libraries.import_files(write("noise.msp", "".join(records)), "noise")
    store.rules.scan(unknowns, substructure="chlorine", learn_from="noise")
    assert store.rules.models()["recall"][0].as_py() < 0.3


def test_in_ei_the_pattern_means_the_underivatised_compound(store, write):
    store.libraries.import_files(write("ei.msp", library(True, ("C#N", "O[Si](C)(C)C"))), "ei")
    unknowns = write("gc.msp", simulated(70, False, True) + simulated(71, True, True))
    (hit,) = store.rules.scan(unknowns, substructure="alcohol", learn_from="ei").to_pylist()
    assert hit["query"] == 2 and "loss 36" in hit["evidence"]
    (likely,) = store.rules.likely_groups(write("one.msp", simulated(71, True, True))).to_pylist()
    assert (likely["group"], likely["model"], likely["probability"]) == (
        "alcohol",
        "ei@1",
        hit["probability"],
    )


def test_what_cannot_be_judged_gets_no_probability(taught, write, caplog):
    odd = simulated(72, True, Ion_mode="negative") + simulated(73, True, True)
    file = write("mixed.msp", simulated(71, True) + odd + msp("bare", "400.1234 5", PrecursorMZ=400.1234))
    rows = taught.rules.scan(file, substructure="chlorine", learn_from="lib", min_probability=0).to_pylist()
    assert [row["probability"] is None for row in rows] == [False, True, True, True]
    assert all(words in caplog.text for words in ("1 negative spectra", "wrong kind", "no fragment"))
    assert len(taught.rules.scan(file, where="NOT has chlorine")) == 0


def test_refusals_name_the_cause(taught, write, unknowns, mzlore):
    taught.libraries.import_files(write("ei.msp", library(True, count=4)), "ei")
    taught.libraries.import_files(unknowns, "bare")
    gc = write("gc.msp", simulated(70, False, True))
    for file, pattern, source, cause in [
        (unknowns, "C(((", "lib", "is not a SMARTS"),
        (unknowns, "CCl", "bare", "bare@1 has no structures"),
        (unknowns, "CCl", "ei", "wrong kind of library for MS/MS spectra: it has 4 EI"),
        (gc, "CCl", "lib", "wrong kind of library for EI spectra"),
        (unknowns, "C" * 58, "lib", "5 of the 60 compounds"),
    ]:
        assert cause in mzlore("scan", file, "--substructure", pattern, "--learn-from", source, code=1).err
    assert "give --learn-from" in mzlore("scan", gc, "--substructure", "phenol", code=1).err
    with pytest.raises(InputError, match="nothing to learn"):
        taught.rules.scan(unknowns, learn_from="lib")


def test_the_shipped_model_needs_no_library(store, mzlore):
    both = [SULFAMETHOXAZOLE, ISOQUERCITRIN]
    (hit,) = store.rules.scan(both, substructure="sulfonamide").to_pylist()
    assert hit["query"] == 1 and "C6H6NO2S+" in hit["evidence"]
    assert store.rules.scan(both, where="has glycoside AND NOT has sulfonamide")["query"].to_pylist() == [2]
    likely = set(store.rules.likely_groups(ISOQUERCITRIN)["group"].to_pylist())
    assert {"phenol", "glycoside"} <= likely and not {"sulfonamide", "chlorine"} & likely
    assert len(store.rules.likely_groups(Spectrum([73, 147], [100, 50]))) == 0
    assert "sulfonamide" in [row["name"] for row in mzlore.rows("rules", "groups")]


def test_a_scan_that_lists_nothing_says_why(taught, write, mzlore):
    words = ("--substructure", "CCl", "--learn-from", "lib")
    alcohol = write("alcohol.msp", simulated(70, False))
    assert "the highest probability of CCl among 1 spectra is 0." in mzlore("scan", alcohol, *words).err
    assert "highest" not in mzlore("scan", alcohol, *words, "--min-probability", 0).err
    assert "no spectrum has that polarity" in mzlore("scan", alcohol, *words, "--polarity", "negative").err
    assert "there are no MS/MS or EI spectra" in mzlore("scan", "--bins", *words).err
