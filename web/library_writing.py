"""The routes that stage edits to a library, and commit them."""

from collections.abc import Callable

from pydantic import Field

from mzlore.kb.store import Store
from mzlore.web.api import Opened
from mzlore.web.parts.notices import collected_notices
from mzlore.web.writing import Done, Number, Reversal, Signed, Text, writing_router

router = writing_router("/api/library")


class OfLibrary(Signed):
    name: Text = Field(description="The library.")


class OfRecord(OfLibrary):
    record: Number


class Editing(OfRecord):
    fields: dict[Text, Text | None] = Field(max_length=100, description="New values; null clears a field.")


class OfDraft(OfLibrary):
    draft: Number


class Choosing(OfDraft):
    peaks: list[Number] = Field([], description="Needed if the draft has several.")


class Dropping(OfLibrary):
    edit: Number


class Committing(OfLibrary):
    message: Text


def _stage(store: Store, asked: OfRecord | OfDraft, call: Callable[[], int]) -> Done:
    """A draft needs no bookmark, as it can be staged only once."""
    record, seen = (asked.record, asked.seen) if isinstance(asked, OfRecord) else (None, None)
    with store.staging.curating(asked.name, asked.who, record=record, seen=seen):
        number = call()
        words = store.staging.list(asked.name)["detail"][-1].as_py()
        undo = Reversal(path="/api/library/unstage", values={"name": asked.name, "edit": number})
        return Done(
            detail=f"staged, not yet committed: {words}", seen=store.staging.bookmark(asked.name), undo=undo
        )


@router.post("/edit")
def stage_edit(store: Opened, asked: Editing) -> Done:
    """Stage new values for fields of a record."""
    return _stage(
        store, asked, lambda: store.staging.edit(asked.name, asked.record, asked.fields, reason=asked.reason)
    )


@router.post("/retire")
def stage_retirement(store: Opened, asked: OfRecord) -> Done:
    """Stage the retirement of a record."""
    return _stage(store, asked, lambda: store.staging.retire(asked.name, asked.record, reason=asked.reason))


@router.post("/accept")
def stage_peaks(store: Opened, asked: Choosing) -> Done:
    """Stage the choice of a draft's peaks."""
    return _stage(
        store, asked, lambda: store.staging.accept(asked.name, asked.draft, asked.peaks, reason=asked.reason)
    )


@router.post("/discard")
def stage_discard(store: Opened, asked: OfDraft) -> Done:
    """Stage that no peak of a draft is the compound."""
    return _stage(store, asked, lambda: store.staging.discard(asked.name, asked.draft, reason=asked.reason))


@router.post("/unstage")
def unstage(store: Opened, asked: Dropping) -> Done:
    """Drop one staged edit."""
    with store.staging.curating(asked.name, asked.who):
        store.staging.drop(asked.name, asked.edit)
        return Done(detail=f"dropped edit {asked.edit}", seen=store.staging.bookmark(asked.name))


@router.post("/commit")
def commit(store: Opened, asked: Committing) -> Done:
    """Make one version of a library's staged edits."""
    with collected_notices() as warnings, store.staging.curating(asked.name, asked.who, seen=asked.seen):
        change, seen = store.staging.commit(asked.name, asked.message), store.staging.bookmark(asked.name)
    return Done(detail=f"committed {change}", seen=seen, warnings=warnings, final=True)
