"""The scorecard's parts, which judge the installed commands against other people's answers."""


def test_eight_studies_keep_their_bins_in_both_orders(score):
    joined, _, joined_in_reverse, _ = score("studies")
    assert min(joined, joined_in_reverse) >= 0.97


def test_two_gradients_share_bins(score):
    joined, wrong = score("gradients")
    assert joined >= 0.97 and wrong <= 0.02


def test_known_compounds_of_four_sheets_have_one_bin(score):
    split, far_apart = score("sheets")
    assert split <= 0.08 and far_apart == 0


def test_ions_are_with_their_compounds(score):
    figures = score("families")
    assert min(figures[::2]) >= 0.75 and min(figures[1::2]) >= 0.96


def test_a_library_spoils_no_curated_name(score):
    lost, far_off, near, _ = score("names")
    assert lost == far_off == 0 and near >= 45


def test_the_ranking_lists_tryptophan_once(score):
    assert score("ranking") == [1]


def test_a_probability_means_what_it_says(score):
    sure, share_right, calibration_error = score("probability")
    assert sure >= 3000 and share_right >= 0.95 and calibration_error <= 0.04


def test_three_studies_on_another_column(data, scorecard, monkeypatch):
    """The question of `studies`, on tables that no setting was chosen on. Their names are a weaker truth."""
    monkeypatch.syspath_prepend(scorecard)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    import joining

    folder = data / "truth/cross-study/c18-neg"
    pairs = joining.read_csv(folder / "truth_pairs.csv")
    joined, wrong = joining.joined("C18", joining.tables(folder), pairs, "negative", 0, 1)
    print(f"{joined.value:.3f} joined, {wrong.value:.3f} with a wrong partner")
    assert joined.value >= 0.88 and wrong.value <= 0.075
