"""`Store.drafts`, and the step that stores what a build found."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.details import Detail
from mzlore.kb.library import drafts as stored
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.findings import Finding
from mzlore.kb.library.standards import commit_standards
from mzlore.kb.naming.study_claims import follow_library
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change


def _commit(
    storage: Storage,
    name: str,
    findings: Sequence[Finding],
    message: str,
    detail: Detail,
    before: Finding | None = None,
) -> Change:
    """`before` is an earlier choice, whose records give way."""
    records = [record for finding in findings for record in finding.records()]
    withdrawn = {one.accession for one in (before.records() if before else ())} - {
        one.accession for one in records
    }
    change = commit_standards(library_versions(storage), name, records, message, detail, withdrawn)
    if change.retired:
        follow_library(storage, name)
    return change


def add_findings(
    storage: Storage, name: str, findings: Sequence[Finding], message: str, detail: Detail
) -> tuple[Change, list[Finding]]:
    """The clear findings become a version and those under review drafts, all or none."""
    with storage.write():
        drafts = stored.Drafts.load(storage, name)
        settled = drafts.take_in(findings)
        change = _commit(storage, name, settled, message, detail)
        drafts.save(storage)
    return change, settled


class Drafts:
    """The compounds that `library build` left for review. Each library numbers its drafts from 1."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def _of(self, library: str) -> stored.Drafts:
        return stored.Drafts.load(self._storage, library_versions(self._storage).head(library).name)

    def findings(self, library: str, *, closed: bool = False) -> Sequence[Finding]:
        """The open drafts, each with its chromatograms and candidate peaks. `closed` adds the others."""
        drafts = self._of(library)
        wanted = [number for number, state in enumerate(drafts.states, 1) if closed or state == stored.OPEN]
        return [drafts.finding(number) for number in wanted]

    def get(self, library: str, draft: int) -> Finding:
        return self._of(library).finding(draft)

    def list(self, library: str, *, closed: bool = False) -> pa.Table:
        """A row for each candidate peak of each open draft."""
        states = self._of(library).states
        rows = [
            asdict(replace(peak, records=[]))
            | {"draft": finding.draft, "name": finding.name, "reason": finding.reason, "peak": peak.number}
            | {"state": states[(finding.draft or 0) - 1]}
            for finding in self.findings(library, closed=closed)
            for peak in finding.peaks
        ]
        return table_of(
            rows, draft=INT, name=TEXT, state=TEXT, peak=INT, rt_s=FLOAT, ri=FLOAT, adduct=TEXT,
            height=FLOAT, run=TEXT, note=TEXT, reason=TEXT,
        )  # fmt: skip

    def accept(
        self, library: str, draft: int | str, peaks: Sequence[int] = (), *, message: str | None = None
    ) -> Change:
        """Make records of a draft's peaks, as a new version. A draft with one peak needs no `peaks`.

        `draft` is its number, or its compound's name. Accepting it again with another peak corrects the records.
        """
        with self._storage.write():
            drafts = self._of(library)
            number = _number_of(drafts, draft)
            finding = drafts.finding(number)
            chosen = stored.chosen_peaks(finding, peaks)
            drafts.decide(number, stored.ACCEPTED, chosen)
            message = message or f"Accept {finding.name} at {finding.peaks[chosen[0] - 1].rt_s:.1f} s"
            detail: Detail = {"draft": number, "peaks": chosen}
            change = _commit(self._storage, library, [drafts.finding(number)], message, detail, finding)
            drafts.save(self._storage)
        return change

    def discard(self, library: str, draft: int | str) -> None:
        """Say that none of a draft's peaks is the compound. It can still be accepted later."""
        with self._storage.write():
            drafts = self._of(library)
            number = _number_of(drafts, draft)
            name = drafts.finding(number).name
            if drafts.states[number - 1] == stored.ACCEPTED:
                raise InputError(
                    f"draft {number} ({name}) was accepted; take its records out with `library retire`"
                )
            drafts.decide(number, stored.DISCARDED)
            drafts.save(self._storage)


def _number_of(drafts: stored.Drafts, draft: int | str) -> int:
    if isinstance(draft, int) or (draft.isdecimal() and len(draft) < 10):
        return int(draft)
    names = drafts.table["name"].to_pylist()
    named = [number for number, name in enumerate(names, 1) if name.casefold() == draft.casefold()]
    numbers = [number for number in named if drafts.states[number - 1] == stored.OPEN] or named[-1:]
    if len(numbers) != 1:
        raise InputError(
            f'library "{drafts.library}" has {len(numbers) or "no"} drafts of "{draft}"; '
            "give a number from `library drafts`"
        )
    return numbers[0]
