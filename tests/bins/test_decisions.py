"""Notes, authors, staleness and undo, on small simulated tables."""

import shutil
import tempfile
import threading
from pathlib import Path

import pytest
from builders import msp, spectrum
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from mzlore.kb.errors import InputError, MzloreError, NotFoundError, StaleError
from mzlore.kb.storage import models
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample

PEAKS = {60.0: 30, 90.0: 100, 120.0: 50}


def add(store, study, *places):
    features = [
        {
            "mz": mz,
            "rt_s": rt_s,
            "polarity": "positive",
            "spectrum": spectrum(PEAKS | {mz - 18: 10 + rt_s % 7}),
        }
        for mz, rt_s in places
    ]
    store.studies.add(study, "lc", [Sample("a")], features, [[1000.0]] * len(places))
    return bins_of(store, study)


def bins_of(store, study):
    return store.studies.features(study)["bin"].to_pylist()


def fill(store, folder):
    """Bins 1 and 2 are one mass 11 s apart, and two libraries disagree on bin 3."""
    add(store, "early", (200.0, 100), (200.0, 111), (300.0, 50), (300.0 + 21.98194, 50))
    add(store, "late", (200.0, 101), (200.0, 112), (300.0, 51))
    for name in ("alpha", "beta"):
        peaks = "60 30; 90 100; 120 50; 282 11"
        (folder / "lib.msp").write_text(msp(name, peaks, PrecursorMZ=300.0, Ion_mode="positive"))
        store.libraries.import_files(folder / "lib.msp", name)
        store.studies.annotate("early", [name])
    return store


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decisions")
    with Store(folder / "store") as store:
        fill(store, folder)
    return folder / "store"


@pytest.fixture
def lab(filled, store):
    if store.exists:  # on PostgreSQL
        return fill(store, store.path.parent)
    shutil.copytree(filled, store.path)
    return store


def state(store):
    """Every cell but the logs. A split that was undone leaves a redirect, and a claim that was undone stays withdrawn."""
    with store.storage.read() as db:
        rows = {
            table.name: db.execute(select(table).order_by(*table.primary_key)).all()
            for table in (
                models.bins,
                models.assignments,
                models.claims,
                models.separations,
                models.ion_votes,
            )
        }
        remnants = select(models.bin_events.c.bin_id).where(
            models.bin_events.c.detail.endswith("split was undone")
        )
        redirects = set(db.execute(remnants).scalars())
    rows["bins"] = [row for row in rows["bins"] if row.id not in redirects]
    rows["claims"] = [row for row in rows["claims"] if "was undone" not in (row.withdrawn_why or "")]
    return rows


def claim_of(store, bin_id, name):
    return next(row["claim"] for row in store.bins.claims(bin_id).to_pylist() if row["name"] == name)


def nth_claim(store, bin_id, at):
    claims = store.bins.claims(bin_id)["claim"].to_pylist() or [0]
    return claims[at % len(claims)]


ACTIONS = {
    "name": lambda s, one, other: s.bins.name(one, ["alpha", "beta", "gamma", ""][other % 4]),
    "accept": lambda s, one, other: s.bins.accept(nth_claim(s, one, other)),
    "reject": lambda s, one, other: s.bins.reject(nth_claim(s, one, other)),
    "withdraw": lambda s, one, other: s.bins.withdraw(nth_claim(s, one, other)),
    "mark": lambda s, one, other: s.bins.mark_artefact(one, bool(other % 2)),
    "merge": lambda s, one, other: s.bins.merge(one, other),
    "unmerge": lambda s, one, other: s.bins.undo_merge(one),
    "split": lambda s, one, other: s.bins.split(one),
    "apart": lambda s, one, other: s.bins.keep_apart(one, other),
    "note": lambda s, one, other: s.bins.note(one, "look"),
}
BIN = st.sampled_from([3, 1, 2, 4])


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(sorted(ACTIONS)), BIN, BIN), min_size=6, max_size=12))
def test_undo_passes_back_through_every_earlier_state(filled, steps):
    with tempfile.TemporaryDirectory() as folder, Store(shutil.copytree(filled, Path(folder, "s"))) as store:
        trail = []
        for action, one, other in steps:
            before = state(store)
            try:
                with store.bins.curating() as made:
                    ACTIONS[action](store, one, other)
            except MzloreError:
                made = []
            trail += [(one, number, before) for number in made]
            assert made or state(store) == before
        for bin_id, number, before in reversed(trail):
            assert store.bins.undo(bin_id, decision=number) == number
            assert state(store) == before


def test_undo_brings_back_the_name_and_the_rejection_that_a_naming_replaced(lab):
    lab.bins.name(3, "gamma", confidence=1)
    lab.bins.reject(claim_of(lab, 3, "beta"))
    before = state(lab)
    lab.bins.name(3, "beta")
    lab.bins.undo(3)
    assert state(lab) == before
    assert (lab.bins.get(3)["name"], lab.bins.get(3)["confidence"]) == ("gamma", 1)


def test_undo_of_an_accept_lifts_its_rejections_and_the_conflict_returns(lab):
    conflict = lab.bins.conflicts().to_pylist()
    lab.bins.accept(claim_of(lab, 3, "beta"))
    assert len(conflict) == 2 and not len(lab.bins.conflicts())
    lab.bins.undo(3)
    assert lab.bins.conflicts().to_pylist() == conflict


def test_undo_keeps_what_a_later_study_added(lab):
    lab.bins.merge(2, 1)
    assert add(lab, "after merge", (200.0, 111.5)) == [1]
    lab.bins.undo(1)
    assert bins_of(lab, "after merge") == [2] and bins_of(lab, "late")[:2] == [1, 2]

    new = lab.bins.split(1, studies=["late"])
    assert add(lab, "after split", (200.0, 101.2)) == [new]
    lab.bins.undo(new)
    assert bins_of(lab, "after split") == [1] and lab.bins.get(new)["bin"] == 1
    assert lab.bins.get(1)["rt_s"] == pytest.approx((100 + 101 + 101.2) / 3, abs=0.3)


def test_undo_never_overwrites_a_later_decision_or_revives_an_ended_claim(lab):
    with lab.bins.curating("ann") as first:
        lab.bins.name(1, "one")
    with lab.bins.curating("bo"):
        lab.bins.name(1, "two")
    with pytest.raises(InputError, match=r"named bin 1 two, by bo.*undo that first"):
        lab.bins.undo(1, decision=first[0])
    with pytest.raises(NotFoundError, match="bin 2 has no decision to undo"):
        lab.bins.undo(2)
    lab.bins.withdraw(claim_of(lab, 3, "beta"))
    lab.studies.remove("early")
    with pytest.raises(InputError, match="replaced or removed"):
        lab.bins.undo(3)


def test_a_stale_decision_is_refused_with_what_changed(lab):
    seen = lab.bins.bookmark()
    with lab.bins.curating("ann", bins=[1], seen=seen):
        lab.bins.name(1, "one", reason="standard")
    with lab.bins.curating("bo", bins=[2], seen=seen):
        lab.bins.name(2, "two")
    add(lab, "newer", (200.0, 100.4))
    with pytest.raises(StaleError) as refused, lab.bins.curating("bo", bins=[1], seen=seen):
        lab.bins.name(1, "other")
    named, joined = refused.value.changes
    assert "ann" in named and "standard" in named and "newer" in joined
    assert lab.bins.get(1)["name"] == "one"


def test_an_author_holds_for_one_thread_alone(lab, monkeypatch):
    monkeypatch.setenv("MZLORE_AUTHOR", "owner")
    other = threading.Thread(target=lab.bins.note, args=(1, "second"))
    with lab.bins.curating("ann"):
        other.start()
        lab.bins.note(1, "first")
    other.join()
    assert lab.bins.decisions(1).select(["author", "detail"]).to_pylist() == [
        {"author": "owner", "detail": "second"},
        {"author": "ann", "detail": "first"},
    ]


def test_the_commands(lab, mzlore):
    mzlore("bin", "name", 1, "one", "-m", "by standard")
    mzlore("bin", "note", 1, "=ordered")
    assert "empty" in mzlore("bin", "note", 1, " ", code=1).err
    assert "undid decision 1, named bin 1 one" in mzlore("bin", "undo", 1, "--decision", 1, "-m", "slip").err
    history = [
        (r["action"], r["decision"], r["reason"]) for r in mzlore.rows("bin", "history", 1) if r["decision"]
    ]
    assert history == [
        ("named", 1, "by standard"),
        ("note", 2, ""),
        ("undone", 3, "slip"),
        ("named", 3, "slip"),
    ]
    assert [bool(row["undone_by"]) for row in mzlore.rows("bin", "decisions")] == [False, False, True]
    assert "undone already" in mzlore("bin", "undo", 1, "--decision", 1, code=1).err


def test_claims_of_one_compound_share_a_number_however_they_are_spelled(lab):
    lab.bins.name(3, "L-Beta")
    same_as = {row["name"]: row["same_as"] for row in lab.bins.claims(3).to_pylist()}
    assert same_as["L-Beta"] == same_as["beta"] != same_as["alpha"]
