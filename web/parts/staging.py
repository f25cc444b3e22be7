"""The controls that stage edits to a library."""

from collections.abc import Sequence

from mzlore.kb.library.staging import text_of
from mzlore.kb.store import Store
from mzlore.web.parts.access import access
from mzlore.web.parts.controls import Action, Controls, Input, Line, signed
from mzlore.web.parts.layout import Link, Links, Row, Section, url

_FIELDS = {
    "name": "Name",
    "formula": "Formula",
    "smiles": "SMILES",
    "inchikey": "InChIKey",
    "adduct": "Adduct",
}
_FIELDS |= {"precursor_mz": "Precursor m/z", "rt_s": "Retention time (s)", "ri": "Retention index"}


def staged_lines(edits: Sequence[Row], linked: bool = False) -> list[Line]:
    """Rows of `Staging.list`, each with a button that drops it."""

    def subject(edit: Row) -> str:
        if edit["draft"]:
            return url("/review/drafts", at=f"{edit['draft']}:{edit['library']}")
        return url("/library/record", name=edit["library"], id=edit["record"])

    return [
        Line(
            Link(edit["detail"][0].upper() + edit["detail"][1:], subject(edit) if linked else None),
            " · ".join(
                filter(None, (f"edit {edit['edit']}", signed(edit["author"], edit["time"]), edit["reason"]))
            ),
            "" if linked else "staged",
            [
                Action(
                    "Drop",
                    "/api/library/unstage",
                    {"name": edit["library"], "edit": edit["edit"]},
                    stays=True,
                )
            ],
        )
        for edit in edits
    ]


def commit_links(name: str, staged: int) -> list[Links]:
    words = f"Review and commit {staged} staged {'edit' if staged == 1 else 'edits'} of {name}"
    return [Links([Link(words, url("/review/library", name=name))])] * bool(staged)


def editing_sections(store: Store, library: str, record: int) -> list[Section]:
    """One section for a curator who looks at a record of the newest version; else none."""
    name = library.partition("@")[0]
    if not access().may_edit or store.libraries.version(library) != store.libraries.version(name):
        return []
    seen, edits = store.staging.bookmark(name), store.staging.list(name).to_pylist()
    staged, values = store.staging.record(name, record), {"name": name, "record": record}
    inputs = [Input(f"fields.{key}", label, value=text_of(staged, key)) for key, label in _FIELDS.items()]
    actions = [
        Action("Edit…", "/api/library/edit", values, "e", inputs, "An empty field is cleared."),
        Action("Retire", "/api/library/retire", values, "r"),
    ]
    controls = Controls(seen, actions=actions, log=staged_lines([e for e in edits if e["record"] == record]))
    note = "Edits are staged. The library changes when they are committed."
    return [Section("Edit", [controls.block(), *commit_links(name, len(edits))], note)]
