"""One name for each species and organ, in a hierarchy. It is applied when asked, so stored text stays."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import INT, TEXT, table_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.formats.text import plain_key
from mzlore.kb.storage.versions import Change, Versions

if TYPE_CHECKING:
    from mzlore.kb.store import Store

KINDS = ("species", "organ")
_TYPES = {"kind": TEXT, "term": TEXT, "parent": TEXT, "synonyms": TEXT}
_NAME = "vocabulary"


def _read(path: Path) -> list[dict[str, Any]]:
    entries = []
    for row in read_table(
        path, {"kind": (), "term": ("name",), "parent": (), "synonyms": ("synonym",)}, [("kind",), ("term",)]
    ):
        entry = {column: row.text(column) for column in _TYPES} | {
            "kind": (row.text("kind") or "").casefold()
        }
        if entry["kind"] not in KINDS or not plain_key(entry["term"] or ""):
            raise InputError(
                f'{row.place}: a row needs a term, and the kind species or organ; it has "{entry["term"] or ""}" '
                f'and "{entry["kind"]}"'
            )
        entries.append(entry)
    return entries


@cache
def _shipped() -> list[dict[str, Any]]:
    return _read(Path(str(files("mzlore.libraries").joinpath("vocabulary.tsv"))))


class Terms:
    """A vocabulary as lookups. Later entries overrule earlier ones."""

    def __init__(self, entries: Iterable[dict[str, Any]]) -> None:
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
        found: list[str] = []
        while (text := self.term(kind, text)) and text not in found:
            found.append(text)
            text = self._parent.get((kind, text))
        return found


class Vocabulary:
    """`Store.vocabulary`: the shipped terms, with the store's own on top."""

    def __init__(self, store: "Store") -> None:
        self._versions = Versions(store, _NAME, pa.schema({"id": INT} | _TYPES))

    def _terms(self) -> Terms:
        head = self._versions.find(_NAME)
        return Terms(_shipped() + (self._versions.records(head).to_pylist() if head else []))

    def list(self) -> pa.Table:
        return table_of(self._terms().entries, **_TYPES)

    def import_file(self, path: str | PathLike[str], *, message: str | None = None) -> Change:
        """Add or replace terms from a table with `kind`, `term`, `parent` and `synonyms`."""
        entries = _read(Path(path))
        terms = Terms(self._terms().entries + entries)
        known = {(entry["kind"], entry["term"]) for entry in terms.entries}
        for entry in entries:
            if entry["parent"] and (entry["kind"], terms.term(entry["kind"], entry["parent"])) not in known:
                log.warning(
                    f'"{entry["parent"]}", the parent of {entry["term"]}, is no term; is it misspelt?'
                )
        return self._versions.upsert(_NAME, entries, ("kind", "term"), message or f"Import {Path(path).name}")
