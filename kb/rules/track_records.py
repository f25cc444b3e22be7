"""How often each rule has been right: by a laboratory's own validation, or else as measured on MassBank."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files

import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, INT, POLARITY_NAMES, TEXT, table_of
from mzlore.kb.rules.ms2analyzer import TOLERANCE, Query, scan_spectra
from mzlore.kb.rules.reliability import wilson
from mzlore.kb.rules.rule_files import Rule, queries_of
from mzlore.kb.spectra import Spectra, Spectrum, Tolerance

SHIPPED_FILE = "rule_records.tsv"
EITHER = "both"
PUBLIC, OWN = "MassBank", "own validation"
LEAST_SHOWN = 5  # compounds; a shipped precision that rests on fewer is not given
WIDEST_DA = 2 * TOLERANCE.da  # under a wider tolerance, chance matches make the shipped figures too high
_COLUMNS = {"rule": TEXT, "polarity": TEXT}
_COLUMNS |= dict.fromkeys(("precision", "precision_low", "precision_high", "sensitivity", "by_chance"), FLOAT)
_COLUMNS |= dict.fromkeys(("tp", "fp", "fn", "tn"), INT) | {"measured_on": TEXT}
Definition = tuple[str, str, float, str | None]  # a figure holds only while none of these changes


@dataclass(frozen=True, slots=True)
class TrackRecord:
    """Compounds, counted by whether they show a rule in one polarity and whether they have its substructure."""

    rule: str
    polarity: str
    tp: int
    fp: int
    fn: int
    tn: int
    measured_on: str

    @property
    def precision(self) -> float:
        return self.tp / (self.tp + self.fp)

    @property
    def by_chance(self) -> float:
        """The share of all compounds that have the substructure, which is the precision of a guess."""
        return (self.tp + self.fn) / (self.tp + self.fp + self.fn + self.tn)


@cache
def _shipped() -> dict[Definition, list[TrackRecord]]:
    """What tools/measure_rules.py counted."""
    lines = files("mzlore.libraries").joinpath(SHIPPED_FILE).read_text("utf-8").splitlines()
    records: dict[Definition, list[TrackRecord]] = {}
    for row in csv.DictReader(lines, delimiter="\t"):
        tp, fp, fn, tn = (int(row[name]) for name in ("tp", "fp", "fn", "tn"))
        if tp + fp >= LEAST_SHOWN:
            record = TrackRecord(row["rule"], row["polarity"], tp, fp, fn, tn, PUBLIC)
            records.setdefault((row["rule"], row["kind"], float(row["mass"]), row["smarts"]), []).append(
                record
            )
    return records


def track_records(rules: Sequence[Rule], validations: Iterable[pa.Table]) -> list[TrackRecord]:
    """For each rule as it is now: the last of `validations` in which a compound showed it, or else the shipped."""
    own: dict[Definition, list[TrackRecord]] = {
        (row["rule"], row["kind"], row["mass"], row["smarts"]): [
            TrackRecord(row["rule"], EITHER, row["tp"], row["fp"], row["fn"], row["tn"], OWN)
        ]
        for table in validations
        for row in table.to_pylist()
        if row["precision"] is not None
    }
    known = _shipped() | own
    return [
        record
        for rule in rules
        for record in known.get((rule["name"], rule["kind"], rule["mass"], rule["smarts"]), ())
    ]


def records_as_table(records: Sequence[TrackRecord]) -> pa.Table:
    rows = []
    for record in records:
        precision, low, high = wilson(record.tp, record.tp + record.fp)
        rates = {"precision": precision, "precision_low": low, "precision_high": high}
        rates |= {"sensitivity": wilson(record.tp, record.tp + record.fn)[0], "by_chance": record.by_chance}
        rows.append(asdict(record) | rates)
    return table_of(rows, **_COLUMNS)


class Precisions:
    """The track records that apply to each kind of spectrum."""

    def __init__(self, records: Sequence[TrackRecord], tolerance: Tolerance = TOLERANCE) -> None:
        self._own = {record.rule: record for record in records if record.measured_on == OWN}
        public = [record for record in records if tolerance.half_width(300) <= WIDEST_DA]
        self._by_sign = {
            sign: {record.rule: record for record in public if record.polarity == polarity} | self._own
            for sign, polarity in (POLARITY_NAMES | {0: EITHER}).items()
        }

    def of(self, polarity: int, is_msms: bool) -> Mapping[str, TrackRecord]:
        """By rule. The shipped figures are of MS/MS spectra."""
        return self._by_sign[polarity] if is_msms else self._own


def rules_met(spectrum: Spectrum, rules: Sequence[Rule], template: Query, precisions: Precisions) -> pa.Table:
    """A row for each rule that a spectrum shows, the most precise first."""
    peaks = scan_spectra(Spectra.pack([spectrum]), queries_of(rules, template), None)[0][0] if rules else []
    known = precisions.of(spectrum.polarity, spectrum.precursor_mz is not None)
    rows = []
    for rule, peak in zip(rules, peaks, strict=True):
        if peak < 0:
            continue
        height = None if rule["kind"] == "precursor" else spectrum.intensity[peak] / spectrum.intensity.max()
        record = known.get(rule["name"])
        figures = {name: getattr(record, name, None) for name in ("precision", "by_chance", "measured_on")}
        rows.append({**rule, "rule": rule["name"], "relative_height": height, **figures})
    columns = {
        "rule": TEXT,
        "kind": TEXT,
        "mass": FLOAT,
        "precision": FLOAT,
        "by_chance": FLOAT,
        "relative_height": FLOAT,
    }
    return table_of(rows, **columns, substructure=TEXT, measured_on=TEXT).sort_by(
        [("precision", "descending")]
    )
