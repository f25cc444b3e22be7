"""Real tables of two kinds of chromatography under one method."""


def test_reversed_phase_is_kept_apart_from_hilic(data, mzlore):
    bins, warned = {}, {}
    for study, file in (("ds3", "hilic-pos/ds3.csv.gz"), ("plasma20", "two-gradients/plasma20.csv.gz")):
        options = "--study", study, "--method", "lc", "--polarity", "positive"
        warned[study] = (
            "method of its own" in mzlore("study", "import", data / "truth/cross-study" / file, *options).err
        )
        bins[study] = mzlore.store.studies.features(study)["bin"].to_pylist()
    of_ds3 = set(bins["ds3"]) - {None}
    joined = sum(bin_id in of_ds3 for bin_id in bins["plasma20"])
    print(f"{joined} of {len(bins['plasma20'])} features of plasma20 join a bin of ds3")
    assert warned == {"ds3": False, "plasma20": True} and joined <= 0.01 * len(bins["plasma20"])
