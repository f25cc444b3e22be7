"""The routes that decide about bins. Each makes the same Python call as the command of its name."""

from collections.abc import Callable, Sequence
from typing import Annotated

from pydantic import Field

from mzlore.kb.errors import InputError
from mzlore.kb.store import Store
from mzlore.web.api import Opened
from mzlore.web.parts.notices import collected_notices
from mzlore.web.writing import Done, Number, Reversal, Signed, Text, writing_router

router = writing_router("/api/bins/{bin_id}")
Confidence = Annotated[int, Field(strict=True, ge=1, le=4)]
_LEVELS = "1 a standard, 2 a library spectrum, 3 a class or candidate, 4 a formula."


class Naming(Signed):
    name: Text | None = Field(None, description="An empty one makes the bin an unknown.")
    confidence: Confidence = Field(2, description=_LEVELS)
    smiles: Text | None = None
    inchikey: Text | None = None
    library: Text | None = Field(
        None, description="Take the name from this library's best hit, or its record."
    )
    record: Number | None = None


class Judging(Signed):
    claim: Number = Field(description="One of the bin's claims.")


class Accepting(Judging):
    confidence: Confidence | None = Field(None, description="Default: the claim's own.")


class Marking(Signed):
    background: bool = Field(True, strict=True, description="false lifts a mark or a flag.")


class Merging(Signed):
    into: Number = Field(description="The bin that remains.")


class Splitting(Signed):
    studies: list[Text] = Field([], description="Those whose features move.")
    features: list[tuple[Text, Number]] = Field([], description="Single ones, as [study, number].")


class Parting(Signed):
    other: Number


class Noting(Signed):
    text: Text


class Undoing(Signed):
    decision: Number | None = Field(None, description="Default: the bin's last.")


def _decide(store: Store, asked: Signed, looked_at: Sequence[int], call: Callable[[], object]) -> Done:
    """The check for staleness, the change and the new bookmark are one transaction."""
    with (
        collected_notices() as warnings,
        store.bins.curating(asked.who, bins=looked_at, seen=asked.seen) as made,
    ):
        call()
        seen, newest = store.bins.bookmark(), store.bins.decisions(last=1).to_pylist()
    if not made:
        return Done(detail="nothing changed, as that was so already", seen=seen)
    (row,) = newest
    reversal = Reversal(path=f"/api/bins/{row['bin']}/undo", values={"decision": row["decision"]})
    return Done(
        detail=f"noted for bin {row['bin']}" if row["action"] == "note" else row["detail"],
        seen=seen,
        decision=row["decision"],
        bins=[number for number in (row["bin"], row["other"]) if number],
        undo=None if row["action"] == "undo" else reversal,
        warnings=warnings,
    )


def _judge(store: Store, bin_id: int, asked: Judging, call: Callable[[], int]) -> Done:
    def checked() -> None:
        if (judged := call()) != store.bins.get(bin_id)["bin"]:
            raise InputError(f"claim {asked.claim} is about bin {judged}, not bin {bin_id}")

    return _decide(store, asked, [bin_id], checked)


@router.post("/name")
def name(store: Opened, bin_id: int, asked: Naming) -> Done:
    """Name a bin by hand or from a library. This and the routes below need `serve --edit`."""
    given = asked.model_dump(exclude={"author", "seen"})
    return _decide(store, asked, [bin_id], lambda: store.bins.name(bin_id, **given))


@router.post("/accept")
def accept(store: Opened, bin_id: int, asked: Accepting) -> Done:
    """Name a bin after one of its claims, and reject those that conflict with it."""
    given = asked.model_dump(exclude={"author", "seen"})
    return _judge(store, bin_id, asked, lambda: store.bins.accept(**given))


@router.post("/reject")
def reject(store: Opened, bin_id: int, asked: Judging) -> Done:
    """Say that a bin is not the compound of a claim."""
    return _judge(store, bin_id, asked, lambda: store.bins.reject(asked.claim, reason=asked.reason))


@router.post("/withdraw")
def withdraw(store: Opened, bin_id: int, asked: Judging) -> Done:
    """Take back one claim, such as a name or a rejection."""
    return _judge(store, bin_id, asked, lambda: store.bins.withdraw(asked.claim, reason=asked.reason))


@router.post("/background")
def background(store: Opened, bin_id: int, asked: Marking) -> Done:
    """Mark a bin as background, as `bin artefact` does."""
    return _decide(
        store,
        asked,
        [bin_id],
        lambda: store.bins.mark_artefact(bin_id, asked.background, reason=asked.reason),
    )


@router.post("/merge")
def merge(store: Opened, bin_id: int, asked: Merging) -> Done:
    """Merge a bin into another."""
    both = [bin_id, asked.into]
    return _decide(store, asked, both, lambda: store.bins.merge(*both, reason=asked.reason))


@router.post("/split")
def split(store: Opened, bin_id: int, asked: Splitting) -> Done:
    """Move some features to a new bin. With none given, cut the bin at its widest gap in retention."""
    given = asked.model_dump(exclude={"author", "seen"})
    return _decide(store, asked, [bin_id], lambda: store.bins.split(bin_id, **given))


@router.post("/apart")
def apart(store: Opened, bin_id: int, asked: Parting) -> Done:
    """Say that two bins are not one ion."""
    both = [bin_id, asked.other]
    return _decide(store, asked, both, lambda: store.bins.keep_apart(*both, reason=asked.reason))


@router.post("/note")
def note(store: Opened, bin_id: int, asked: Noting) -> Done:
    """Add a note to a bin's history. It overwrites nothing, so it is never stale."""
    return _decide(store, asked, [], lambda: store.bins.note(bin_id, asked.text))


@router.post("/undo")
def undo(store: Opened, bin_id: int, asked: Undoing) -> Done:
    """Take a decision back."""
    given = asked.model_dump(exclude={"author", "seen"})
    return _decide(store, asked, [bin_id], lambda: store.bins.undo(bin_id, **given))
