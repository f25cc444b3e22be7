import pytest
from builders import msp, spectrum

from mzlore.kb.studies import Sample
from mzlore.kb.studies.results import resolve_result
from mzlore.kb.thresholds.retention_balance import verdict
from mzlore.kb.thresholds.spike_ins import follows_spike


@pytest.mark.parametrize(
    ("name", "adduct", "ours", "papers"),
    [
        ("PC(18:1/16:0)", "[M+H]+", "agree", "agree"),
        ("PC 34:1", "[M+H]+", "agree", "agree"),
        ("PC 16:0_18:1", "[M+Na]+", "partly", "partly"),
        ("PC 16:1_18:0", "[M+H]+", "partly", "partly"),
        ("PE 18:1_19:0", "[M+H]+", "disagree", "partly"),
        ("PC 14:0_18:0", "[M+Na]+", "disagree", "partly"),
        ("PE 16:0_18:1", "[M+Na]+", "disagree", "partly"),
        ("PE 18:0_18:0", "[M+Na]+", "disagree", "disagree"),
        ("PC O-33:0", "[M+K]+", "disagree", "disagree"),
        ("PE 18:0_18:0", None, "disagree", "unreadable"),
    ],
)
def test_the_papers_disagreement_differs_in_class_adduct_and_chains(name, adduct, ours, papers):
    pair = {"name": "PC 16:0_18:1", "adduct": "[M+H]+"}, {"name": name, "adduct": adduct}
    assert (verdict(*pair), verdict(*pair, "maven2")) == (ours, papers)


def test_the_definition_is_chosen_by_name(mzlore, write):
    for library, name in (("a", "PC 34:1"), ("b", "PE 37:1")):
        file = write(
            f"{library}.msp", msp(name, "184.07 9; 500.3 1", PrecursorMZ=760.585, Precursor_type="[M+H]+")
        )
        mzlore("library", "import", file, "--name", library)
    words = "threshold", "agreement", "--spectra", file, "--library", "a", "--library", "b", "--disagreement"
    assert [mzlore.rows(*words, kind)[0]["disagree"] for kind in ("compound", "maven2")] == [1, 0]
    assert "choose from compound, maven2" in mzlore(*words, "any", code=1).err


def test_a_spike_must_reach_twice_the_detection_limit(store):
    features = [{"mz": mz, "rt_s": 9, "spectrum": spectrum({50.0: 1})} for mz in (200, 300, 400)]
    heights = [[8192, 0, 0], [8191, 0, 0], [100, 100, 100]]
    store.studies.add("s", "lc", [Sample(name) for name in "abc"], features, heights)
    asked = resolve_result(store.storage, "s"), {(0, "x"): None, (1, "x"): None}, {"x": {"a"}}
    assert list(follows_spike(*asked, 4096).values()) == [True, False]
    assert list(follows_spike(*asked, None).values()) == [True, True]
