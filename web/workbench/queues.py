"""What waits for a curator, in the order in which to look at it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mzlore.kb.errors import not_found
from mzlore.kb.store import Store
from mzlore.web.parts.layout import shown

MIDDLING = 0.9  # a name under this probability is worth a look
TOP_UNKNOWNS = 100


@dataclass(frozen=True, slots=True)
class Item:
    """`key` says what to show, such as `12` for a bin, `12-45` for a pair or `3:in-house` for a draft."""

    key: str
    why: str
    bins: Sequence[int] = ()


def _conflicts(store: Store) -> list[Item]:
    """Those in which most claims are overruled come first."""
    names, overruled = defaultdict(list), defaultdict[int, int](int)
    for row in store.bins.conflicts().to_pylist():
        names[row["bin"]].append(row["name"])
        overruled[row["bin"]] += row["claims"] * (not row["chosen"])
    return [
        Item(str(number), f"Is it {' or '.join(names[number])}?", [number])
        for number in sorted(names, key=lambda number: -overruled[number])
    ]


def _duplicates(store: Store) -> list[Item]:
    return [
        Item(
            f"{row['bin']}-{row['other']}",
            f"Are they the same? The probability is {shown(row['probability'], 'probability')}: {row['reason']}.",
            [row["bin"], row["other"]],
        )
        for row in store.bins.duplicates().to_pylist()
    ]


def _names(store: Store) -> list[Item]:
    """Those that most studies depend on come first."""
    doubtful = [
        row
        for row in store.bins.list().select(["bin", "name", "probability", "studies", "artefact"]).to_pylist()
        if row["name"]
        and row["probability"] is not None
        and row["probability"] < MIDDLING
        and not row["artefact"]
    ]
    return [
        Item(
            str(row["bin"]),
            f"Is it {row['name']}? The probability is {shown(row['probability'], 'probability')}.",
            [row["bin"]],
        )
        for row in sorted(doubtful, key=lambda row: (-row["studies"], -row["probability"]))
    ]


def _unknowns(store: Store) -> list[Item]:
    ranked = store.bins.rank()[:TOP_UNKNOWNS].to_pylist()
    return [
        Item(str(row["bin"]), f"Priority {row['priority']:.2f}: {row['reason']}", [row["bin"]])
        for row in ranked
    ]


def _drafts(store: Store) -> list[Item]:
    """Those that have a staged choice wait only for the commit."""
    staged = {(edit["library"], edit["draft"]) for edit in store.staging.list().to_pylist()}
    return [
        Item(f"{finding.draft}:{name}", finding.reason[:1].upper() + finding.reason[1:])
        for name in store.libraries.list()["name"].to_pylist()
        for finding in store.drafts.findings(name)
        if (name, finding.draft) not in staged
    ]


@dataclass(frozen=True, slots=True)
class Queue:
    """One that is not `counted` is too slow to list just for its length."""

    title: str
    about: str
    items: Callable[[Store], list[Item]]
    counted: bool = True


QUEUES = {
    "conflicts": Queue("Conflicts", "Bins with good claims of two compounds or more.", _conflicts),
    "duplicates": Queue("Duplicates", "Pairs of bins that may be one ion.", _duplicates),
    "names": Queue("Doubtful names", f"Names with a probability under {MIDDLING:.0%}.", _names),
    "unknowns": Queue("Top unknowns", f"The first {TOP_UNKNOWNS} of the ranking.", _unknowns, counted=False),
    "drafts": Queue("Library drafts", "Standards for which a build could not choose a peak.", _drafts),
}


def queue_named(name: str) -> Queue:
    if name not in QUEUES:
        raise not_found("queue", name, QUEUES)
    return QUEUES[name]
