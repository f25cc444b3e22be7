"""Edits that collect and become one version, on a simulated library."""

import pytest

from mzlore.kb.errors import InputError, NotFoundError, StaleError


def names(store, library="lib"):
    return {row["id"]: (row["name"], row["rt_s"]) for row in store.libraries.show(library).to_pylist()}


def test_edits_retirements_and_drafts_become_one_version(uncurated, mzlore):
    before = names(uncurated)
    mzlore("library", "stage", "lib", 1, "--set", "name=first", "-m", "typo")
    mzlore("library", "stage", "lib", 1, "--set", "NAME=one", "--set", "rt_s=12")
    mzlore("library", "stage", "lib", 2, "--retire")
    mzlore("library", "stage", "lib", 3, "--retire")
    mzlore("library", "stage", "lib", "--draft", 1, "--peak", 2)
    mzlore("library", "stage", "lib", "--draft", 2, "--discard")
    mzlore("library", "unstage", "lib", 4)
    assert [row["edit"] for row in mzlore.rows("library", "staged")] == [1, 2, 3, 5, 6]
    assert names(uncurated) == before and len(uncurated.drafts.findings("lib")) == 2

    assert "lib@2: 1 added, 1 changed, 1 retired" in mzlore("library", "commit", "lib", "-m", "Review").out
    assert names(uncurated) == {1: ("one", 12), 3: ("gamma", None), 4: ("leucine", 42)}
    assert uncurated.libraries.log("lib")["message"].to_pylist()[:-1] == ["Review"]
    assert names(uncurated, "lib@1") == before
    assert set(uncurated.drafts.list("lib", closed=True)["state"].to_pylist()) == {"accepted", "discarded"}
    assert not mzlore.rows("library", "staged")
    assert "nothing is staged" in mzlore("library", "commit", "lib", "-m", "Again", code=1).err
    assert uncurated.drafts.accept("lib", 1, [2]).version.number == 2  # the same peak again changes nothing
    mzlore("store", "check")


def test_a_commit_never_overwrites_what_the_library_has_changed_since(uncurated):
    uncurated.staging.edit("lib", 3, {"name": "three"})
    clashing = uncurated.staging.edit("lib", 1, {"name": "mine"})
    uncurated.libraries.edit("lib", {1: {"name": "theirs"}, 3: {"rt_s": 5}})
    with pytest.raises(InputError, match=f'edit {clashing} .* from "alpha" to "theirs"'):
        uncurated.staging.commit("lib", "Mine")
    assert uncurated.libraries.version("lib").number == 2
    uncurated.staging.drop("lib", clashing)
    uncurated.staging.commit("lib", "Mine")
    assert (names(uncurated)[1][0], names(uncurated)[3]) == ("theirs", ("three", 5))


def test_a_bad_edit_is_refused_when_it_is_staged(uncurated):
    staging = uncurated.staging
    with pytest.raises(InputError, match="not a SMILES"):
        staging.edit("lib", 1, {"smiles": "C("})
    with pytest.raises(InputError, match="change nothing"):
        staging.edit("lib", 1, {"name": "alpha"})
    with pytest.raises(NotFoundError, match="no record 9"):
        staging.retire("lib", 9)
    with pytest.raises(InputError, match="choose a peak"):
        staging.accept("lib", 1)
    assert not len(staging.list())


def test_two_curators_see_each_others_staged_edits(uncurated):
    staging = uncurated.staging
    seen = staging.bookmark("lib")
    with staging.curating("lib", "ann", record=1, seen=seen):
        staging.edit("lib", 1, {"name": "hers"})
        staging.accept("lib", 1, [1])
    with staging.curating("lib", "bo", record=3, seen=seen):
        staging.retire("lib", 3)
    for record in (1, None):
        with (
            pytest.raises(StaleError, match=r"ann staged.*hers"),
            staging.curating("lib", record=record, seen=seen),
        ):
            pytest.fail("it must be refused")
    with pytest.raises(StaleError, match=r"ann staged edit 2: accept leucine at 30\.0 s"):
        staging.accept("lib", 1, [2])
