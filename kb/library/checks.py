"""What is wrong in a library, and the repairs that follow from it."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import INT, TEXT, integers, spectra_of, table_of, with_columns
from mzlore.kb.formats.record import NO_SPECTRUM, SCALAR_COLUMNS, field_texts, records_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.library.editing import finished
from mzlore.kb.library.identity_checks import check_precursor, check_structure, precursor_tolerance
from mzlore.kb.library.problems import HIGHEST_MZ, ON_REQUEST, PROBLEMS, RETIRE, Finding
from mzlore.kb.library.retention_checks import check_retention
from mzlore.kb.library.spectrum_checks import check_spectra
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import Change, Versions

ISOTOPE_ALLOWANCE_DA = 3.5
# A noisy spectrum has this many peaks, with this share of the greatest entropy.
NOISY_PEAKS = 20
NOISY_EVENNESS = 0.97
SHOWN_FRACTION = 0.05  # of the base peak, for a spectrum to bear out its stated precursor
MOST_REMOVED = 0.25  # of a spectrum's intensity; with more above the precursor, the precursor is in doubt
TELLING_PEAKS = 3  # with fewer, two compounds may have the same peaks by chance
_CONDITIONS = ("adduct", "polarity", "collision_energy", "instrument_type", "instrument", "rt_s", "ri")


class _Repeat(NamedTuple):
    """A record whose peaks others may have too. `conditions` has its values of `_CONDITIONS`."""

    id: int
    name: str | None
    compound: int
    predicted: bool
    conditions: tuple[str | float | None, ...]


def _needs_no_spectrum(records: pa.Table) -> Array:
    """Records from a table of masses, and others that can name a feature by mass and retention."""
    marks = field_texts(records, NO_SPECTRUM[0])
    rows = records.select(["name", "precursor_mz", "rt_s"]).to_pylist()
    usable = [all(row.values()) and not row["name"].lower().startswith("unknown") for row in rows]
    return np.array([fit or mark == NO_SPECTRUM[1] for fit, mark in zip(usable, marks, strict=True)], bool)


def _check_peaks(records: pa.Table, whole: Spectra, ion_da: Array) -> Iterator[Finding]:
    ids = integers(records, "id").tolist()
    spectra = whole.select_peaks(whole.intensity > 0)
    owners = spectra.owners
    sizes = spectra.sizes
    share = spectra.intensity / np.bincount(owners, spectra.intensity)[owners]
    evenness = np.bincount(owners, -share * np.log(share), len(ids)) / np.log(np.maximum(sizes, 2))
    limit = ion_da + ISOTOPE_ALLOWANCE_DA
    limit[integers(records, "ms_level") == 1] = np.nan
    heavy = np.bincount(owners, spectra.mz > limit[owners], len(ids)).astype(int)
    heavy_share = np.bincount(owners, share * (spectra.mz > limit[owners]), len(ids))
    for at in np.flatnonzero((sizes == 0) & ~(_needs_no_spectrum(records) & (whole.sizes == 0))):
        yield Finding(ids[at], "empty", "no peak has any intensity", {RETIRE: True})
    for at in np.flatnonzero((sizes >= NOISY_PEAKS) & (evenness >= NOISY_EVENNESS)):
        yield Finding(ids[at], "noisy", f"{sizes[at]} peaks of nearly one height")
    for at in np.flatnonzero(heavy):
        repair = {HIGHEST_MZ: round(float(limit[at]), 4)} if heavy_share[at] <= MOST_REMOVED else {}
        yield Finding(
            ids[at], "heavy-fragments", f"{heavy[at]} of {sizes[at]} peaks lie above the precursor", repair
        )


def _same_peaks(records: pa.Table, sizes: Array) -> list[list[_Repeat]]:
    groups: dict[tuple[str, int | None], list[_Repeat]] = {}
    rows = records.select(["id", "name", "splash", "precursor_mz", *_CONDITIONS]).to_pylist()
    for row, compound, size in zip(rows, compound_keys(records).tolist(), sizes.tolist(), strict=True):
        if row["splash"]:
            precursor = round(row["precursor_mz"] or 0) if size < TELLING_PEAKS else None
            conditions = tuple(row[name] for name in _CONDITIONS)
            repeat = _Repeat(
                row["id"], row["name"], compound, row["instrument_type"] == "in silico", conditions
            )
            groups.setdefault((row["splash"], precursor), []).append(repeat)
    return list(groups.values())


def _check_repeats(records: pa.Table, sizes: Array) -> Iterator[Finding]:
    for group in _same_peaks(records, sizes):
        originals: dict[Hashable, int] = {}
        first_of: dict[int, _Repeat] = {}
        for record in group:
            if not record.predicted:  # predictions for isomers are often the same
                first_of.setdefault(record.compound, record)
            original = originals.setdefault((record.compound, record.conditions), record.id)
            if original != record.id:
                yield Finding(record.id, "duplicate", f"the same peaks as record {original}", {RETIRE: True})
        for record in first_of.values() if len(first_of) > 1 else ():
            other = next(rival for rival in first_of.values() if rival.compound != record.compound)
            which = other.name or "another compound"
            yield Finding(record.id, "conflict", f"the same peaks as record {other.id}, which is {which}")


def _check_withdrawn(records: pa.Table) -> Iterator[Finding]:
    """MassBank keeps the records that their authors withdrew, under this key."""
    fields = records["fields"].combine_chunks()
    pairs = fields.flatten()
    owners = pc.list_parent_indices(fields)
    marked = pc.equal(pc.utf8_upper(pairs.field("key")), "DEPRECATED")
    for number, why in zip(
        records["id"].take(owners.filter(marked)), pairs.field("value").filter(marked), strict=True
    ):
        yield Finding(number.as_py(), "deprecated", why.as_py())


def findings(records: pa.Table) -> list[Finding]:
    """Each check sees a record as the repairs before it would leave it."""
    problems = []
    spectra = spectra_of(records)
    ion_da = np.full(len(records), np.nan)
    trusted = np.ones(len(records), bool)
    stated = np.nan_to_num(spectra.precursor_mz)
    height = spectra.intensity_at(
        stated, np.array([min(precursor_tolerance(mz), 0.3) for mz in stated.tolist()])
    )
    shown = height > SHOWN_FRACTION * spectra.base_intensity
    rows = records.select(SCALAR_COLUMNS).to_pylist()
    for at, row in enumerate(rows):
        row["shown"] = shown[at]
        doubtful = False
        for check in (check_structure, check_precursor):
            for problem, detail, repair in list(check(row)):
                problems.append(Finding(row["id"], problem, detail, repair))
                row.update(repair)
                trusted[at] &= bool(repair)
                doubtful |= problem in ("precursor-mismatch", "neutral-precursor") and not repair
        if row["precursor_mz"] and not doubtful:  # no peak is cut on a doubtful precursor
            ion_da[at] = row["precursor_mz"] * abs(row["charge"] or 1)
    repaired = with_columns(
        records, **{c: [row[c] for row in rows] for c in ("formula", "adduct", "polarity")}
    )
    problems += [
        *_check_peaks(records, spectra, ion_da),
        *_check_repeats(records, spectra.sizes),
        *_check_withdrawn(records),
        *check_spectra(repaired, spectra, trusted),
        *check_retention(records),
    ]
    return sorted(problems, key=lambda finding: finding.id)


def report(records: pa.Table) -> pa.Table:
    names = dict(zip(records["id"].to_pylist(), records["name"].to_pylist(), strict=True))
    rows = [
        {"id": f.id, "name": names[f.id], "problem": f.problem, "detail": f.detail}
        | {
            "repair": ", ".join(
                key if value is True else f"{key} {value}" for key, value in f.repair.items() if value
            )
            or None
        }
        for f in findings(records)
    ]
    return table_of(rows, id=INT, name=TEXT, problem=TEXT, detail=TEXT, repair=TEXT)


def fix(versions: Versions, name: str, only: Sequence[str], message: str | None) -> Change:
    """Make the proposed repairs. Those of `ON_REQUEST` must be named in `only`."""
    if unknown := set(only) - set(PROBLEMS):
        raise InputError(f"no problem {', '.join(sorted(unknown))}; choose from {', '.join(PROBLEMS)}")
    with versions.storage.write():
        table = versions.records(versions.head(name))
        repairs: dict[int, dict[str, str | float | None]] = {}
        for finding in findings(table):
            asked = {RETIRE: True} if finding.problem in only and finding.problem in ON_REQUEST else {}
            if (repair := finding.repair or asked) and (not only or finding.problem in only):
                repairs.setdefault(finding.id, {}).update(repair)
        retired = np.isin(
            integers(table, "id"), [number for number, repair in repairs.items() if RETIRE in repair]
        )
        records = list(records_of(table.filter(np.isin(integers(table, "id"), list(repairs)) & ~retired)))
        for record in records:
            highest_mz = float(repairs[record.id].pop(HIGHEST_MZ, None) or np.inf)
            keep = int(np.searchsorted(record.peak_mz, highest_mz, "right"))
            record.peak_mz = record.peak_mz[:keep]
            record.peak_intensity = record.peak_intensity[:keep]
            comments = (record.peak_comments or [])[:keep]
            record.peak_comments = comments if any(comments) else None
            for column, value in repairs[record.id].items():
                setattr(record, column, value)
        return versions.commit(
            name,
            message or f"Repair {', '.join(only) or 'what check found'}",
            finished(records),
            table.filter(retired),
        )
