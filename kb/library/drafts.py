"""The findings that wait for a person's choice. Each library has one stored table of them, and their fates."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.columns import FLOAT, FLOATS, INT, TEXT
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.record import RECORD_SCHEMA, records_of
from mzlore.kb.library.findings import CandidatePeak, Chromatogram, Finding, Status
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.storage import Storage

KIND = "drafts"
OPEN, ACCEPTED, DISCARDED, REPLACED = "open", "accepted", "discarded", "replaced"
_CHROMATOGRAM = pa.struct({"run": TEXT, "signal": TEXT, "rt_s": FLOATS, "intensity": FLOATS})
_PEAK = pa.struct(
    {
        "number": INT,
        **dict.fromkeys(("run", "adduct", "note"), TEXT),
        **dict.fromkeys(("rt_s", "ri", "mz", "height", "snr"), FLOAT),
        **dict.fromkeys(("isotopes", "expected_isotopes"), FLOATS),
        "records": pa.list_(pa.struct(list(RECORD_SCHEMA))),
    }
)
_SCHEMA = pa.schema(
    {
        **dict.fromkeys(("name", "reason", "subject", "key"), TEXT),
        "chromatograms": pa.list_(_CHROMATOGRAM),
        "peaks": pa.list_(_PEAK),
    }
)


@dataclass(slots=True)
class Drafts:
    """Draft `n` is row `n - 1` of the table. Rows are only ever added, so a number always means one draft."""

    library: str
    table: pa.Table = field(default_factory=_SCHEMA.empty_table)
    states: list[str] = field(default_factory=list)
    chosen: list[list[int]] = field(default_factory=list)

    @classmethod
    def load(cls, storage: Storage, library: str) -> "Drafts":
        if not (stored := analyses_of(storage, KIND, library)):
            return cls(library)
        table, detail = storage.files.get(stored[-1].file).cast(_SCHEMA), stored[-1].detail
        return cls(library, table, list(detail["states"]), list(detail["chosen"]))

    def save(self, storage: Storage) -> None:
        stored = analyses_of(storage, KIND, self.library)
        detail: Detail = {"states": self.states, "chosen": self.chosen}
        if self.states and not (stored and stored[-1].detail == detail):
            save_analysis(storage, KIND, self.library, self.table, detail)

    def finding(self, number: int) -> Finding:
        if not 1 <= number <= len(self.table):
            raise NotFoundError(
                f'library "{self.library}" has no draft {number}; `library drafts` lists its drafts'
            )
        row = self.table.slice(number - 1, 1).to_pylist()[0]
        row["chromatograms"] = [
            Chromatogram(one["run"], one["signal"], np.array(one["rt_s"]), np.array(one["intensity"]))
            for one in row["chromatograms"]
        ]
        for peak in row["peaks"]:
            peak["records"] = list(records_of(pa.Table.from_pylist(peak["records"], RECORD_SCHEMA)))
        row["peaks"] = [CandidatePeak(**peak) for peak in row["peaks"]]
        return self._as_decided(Finding(**row, status=Status.REVIEW), number)

    def _as_decided(self, finding: Finding, number: int) -> Finding:
        state, finding = self.states[number - 1], replace(finding, draft=number)
        if state == ACCEPTED:
            reason, chosen = f"accepted after review: {finding.reason}", tuple(self.chosen[number - 1])
            return replace(finding, status=Status.ADDED, reason=reason, chosen=chosen)
        if state == DISCARDED:
            return replace(
                finding, status=Status.NOT_FOUND, reason=f"discarded after review: {finding.reason}"
            )
        return finding

    def decide(self, number: int, state: str, chosen: Sequence[int] = ()) -> None:
        self.states[number - 1], self.chosen[number - 1] = state, list(chosen)

    def take_in(self, findings: Sequence[Finding]) -> list[Finding]:
        """Give each finding under review its draft, with what was decided about the same peaks before.

        An open draft is replaced when a later build adds its compound, or finds other peaks.
        """
        numbers = {key: number for number, key in enumerate(self.table["key"].to_pylist(), 1)}
        found_again = {finding.subject for finding in findings if finding.status != Status.NOT_FOUND}
        for number, subject in enumerate(self.table["subject"].to_pylist(), 1):
            if subject in found_again and self.states[number - 1] == OPEN:
                self.decide(number, REPLACED)
        settled, rows = [], []
        for finding in findings:
            if finding.status == Status.REVIEW:
                if finding.key not in numbers:
                    rows.append(asdict(finding))
                    self.states.append(OPEN)
                    self.chosen.append([])
                number = numbers.setdefault(finding.key, len(self.states))
                if self.states[number - 1] == REPLACED:
                    self.decide(number, OPEN)
                finding = self._as_decided(finding, number)
            settled.append(finding)
        self.table = pa.concat_tables([self.table, pa.Table.from_pylist(rows, _SCHEMA)])
        return settled


def chosen_peaks(finding: Finding, peaks: Sequence[int]) -> list[int]:
    numbers = [peak.number for peak in finding.peaks]
    chosen = list(dict.fromkeys(peaks)) or (numbers if len(numbers) == 1 else [])
    if not chosen or not set(chosen) <= set(numbers):
        listed = ", ".join(f"{peak.number} at {peak.rt_s:.1f} s" for peak in finding.peaks)
        raise InputError(f"choose a peak of {finding.name} with --peak: {listed}")
    return chosen
