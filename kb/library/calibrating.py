"""Moving a library's times or indices to a new column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.identity import plain_name
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, floats, integers, table_of
from mzlore.kb.formats.library_tables.ions import positive
from mzlore.kb.formats.library_tables.meanings import TableOptions, time_unit_s
from mzlore.kb.formats.library_tables.reader import time_s
from mzlore.kb.formats.library_tables.sheets import COLUMNS, LibrarySheet, library_sheet, stated
from mzlore.kb.formats.record import CHROMATOGRAPHY, field_texts, records_of
from mzlore.kb.formats.tables import Row, find_sheet, read_grids
from mzlore.kb.library.editing import finished, set_field
from mzlore.kb.library.retention_curve import Fit, fit_retention, predictions
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import Change

LEAST_STANDARDS = 2
AGREEING_SHARE = 2 / 3
LEAST_TO_JUDGE = 6  # standards, for their residuals to show that no curve fits
WORST_RESIDUAL = 0.08  # the median, as a share of the standards' span
ONE_PEAK = 0.02  # of a value: records of a compound that differ by more are different peaks
CALIBRATED = "calibrated"  # the field that says what a record's value was before, and what moved it
WORDS = {"rt_s": "times", "ri": "indices"}


@dataclass(frozen=True, slots=True)
class Landmark:
    """A compound's retention in the library, and as it is now measured."""

    record: int
    name: str | None
    old: float
    measured: float


@dataclass(frozen=True, slots=True)
class Landmarks:
    """`column` is `rt_s` or `ri`. `origin` is the table or the study that they are from."""

    column: str
    origin: str
    points: Sequence[Landmark]


@dataclass(frozen=True, slots=True)
class Calibration:
    """`residuals` has a row for each standard. `extrapolated` counts the records outside the standards' range."""

    change: Change
    column: str
    residuals: pa.Table
    extrapolated: int

    def __str__(self) -> str:
        used = self.residuals.filter(self.residuals["used"])
        error = np.abs(floats(self.residuals, "residual"))  # of those used alone, it would flatter the curve
        unit = " s" * (self.column == "rt_s")
        worst = np.abs(floats(used, "residual")).max()
        checked = f"left out in turn, they miss by {np.median(error):.1f}{unit} (median); worst used {worst:.1f}{unit}"
        return (
            f"{self.change}; {len(used)} of {len(self.residuals)} standards used; "
            f"{'too few to check the line' if np.isnan(error).any() else checked}; "
            f"{self.extrapolated:,} records lie outside their range"
        )


def of_one_chromatography(records: pa.Table, wanted: str | None) -> pa.Table:
    texts = field_texts(records, CHROMATOGRAPHY)
    known = sorted(set(filter(None, texts)))
    if wanted is None and len(known) <= 1:
        return records
    chosen = [bool(text and wanted and text.casefold() == wanted.casefold()) for text in texts]
    if not any(chosen):
        raise InputError(
            f"give --chromatography as one of the library's: {', '.join(known) or 'it names none'}"
        )
    return records.filter(pa.array(chosen))


class _Finder:
    """A standard's records: by ID, name or InChIKey as written, or else by another spelling of the name."""

    def __init__(self, records: pa.Table) -> None:
        self._rows: dict[tuple[str, str], list[int]] = defaultdict(list)
        for at, row in enumerate(records.select(["id", "name", "inchikey", "synonyms"]).to_pylist()):
            names = [name for name in (row["name"], *(row["synonyms"] or ())) if name]
            keys = [
                ("id", str(row["id"])),
                ("inchikey", row["inchikey"]),
                ("name", (row["name"] or "").casefold()),
            ]
            for key in [*keys, *(("spelling", plain_name(name)) for name in names)]:
                self._rows[key].append(at)

    def rows(self, standard: Row) -> list[int]:
        name = stated(standard, "name")
        named = self._rows.get(("name", name.casefold()), []) if name else []
        numbered = self._rows.get(("id", stated(standard, "id") or ""), [])
        if numbered and (not name or numbered[0] in named):  # else it is an ID of the laboratory's own
            return numbered
        keyed = self._rows.get(("inchikey", stated(standard, "inchikey") or ""), [])
        return named or keyed or (self._rows.get(("spelling", plain_name(name)), []) if name else [])


def _measured(sheet: LibrarySheet, column: str, rt_unit: str | None) -> Iterator[tuple[Row, float | None]]:
    if column == "ri" and "ri" in sheet.headers:
        return ((row, positive(row, "ri")) for row in sheet.rows)
    if column == "ri" or len(sheet.times) != 1:
        raise InputError(
            f"{sheet.file}: needs one column {'ri' if column == 'ri' else 'rt'} with the new values"
        )
    unit_s = time_unit_s(sheet, sheet.times[0], TableOptions(rt_unit).rt_unit)
    return ((row, time_s(row, sheet.times[0].header, unit_s)) for row in sheet.rows)


def table_landmarks(records: pa.Table, path: Path, indices: bool, rt_unit: str | None) -> Landmarks:
    """Standards from a table. One that was measured several times counts once, at its median."""
    sheet = library_sheet(find_sheet(path.name, read_grids(path), COLUMNS, [("name", "id", "inchikey")]))
    timed = sheet.times and records["rt_s"].null_count < len(records)
    column = "ri" if indices or ("ri" in sheet.headers and not timed) else "rt_s"
    records = records.filter(records[column].is_valid())
    if not len(records):
        raise InputError(f"the library has no {WORDS[column]} to move")
    old = floats(records, column)
    finder = _Finder(records)
    measured = defaultdict(list)
    for row, value in _measured(sheet, column, rt_unit):
        rows = finder.rows(row)
        label = stated(row, "name") or stated(row, "id") or stated(row, "inchikey") or ""
        if not (rows and value):
            log.warning(
                f'{row.place}: "{label}" has no {WORDS[column]} in the {"table" if rows else "library"}; left out'
            )
        elif np.ptp(old[rows]) > ONE_PEAK * old[rows].max():
            log.warning(
                f'{row.place}: "{label}" has several {WORDS[column]} in the library; give its id; left out'
            )
        else:
            measured[rows[int(np.argsort(old[rows])[len(rows) // 2])]].append(value)
    points = [
        Landmark(
            records["id"][at].as_py(), records["name"][at].as_py(), float(old[at]), float(np.median(values))
        )
        for at, values in measured.items()
    ]
    return Landmarks(column, path.name, points)


def _require_agreement(landmarks: Landmarks, fit: Fit, error: Array, span: float) -> None:
    count = len(landmarks.points)
    scattered = count >= LEAST_TO_JUDGE and np.nanmedian(np.append(np.abs(error), 0)) > WORST_RESIDUAL * span
    rises = fit.curve.values[-1] > fit.curve.values[0]
    if scattered or not rises or fit.used.sum() < max(AGREEING_SHARE * count, min(count, 3)):
        raise InputError(
            f"{landmarks.origin}: the {count} standards do not elute in the library's order, so no curve can move "
            f"its {WORDS[landmarks.column]}; check them, or measure the library on this chromatography"
        )


def fit_landmarks(landmarks: Landmarks) -> tuple[Fit, pa.Table]:
    """The curve, and each standard's residual from a curve that was fitted without it."""
    points = sorted(landmarks.points, key=lambda point: (point.old, point.record))
    old = np.array([point.old for point in points])
    measured = np.array([point.measured for point in points])
    if len(np.unique(old)) < LEAST_STANDARDS:
        raise InputError(
            f"{landmarks.origin}: gives {len(points)} usable standards; "
            f"at least {LEAST_STANDARDS} with different {WORDS[landmarks.column]} are needed"
        )
    fit = fit_retention(old, measured)
    predicted = predictions(old, measured, fit)
    _require_agreement(landmarks, fit, measured - predicted, float(np.ptp(measured[fit.used])))
    rows = [
        {"id": point.record, "name": point.name, "old": point.old, "measured": point.measured}
        | {"new": round(new, 3), "used": used}
        | {"residual": None if np.isnan(guess) else round(point.measured - guess, 3)}
        for point, new, guess, used in zip(
            points, fit.curve(old).tolist(), predicted.tolist(), fit.used.tolist(), strict=True
        )
    ]
    return fit, table_of(
        rows, id=INT, name=TEXT, old=FLOAT, measured=FLOAT, new=FLOAT, residual=FLOAT, used=BOOL
    )


def moved_records(records: pa.Table, landmarks: Landmarks, fit: Fit) -> tuple[pa.Table, int]:
    """The records whose value the curve changes, and how many of all lie outside its standards."""
    old = floats(records, landmarks.column)
    new = np.round(fit.curve(old), 3)
    changes = np.abs(new - old) > 0.01
    values = dict(zip(integers(records, "id")[changes].tolist(), new[changes].tolist(), strict=True))
    moved = list(records_of(records.filter(changes)))
    for record in moved:
        was = getattr(record, landmarks.column)
        set_field(record, CALIBRATED, f"{landmarks.column} was {was:g}; moved by {landmarks.origin}")
        setattr(record, landmarks.column, values[record.id])
    return finished(moved), int(((old < fit.curve.knots[0]) | (old > fit.curve.knots[-1])).sum())
