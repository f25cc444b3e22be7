"""How an import's files were understood, for the user to check."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mzlore.kb.formats.feature_tables.records import Remarks, SourceTable, counted, listed
from mzlore.kb.formats.feature_tables.times import UNIT_NAMES
from mzlore.kb.spectra.spectrum import Array


@dataclass(frozen=True, slots=True)
class Reading:
    """`columns` gives each role's header. `mz` and `rt_s` are ranges; `rt_unit` is the file's own unit."""

    layout: str
    files: list[str]
    method: str
    rows: int
    samples: list[str]
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    mz: tuple[float, float] | None = None
    rt_s: tuple[float, float] | None = None
    rt_unit: str | None = None
    polarities: dict[str, int] = field(default_factory=dict)
    spectra: int = 0
    without_mz: int = 0
    without_time: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def remarks(self) -> list[str]:
        """What an import should say even when it is not a dry run."""
        lacking = {"m/z": self.without_mz, "time or index": self.without_time}
        kept = [f"kept {counted(count, 'row')} with no {what}" for what, count in lacking.items() if count]
        unused = [f"{counted(len(self.unused), 'column')} not used: {listed(self.unused)}"]
        return [*kept, *self.notes, *(unused if self.unused else [])]

    def __str__(self) -> str:
        unit = UNIT_NAMES.get(self.rt_unit or "")
        lines = [
            ("layout", self.layout),
            ("files", ", ".join(self.files)),
            ("method", self.method),
            (
                "rows",
                f"{self.rows:,}; {self.without_mz:,} with no m/z, {self.without_time:,} with no time or index",
            ),
            ("columns", ", ".join(f"{role}={header}" for role, header in self.columns.items())),
            ("m/z", "{:.4f} to {:.4f}".format(*self.mz) if self.mz else ""),
            ("time", f"{self.rt_s[0]:.1f} to {self.rt_s[1]:.1f} s, read from {unit}" if self.rt_s else ""),
            ("polarity", ", ".join(f"{count:,} {name}" for name, count in self.polarities.items())),
            ("spectra", f"{self.spectra:,}"),
            ("samples", f"{len(self.samples):,}: {', '.join(self.samples)}"),
            ("not used", ", ".join(self.unused)),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<9} {text}" for label, text in lines if text)


def _span(values: Array) -> tuple[float, float] | None:
    return None if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))


def reading_of(table: SourceTable, files: list[str], method: str, remarks: Remarks) -> Reading:
    columns = table.columns
    return Reading(
        layout=columns.layout.name,
        files=files,
        method=method,
        rows=len(table.ids),
        samples=[sample.name for sample in columns.samples],
        columns={role: column.header or "column 1" for role, column in columns.roles.items()},
        unused=columns.unused,
        mz=_span(table.mz),
        rt_s=_span(table.rt_s),
        rt_unit=table.rt_unit,
        polarities=dict(Counter(ion.polarity or "not stated" for ion in table.ions)),
        spectra=sum(spectrum is not None for spectrum in table.spectra),
        without_mz=int(np.isnan(table.mz).sum()),
        without_time=int((np.isnan(table.rt_s) & np.isnan(table.ri)).sum()),
        notes=remarks.notes,
        warnings=remarks.warnings,
    )
