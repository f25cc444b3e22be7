"""`Store.staging`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from mzlore.kb.decisions.log import storable
from mzlore.kb.errors import InputError, NotFoundError, StaleError
from mzlore.kb.formats.columns import INT, TEXT, table_of
from mzlore.kb.formats.record import Record, records_of
from mzlore.kb.library import drafts, staging
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.editing import edit_records, require_records, set_field
from mzlore.kb.library.findings import Finding
from mzlore.kb.library.staging import Action, Staged
from mzlore.kb.library.standards import commit_standards
from mzlore.kb.naming.study_claims import follow_library
from mzlore.kb.storage.provenance import acting_as
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change


class Staging:
    """Edits to a library that collect until `commit` makes one version of them. Each gets a number."""

    def __init__(self, storage: Storage) -> None:
        self._storage, self._versions = storage, library_versions(storage)

    def _edits(self, name: str | None) -> Sequence[Staged]:
        with self._storage.read() as db:
            return staging.open_edits(db, None if name is None else self._versions.head(name).name)

    def list(self, name: str | None = None) -> pa.Table:
        """What is staged for one library or for all, oldest first."""
        rows = [
            asdict(edit)
            | {"edit": edit.id, "time": edit.created, "detail": edit.words}
            | {"draft" if edit.is_of_draft else "record": edit.subject}
            for edit in self._edits(name)
        ]
        texts = dict.fromkeys(("detail", "reason", "author", "time"), TEXT)
        return table_of(rows, edit=INT, library=TEXT, action=TEXT, record=INT, draft=INT, **texts)

    def record(self, name: str, record: int) -> Record:
        """A record as it will be after the commit."""
        with self._storage.read():
            stored = staging.record_of(self._versions, self._versions.head(name), record)
            return staging.as_staged(stored, self._edits(name))

    def _require_staying(self, name: str, record: int) -> None:
        for edit in self._edits(name):
            if (edit.action, edit.subject) == (Action.RETIRE, record):
                raise InputError(f"edit {edit.id} by {edit.author} retires record {record}; drop that first")

    def edit(self, name: str, record: int, fields: Mapping[str, str | None], *, reason: str = "") -> int:
        """Set fields of a record, as `Libraries.edit` does. None clears one."""
        given = {storable("field", key): storable("value", str(value or "")) for key, value in fields.items()}
        with self._storage.write() as db:
            self._require_staying(name, record)
            trial, steps = self.record(name, record), []
            for key, value in given.items():
                if not (key.strip() and key.isprintable()):
                    raise InputError(f"{key!r} cannot name a field")
                before = staging.text_of(trial, key)
                set_field(trial, key, value)
                if (after := staging.text_of(trial, key)) != before:
                    steps.append(f'{key} from "{before}" to "{after}"')
            if not steps:
                raise InputError(f"that would change nothing in record {record}")
            stored = staging.record_of(self._versions, self._versions.head(name), record)
            was = {key: staging.text_of(stored, key) for key in given}
            words, why = f"change record {record}: {', '.join(steps)}", storable("reason", reason)
            return staging.stage(db, name, Action.EDIT, record, words, why, fields=given, was=was)

    def retire(self, name: str, record: int, *, reason: str = "") -> int:
        with self._storage.write() as db:
            self._require_staying(name, record)
            words = f"retire record {record}, {self.record(name, record).name or 'unnamed'}"
            return staging.stage(db, name, Action.RETIRE, record, words, storable("reason", reason))

    def _open_draft(self, name: str, draft: int) -> Finding:
        chosen = [edit for edit in self._edits(name) if edit.is_of_draft and edit.subject == draft]
        stored = drafts.Drafts.load(self._storage, name)
        finding = stored.finding(draft)
        if chosen:
            raise StaleError([f"{edit.author} staged edit {edit.id}: {edit.words}" for edit in chosen])
        if (state := stored.states[draft - 1]) != drafts.OPEN:
            raise StaleError([f"draft {draft} has been {state}"])
        return finding

    def accept(self, name: str, draft: int, peaks: Sequence[int] = (), *, reason: str = "") -> int:
        """Choose the peaks of an open draft, as `Drafts.accept` does."""
        with self._storage.write() as db:
            finding = self._open_draft(name, draft)
            chosen = drafts.chosen_peaks(finding, peaks)
            times = " and ".join(f"{finding.peaks[number - 1].rt_s:.1f} s" for number in chosen)
            words = f"accept {finding.name} at {times}"
            return staging.stage(
                db, name, Action.ACCEPT, draft, words, storable("reason", reason), peaks=chosen
            )

    def discard(self, name: str, draft: int, *, reason: str = "") -> int:
        """Say that no peak of an open draft is the compound."""
        with self._storage.write() as db:
            words = f"discard the draft of {self._open_draft(name, draft).name}"
            return staging.stage(db, name, Action.DISCARD, draft, words, storable("reason", reason))

    def drop(self, name: str, edit: int) -> None:
        """Take one staged edit back."""
        with self._storage.write() as db:
            if not (staged := next((one for one in self._edits(name) if one.id == edit), None)):
                raise NotFoundError(
                    f'"{name}" has no staged edit {edit}; it may have been dropped or committed'
                )
            staging.drop(db, staged)

    def _require_applicable(self, name: str, edits: Sequence[Staged], stored: drafts.Drafts) -> None:
        ids = np.array([edit.subject for edit in edits if not edit.is_of_draft], np.int64)
        records = {r.id: r for r in records_of(self._versions.records(self._versions.head(name), ids=ids))}
        for edit in edits:
            if edit.is_of_draft:
                state = stored.states[edit.subject - 1]
                problem = None if state == drafts.OPEN else f"draft {edit.subject} has been {state}"
            else:
                problem = staging.overtaken(edit, records.get(edit.subject))
            if problem:
                raise InputError(
                    f"since edit {edit.id} was staged, {problem}; drop that edit, and commit again"
                )

    def _apply(self, name: str, edits: Sequence[Staged], stored: drafts.Drafts) -> None:
        retired = [edit.subject for edit in edits if edit.action == Action.RETIRE]
        for edit in edits:  # one at a time, as two edits may spell one field differently
            if edit.action == Action.EDIT and edit.subject not in retired:
                edit_records(self._versions, name, {edit.subject: edit.fields}, None)
        head = self._versions.head(name)
        self._versions.commit(name, "", retire=require_records(self._versions, head, retired))
        accepted = [stored.finding(edit.subject) for edit in edits if edit.action == Action.ACCEPT]
        if records := [record for finding in accepted for record in finding.records()]:
            commit_standards(self._versions, name, records, "", {})

    def commit(self, name: str, message: str) -> Change:
        """Make one version of all that is staged, or if an edit no longer fits the library, of none of it."""
        if not storable("message", message).strip():
            raise InputError("give a message that says what this version changes")
        with self._storage.write() as db:
            if not (edits := self._edits(name)):
                raise InputError(f'nothing is staged for "{name}"')
            stored = drafts.Drafts.load(self._storage, name)
            self._require_applicable(name, edits, stored)
            for edit in (edit for edit in edits if edit.is_of_draft):
                state = drafts.ACCEPTED if edit.action == Action.ACCEPT else drafts.DISCARDED
                stored.decide(edit.subject, state, edit.peaks)
            change = self._versions.commit_as_one(name, message, lambda: self._apply(name, edits, stored))
            stored.save(self._storage)
            staging.close(db, edits, f"committed in {change.version}")
            if change.retired:
                follow_library(self._storage, name)
        return change

    def bookmark(self, name: str) -> str:
        """Stands for a library and its staged edits as they are now."""
        with self._storage.read() as db:
            return staging.bookmark(db, self._versions.head(name))

    @contextmanager
    def curating(
        self, name: str, author: str | None = None, *, record: int | None = None, seen: str | None = None
    ) -> Iterator[None]:
        """As `Bins.curating`. `seen` is held against one `record`, or else against the list of staged edits."""
        with acting_as(author), self._storage.write() as db:
            if seen is not None:
                staging.require_unchanged(self._versions, db, self._versions.head(name), seen, record)
            yield
