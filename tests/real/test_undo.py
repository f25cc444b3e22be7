"""Undo on BinBase sheets, where names and merges also end links between derivatives."""

from mzlore.pipeline import import_study


def test_undo_restores_every_bin_of_two_sheets(store, data):
    for name in ("mx107155_human_lung", "mx255530_mouse_serum"):
        import_study(store, data / f"knowledge/binbase/studies/{name}.xlsx", name)
    before = store.bins.list()
    rows = before.to_pylist()
    linked = next(row for row in rows if row["ion"] and "by name" not in row["ion"])
    follower, leader = linked["bin"], linked["compound"]
    shared = next(row["bin"] for row in rows if row["studies"] == 2 and row["bin"] not in (follower, leader))
    members, peaks = store.bins.members(shared), store.bins.spectrum(shared)

    store.bins.name(leader, "one compound", confidence=1)
    store.bins.name(follower, "quite another", confidence=1)
    assert store.bins.get(follower)["compound"] == follower
    store.bins.split(shared)
    store.bins.merge(leader, shared)
    store.bins.mark_artefact(shared)
    for row in store.bins.decisions().to_pylist():
        store.bins.undo(row["bin"], decision=row["decision"])

    assert store.bins.list() == before and store.bins.members(shared) == members
    assert store.bins.spectrum(shared).intensity.tolist() == peaks.intensity.tolist()
