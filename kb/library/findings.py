"""What a build found of one compound: its status, its chromatograms and its candidate peaks."""

from dataclasses import dataclass, replace
from enum import StrEnum

from mzlore.kb.formats.record import Record
from mzlore.kb.spectra.spectrum import Array


class Status(StrEnum):
    ADDED = "added"
    REVIEW = "review"
    NOT_FOUND = "not found"


@dataclass(frozen=True, slots=True, eq=False)
class Chromatogram:
    """`signal` says what was traced in the run, such as an adduct."""

    run: str
    signal: str
    rt_s: Array
    intensity: Array


@dataclass(frozen=True, slots=True, eq=False)
class CandidatePeak:
    """A peak that may be the compound, with the records that it would give if it can be chosen.

    `note` says what is against it. `adduct` is the strongest ion, or in GC the derivative.
    Isotopes are M+1 and M+2 over M, where measured.
    """

    number: int
    run: str
    rt_s: float
    ri: float | None
    adduct: str
    mz: float
    height: float
    snr: float
    note: str
    isotopes: list[float]
    expected_isotopes: list[float]
    records: list[Record]


@dataclass(frozen=True, slots=True, eq=False)
class Finding:
    """`chosen` holds the numbers of the peaks that became records, and `draft` the number of its draft.

    `subject` is the same for each build of this compound with one method and polarity, and `key` for each
    build that finds the same peaks.
    """

    name: str
    status: Status
    reason: str
    subject: str
    key: str
    chromatograms: list[Chromatogram]
    peaks: list[CandidatePeak]
    chosen: tuple[int, ...] = ()
    draft: int | None = None

    def records(self) -> list[Record]:
        """Of the chosen peaks. Each peak after the first has its derivative or number after its name."""
        records, names = [], set[str]()
        for place, number in enumerate(self.chosen):
            peak = self.peaks[number - 1]
            name = plain = peak.records[0].name or self.name
            if place:
                name = f"{plain}, {peak.adduct}" if peak.adduct.endswith("TMS") else plain
                name = f"{name} {place + 1}" if name in names else name
            names.add(name)
            for record in peak.records:
                accession = f"{record.accession}{f'.{place}' * (place > 0)}"
                records.append(replace(record, name=name, accession=accession, fields=list(record.fields)))
        return records
