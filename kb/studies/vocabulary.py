"""One name for each species and organ, in a hierarchy. It is applied when asked, so stored text stays."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NotRequired, TypedDict

import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import INT, TEXT
from mzlore.kb.formats.tables import read_table
from mzlore.kb.formats.text import plain_key
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Versions

KINDS = ("species", "organ")
COLUMNS = {"kind": TEXT, "term": TEXT, "parent": TEXT, "synonyms": TEXT}
_NAME = "vocabulary"


class Entry(TypedDict):
    """A row of the vocabulary. Only the store's own rows have an `id`."""

    kind: str
    term: str
    parent: str | None
    synonyms: str | None
    id: NotRequired[int]


def _read(path: Path) -> list[Entry]:
    entries = []
    aliases = {"kind": (), "term": ("name",), "parent": (), "synonyms": ("synonym",)}
    for row in read_table(path, aliases, [("kind",), ("term",)]):
        kind = (row.text("kind") or "").casefold()
        term = row.text("term") or ""
        if kind not in KINDS or not plain_key(term):
            raise InputError(
                f'{row.place}: a row needs a term, and the kind species or organ; it has "{term}" and "{kind}"'
            )
        entries.append(Entry(kind=kind, term=term, parent=row.text("parent"), synonyms=row.text("synonyms")))
    return entries


@cache
def _shipped() -> list[Entry]:
    return _read(Path(str(files("mzlore.libraries").joinpath("vocabulary.tsv"))))


class Terms:
    """A vocabulary as lookups. Later entries overrule earlier ones."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = list({(entry["kind"], plain_key(entry["term"])): entry for entry in entries}.values())
        self._term = {
            (entry["kind"], plain_key(name)): entry["term"]
            for entry in sorted(self.entries, key=lambda entry: "id" in entry)
            for name in (entry["term"], *(entry["synonyms"] or "").replace(";", "|").split("|"))
            if plain_key(name)
        }
        self._parent = {(entry["kind"], entry["term"]): entry["parent"] for entry in self.entries}

    def term(self, kind: str, text: str | None) -> str | None:
        """The vocabulary's name for a text. One that it lacks is only freed of letter case and spacing."""
        return self._term.get((kind, plain_key(text)), " ".join(text.casefold().split())) if text else None

    def lineage(self, kind: str, text: str | None) -> list[str]:
        """A term and everything above it."""
        chain: list[str] = []
        while (text := self.term(kind, text)) and text not in chain:
            chain.append(text)
            text = self._parent.get((kind, text))
        return chain


def _versions(storage: Storage) -> Versions:
    return Versions(storage, _NAME, pa.schema({"id": INT} | COLUMNS))


def store_terms(storage: Storage) -> Terms:
    """The shipped terms, with the store's own on top."""
    versions = _versions(storage)
    head = versions.find(_NAME)
    return Terms(_shipped() + (versions.records(head).to_pylist() if head else []))


def import_terms(storage: Storage, path: Path, message: str | None) -> Change:
    entries = _read(path)
    terms = Terms(store_terms(storage).entries + entries)
    known = {(entry["kind"], entry["term"]) for entry in terms.entries}
    for entry in entries:
        if entry["parent"] and (entry["kind"], terms.term(entry["kind"], entry["parent"])) not in known:
            log.warning(f'"{entry["parent"]}", the parent of {entry["term"]}, is no term; is it misspelt?')
    return _versions(storage).upsert(_NAME, entries, ("kind", "term"), message or f"Import {path.name}")
