"""Analogues, networks, inclusion lists and dossiers, on made-up spectra."""

import csv

import networkx
import numpy as np
import pytest
from builders import msp, spectrum

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.relatives.shifts import changes_of
from mzlore.kb.search.contenders import Kind
from mzlore.kb.studies import Sample

QUERCETIN, CAFFEINE = "O=c1c(O)c(-c2ccc(O)c(O)c2)oc2cc(O)cc(O)c12", "Cn1cnc2c1c(=O)n(C)c(=O)n2C"
CORE = {
    68.997: 20,
    111.008: 25,
    137.023: 50,
    153.018: 100,
    165.018: 25,
    201.055: 30,
    229.050: 70,
    257.044: 40,
}
OTHER = {69.045: 10, 83.060: 12, 110.071: 30, 123.043: 8, 138.066: 100, 151.098: 5}
METHYLATED = {mz + 14.0157 * (mz > 200): height for mz, height in CORE.items()}
MARKUP = 'querc<b>&"etin\x01'
EI = {73: 999, 100: 80, 116: 900, 133: 40, 147: 300, 174: 60, 190: 120, 218: 200, 233: 50, 86: 30, 59: 70}


def ion(mz, rt_s, peaks=None, polarity="positive", **facts):
    return (
        {"mz": mz, "rt_s": rt_s, "polarity": polarity}
        | ({"spectrum": spectrum(peaks, mz)} if peaks else {})
        | facts
    )


def text(peaks):
    return "; ".join(f"{mz} {height}" for mz, height in peaks.items())


@pytest.fixture
def bins(store):
    features = {
        "quercetin": ion(303.0499, 400, CORE, source_name=MARKUP),
        "methyl": ion(317.0656, 460, METHYLATED),
        "hexoside": ion(465.1027, 300, CORE),
        "other": ion(195.0877, 200, OTHER),
        "bare": ion(412.2011, 600),
        "poor": ion(251.1234, 9, {91.054: 100, 251.123: 900}),
        "negative": ion(333.3001, 700, polarity="negative"),
    }
    samples = [Sample(name, species="tomato", organ="leaf") for name in ("a", "=b")] + [
        Sample("wash", type="blank")
    ]
    heights = [[1e5 * (at + 1), 3e5 * (at + 1), 0] for at in range(len(features))]
    heights[5] = [9e5, 2e5, 0]
    store.studies.add("leaf", "lc", samples, [*features.values()], heights)
    return dict(zip(features, store.studies.features("leaf")["bin"].to_pylist(), strict=True))


@pytest.fixture
def library(store, write):
    records = [
        msp("Quercetin", text(CORE), PrecursorMZ=303.0499, SMILES=QUERCETIN, Ion_mode="positive"),
        msp("Caffeine", text(OTHER), PrecursorMZ=195.0877, SMILES=CAFFEINE, Ion_mode="positive"),
        msp("Negative", text(CORE), PrecursorMZ=301.0354, Ion_mode="negative"),
        msp("Alanine 2TMS", text(EI), SMILES="CC(N[Si](C)(C)C)C(=O)O[Si](C)(C)C"),
    ]
    store.libraries.import_files(write("known.msp", "\n".join(records)), "known")


def test_shifts_are_put_in_words_as_far_as_the_mass_tells():
    shifts = np.array([162.0528, -14.0157, 27.9949, -33.9610, 0.001, 41.5, np.nan])
    assert changes_of(shifts, Kind.MSMS) == ["+hexose", "-CH2", "+CO", "+H-Cl", "same mass", None, None]
    assert changes_of(np.array([28.0]), Kind.UNIT_MSMS) == ["+CO or +C2H4"]
    assert changes_of(np.array([72.0, 162.0]), Kind.EI) == ["+TMS", None]


def test_a_bins_analogues_are_records_and_named_bins_of_its_polarity(mzlore, store, bins, library):
    rows = store.bins.analogues(bins["methyl"]).to_pylist()
    assert {(row["name"], row["library"], row["bin"]) for row in rows[:2]} == {
        ("Quercetin", "known@1", None),
        (MARKUP, None, bins["quercetin"]),
    }
    for row in rows[:2]:
        assert (row["change"], row["matches"]) == ("+CH2", len(CORE))
        assert (row["mass_shift"], row["score"]) == pytest.approx((14.0157, 1), abs=1e-3)
    assert not {"Negative", "Alanine 2TMS"} & {row["name"] for row in rows}
    assert all(row["probability"] < 0.1 < rows[1]["probability"] for row in rows[2:])
    assert bins["quercetin"] not in store.bins.analogues(bins["quercetin"])["bin"].to_pylist()
    assert mzlore.rows("bin", "analogues", bins["hexoside"], "--library", "known")[0]["change"] == "+hexose"


def test_an_exported_unknown_is_not_its_own_analogue(store, bins):
    store.bins.to_library("ours")
    assert [name[:5] for name in store.bins.analogues(bins["methyl"])["name"].to_pylist()] == ["querc"]


def test_a_file_may_mix_ei_and_msms(mzlore, library, write):
    heavier = {mz + 14 * (mz in (116, 190, 218, 233)): height for mz, height in EI.items()}
    unit = {round(mz): height for mz, height in CORE.items()}
    queries = [msp("ei", text(heavier)), msp("trap", text(unit), PrecursorMZ=465.1, Ion_mode="positive")]
    ei, trap = mzlore.rows("bin", "analogues", write("q.msp", "\n".join(queries)), "--top", 1)
    assert (ei["name"], ei["change"]) == ("Alanine 2TMS", "+CH2")
    assert trap["name"] == "Quercetin" and "+hexose" in trap["change"]


def test_analogues_say_why_there_are_none(store, bins, write, caplog):
    with pytest.raises(InputError, match="has no spectrum"):
        store.bins.analogues(bins["bare"])
    with pytest.raises(NotFoundError, match="nowhere"):
        store.bins.analogues(bins["methyl"], libraries=["nowhere"])
    store.libraries.import_files(write("ei.msp", msp("Alanine", text(EI))), "ei")
    assert store.bins.analogues(bins["methyl"], libraries=["ei"])["library"].null_count == 1
    assert 'library "ei" has no MS/MS spectra' in caplog.text


def test_networkx_reads_the_network(mzlore, bins, tmp_path):
    mzlore("bin", "network", "--out", tmp_path / "n.graphml")
    graph = networkx.read_graphml(tmp_path / "n.graphml", node_type=int)
    assert set(graph) == set(bins.values())
    assert {(one, other): facts.get("change") for one, other, facts in graph.edges(data=True)} == {
        (bins["quercetin"], bins["methyl"]): "+CH2",
        (bins["quercetin"], bins["hexoside"]): "+hexose",
    }
    node = graph.nodes[bins["quercetin"]]
    assert (node["name"], node["studies"], node["family"]) == (MARKUP.replace("\x01", " "), 1, 1)
    assert {"tomato", "leaf"} <= set(node["seen_in"].split("; ")) and 0 < node["priority"] < 1
    mzlore("bin", "network", "--out", tmp_path / "n.html", "--around", bins["methyl"])
    page = (tmp_path / "n.html").read_text()
    assert "Compounds: 3. Links: 2." in page and "querc<b>" not in page
    mzlore("bin", "network", "--out", tmp_path / "n.csv", code=1)


def test_a_neighbourhood_is_a_part_of_the_whole_network(store):
    rng = np.random.default_rng(0)
    masses = rng.uniform(50, 300, 24).round(4)
    spectra = [
        dict(zip(rng.choice(masses, 10, replace=False), rng.uniform(20, 100, 10), strict=True))
        for _ in range(60)
    ]
    features = [ion(400 + 3.37 * at, 20.0 * at + 30, peaks) for at, peaks in enumerate(spectra)]
    store.studies.add("s", "lc", [Sample("a")], features, np.full((60, 1), 1e5))
    linking = {"min_score": 0.5, "neighbours": 3}
    whole = networkx.Graph(
        (row["bin"], row["other"]) for row in store.bins.network(**linking).edges.to_pylist()
    )
    assert len(whole.edges) > 30 and max(degree for _, degree in whole.degree) == 3
    for centre in [*whole][:5]:
        part, expected = (
            store.bins.neighbourhood(centre, steps=2, **linking),
            networkx.ego_graph(whole, centre, 2),
        )
        assert set(part.nodes["bin"].to_pylist()) == set(expected)
        assert {frozenset((row["bin"], row["other"])) for row in part.edges.to_pylist()} == set(
            map(frozenset, expected.edges)
        )


def test_gc_bins_are_linked_by_their_ei_spectra(store):
    heavier = {mz + 72 * (mz in (116, 190, 218, 233)): height for mz, height in EI.items()}
    features = [
        {"mz": 73, "ri": ri, "spectrum": spectrum(peaks)} for ri, peaks in ((2e5, EI), (4e5, heavier))
    ]
    store.studies.add("gc", "binbase", [Sample("a")], features, [[1e5], [1e5]])
    assert store.bins.dossier(1).next_steps[0].startswith("Find its molecular ion")
    with pytest.raises(InputError, match="GC study"):
        store.bins.targets("gc")
    edges = store.bins.network(min_score=0.4).edges.select(["bin", "other", "change"])
    assert edges.to_pylist() == [{"bin": 1, "other": 2, "change": "+TMS"}]


def test_an_empty_store_has_an_empty_network(mzlore, store, tmp_path):
    mzlore("bin", "network", "--out", tmp_path / "n.graphml")
    mzlore("bin", "network", "--out", tmp_path / "n.html")
    assert not networkx.read_graphml(tmp_path / "n.graphml")
    with pytest.raises(NotFoundError, match="no LC study"):
        store.bins.targets()


def test_targets_are_the_unknowns_without_a_good_spectrum(store, bins):
    rows = {row["bin"]: row for row in store.bins.targets("leaf").to_pylist()}
    assert {
        bin_id: (row["lacks"], row["sample"], row["start_s"], row["end_s"]) for bin_id, row in rows.items()
    } == {
        bins["bare"]: ("no MS/MS", "=b", 585, 615),
        bins["poor"]: ("only 1 fragment clear of the noise", "a", 0, 24),
        bins["negative"]: ("no MS/MS", "=b", 685, 715),
    }
    ranking = [bin_id for bin_id in store.bins.rank()["bin"].to_pylist() if bin_id in rows]
    assert store.bins.targets(top=2)["bin"].to_pylist() == ranking[:2]


def test_times_are_on_the_chosen_studys_axis(store):
    rng = np.random.default_rng(1)
    mz, rt_s = np.sort(rng.uniform(100, 900, 400)), rng.uniform(60, 900, 400)
    for name, stretch, count in (("short", 1, 400), ("long", 1.5, 399)):
        features = [ion(mass, stretch * time) for mass, time in zip(mz[:count], rt_s, strict=False)]
        store.studies.add(name, "lc", [Sample(f"{name}-1")], features, np.full((count, 1), 1e5))
    assert set(store.bins.targets("long", top=500)["study"].to_pylist()) == {"long"}
    rows = sorted(
        store.bins.targets("long", top=500, all_studies=True).to_pylist(), key=lambda row: row["mz"]
    )
    assert (rows[-1]["mz"], rows[-1]["sample"]) == (pytest.approx(mz[-1]), "short-1")
    for row in rows:
        true_s = 1.5 * rt_s[np.abs(mz - row["mz"]).argmin()]
        assert row["start_s"] < true_s < row["end_s"] and row["rt_s"] == pytest.approx(true_s, abs=5)


@pytest.mark.parametrize(
    ("layout", "lines_before", "expected"),
    [
        (
            "thermo",
            0,
            {"Mass [m/z]": "333.30010", "Polarity": "Negative", "Start [min]": "11.42", "End [min]": "11.92"},
        ),
        (
            "thermo-exploris",
            0,
            {"m/z": "333.30010", "z": "1", "t start (min)": "11.42", "t stop (min)": "11.92"},
        ),
        (
            "agilent",
            1,
            {
                "Prec. Type": "Preferred",
                "Z": "1",
                "Ret. Time (min)": "11.67",
                "Delta Ret. Time (min)": "0.50",
            },
        ),
        ("agilent-targeted", 1, {"On": "True", "Prec. m/z": "333.30010", "Iso. Width": "Narrow (~1.3 m/z)"}),
        ("plain", 0, {"polarity": "negative", "sample": "'=b"}),
    ],
)
def test_layouts(mzlore, bins, tmp_path, layout, lines_before, expected):
    mzlore("bin", "targets", "--layout", layout, "--polarity", "negative", "--out", tmp_path / "t.csv")
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines()[lines_before:])
    assert row.items() >= expected.items() and None not in (*row, *row.values())


def test_a_layout_without_polarity_refuses_to_mix_them(store, bins, tmp_path):
    with pytest.raises(InputError, match="one polarity"):
        store.bins.targets(out=tmp_path / "t.csv", layout="agilent")
    assert not (tmp_path / "t.csv").exists()


def test_a_dossier_answers_first_and_stores_nothing(store, bins, library):
    before = store.sql("SELECT count(*) FROM events").to_pylist()
    dossier = store.bins.dossier(bins["hexoside"])
    answer = {finding.topic: finding.text for finding in dossier.answer}
    assert answer["Identity"] == "Unknown." and answer["Seen in"].startswith("tomato leaf (2 of 2 samples)")
    assert "C21H20O12" in dossier.formulas["formula"].to_pylist()
    assert dossier.analogues["change"][0].as_py() == "+hexose"
    assert "Acquire" not in " ".join(dossier.next_steps)
    assert store.bins.dossier(bins["bare"]).next_steps[0] == (
        "Acquire MS/MS of m/z 412.2011 in positive mode, from 9.75 to 10.25 min as in leaf: it has no MS/MS. "
        "It is strongest in the sample =b."
    )
    assert store.sql("SELECT count(*) FROM events").to_pylist() == before


def test_noise_is_neither_a_good_spectrum_nor_a_substructure(store):
    noise = {60.3 + 3.17 * at: 2 + at % 2 for at in range(30)} | {125.097: 100}
    features = [
        ion(186.113, 90, noise | {78.9591: 2}, "negative"),
        ion(286.113, 390, noise | {78.9591: 60}, "negative"),
    ]
    store.studies.add("s", "lc", [Sample("a")], features, [[1e5], [1e5]])
    faint, clear = (store.bins.dossier(bin_id) for bin_id in (1, 2))
    assert (faint.subject.lacks, clear.subject.lacks) == (
        "only 1 fragment clear of the noise",
        "only 2 fragments clear of the noise",
    )
    assert ["phosphate" in str(dossier.answer) for dossier in (faint, clear)] == [False, True]


def test_the_next_step_follows_what_is_known(store, bins):
    store.bins.name(bins["other"], "caffeine", confidence=2, smiles=CAFFEINE)
    assert store.bins.dossier(bins["other"]).next_steps == [
        "Run an authentic standard of caffeine with the same method."
    ]
    store.bins.name(bins["other"], "caffeine", confidence=1)
    assert store.bins.dossier(bins["other"]).next_steps[0].startswith("Nothing")
    store.bins.mark_artefact(bins["bare"])
    assert store.bins.dossier(bins["bare"]).answer[0].text.startswith("Background")


def test_a_report_without_a_file_prints_the_answer_and_the_next_steps(mzlore, store, bins):
    dossier = store.bins.dossier(bins["bare"])
    lines = mzlore("bin", "report", bins["bare"]).out.splitlines()
    assert lines[0].split() == ["Identity", "Unknown."]
    assert [line.split(maxsplit=1)[1] for line in lines if line.startswith("Next")] == dossier.next_steps


def test_a_typed_name_does_not_pass_for_a_library_match(mzlore, store, bins):
    assert "--confidence 3" in mzlore("bin", "name", bins["bare"], "a guess").err
    assert store.bins.dossier(bins["bare"]).answer[0].text.endswith("on a curator's word.")
    assert "--confidence" not in mzlore("bin", "name", bins["other"], "caffeine", "--confidence", 2).err
    assert "curator" not in store.bins.dossier(bins["quercetin"]).answer[0].text
