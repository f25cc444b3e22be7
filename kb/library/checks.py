"""What is wrong in a library, and the repairs that follow from it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.chem.adducts import COMMON, RARE, Adduct, adduct_or_none
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, largest_part
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import INT, POLARITY_SIGNS, TEXT, integers, spectra_of, table_of
from mzlore.kb.formats.record import SCALAR_COLUMNS, records_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.library.editing import finished
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import Change, Versions

PROBLEMS = (
    "bad-structure",
    "bad-formula",
    "bad-adduct",
    "salt",
    "formula-mismatch",
    "inchikey-mismatch",
    "polarity-mismatch",
    "missing-adduct",
    "wrong-adduct",
    "neutral-precursor",
    "precursor-mismatch",
    "empty",
    "noisy",
    "heavy-fragments",
    "duplicate",
    "conflict",
    "deprecated",
)
ON_REQUEST = ("conflict", "noisy", "deprecated")  # retired only when asked for by name
ACCURATE = Tolerance(da=0.01, ppm=25)
UNIT_RESOLUTION = Tolerance(da=0.6)
ISOTOPE_ALLOWANCE_DA = 3.5
# A noisy spectrum has this many peaks, with this share of the greatest entropy.
NOISY_PEAKS = 20
NOISY_EVENNESS = 0.97
SHOWN_FRACTION = 0.05  # of the base peak, for a spectrum to bear out its stated precursor
MOST_REMOVED = 0.25  # of a spectrum's intensity; with more above the precursor, the precursor is in doubt
TELLING_PEAKS = 3  # with fewer, two compounds may have the same peaks by chance
_CONDITIONS = ("adduct", "polarity", "collision_energy", "instrument_type", "instrument", "rt_s", "ri")
_BARE = {1: ("[M]+",), -1: ("[M]-",)}
RETIRE = "retire"
HIGHEST_MZ = "remove peaks above"


Repair = Mapping[str, str | float | None]


class _Facts(TypedDict):
    """What the checks read of a record. `shown` says that its stated precursor is among its peaks."""

    id: int
    formula: str | None
    smiles: str | None
    inchi: str | None
    inchikey: str | None
    precursor_mz: float | None
    adduct: str | None
    polarity: str | None
    charge: int | None
    ms_level: int | None
    shown: bool


class _Repeat(NamedTuple):
    """A record whose peaks others may have too. `conditions` has its values of `_CONDITIONS`."""

    id: int
    name: str | None
    compound: int
    predicted: bool
    conditions: tuple[str | float | None, ...]


@dataclass(frozen=True, slots=True)
class Finding:
    """`repair` maps a column to its new value, or is one of `RETIRE` and `HIGHEST_MZ`."""

    id: int
    problem: str
    detail: str
    repair: Repair = field(default_factory=dict)


@lru_cache(maxsize=65536)
def _mass(formula: str | None) -> float | None:
    return parsed.mass if (parsed := formula_or_none(formula)) else None


def _tolerance(mz: float) -> float:
    """A precursor that is written to two decimals or fewer may come from a unit-resolution instrument."""
    return (UNIT_RESOLUTION if abs(mz * 100 - round(mz * 100)) < 1e-6 else ACCURATE).half_width(mz)


@lru_cache(maxsize=65536)
def _explaining_adduct(mass: float, mz: float, polarity: int, charged: bool) -> Adduct | None:
    """At unit resolution some rare adduct always fits, so there only a charged molecule's bare ion is tried."""
    tables: tuple[Mapping[int, Sequence[str]], ...] = (
        COMMON,
        RARE if _tolerance(mz) < UNIT_RESOLUTION.da else _BARE if charged else {},
    )
    names = [name for table in tables for sign in table if sign * polarity >= 0 for name in table[sign]]
    for name in sorted(names, key=lambda name: not (charged and name.startswith("[M]"))):
        if (adduct := adduct_or_none(name)) and abs(adduct.mz(mass) - mz) <= _tolerance(mz):
            return adduct
    return None


def _fits(row: _Facts, formula: str | None) -> bool:
    mass = _mass(formula)
    mz = row["precursor_mz"]
    adduct = adduct_or_none(row["adduct"])
    return bool(mass and mz and adduct and abs(adduct.mz(mass) - mz) <= _tolerance(mz))


def _check_structure(row: _Facts) -> Iterator[tuple[str, str, Repair]]:
    if row["formula"] and _mass(row["formula"]) is None:
        yield "bad-formula", f'"{row["formula"]}" is not a formula', {}
    if not row["smiles"]:
        return
    if (structure := describe(row["smiles"])) is None:
        rescue = describe(row["inchi"] or "")
        yield (
            "bad-structure",
            f'"{row["smiles"]}" is not a SMILES',
            {"smiles": rescue.smiles} if rescue else {},
        )
        return
    if (mass := _mass(structure.formula)) is None:
        yield "bad-structure", f'"{row["smiles"]}" has atoms that are not specified', {}
        return
    if "." in structure.smiles and (part := describe(largest_part(structure.smiles) or "")):
        repair: Repair = {
            "smiles": part.smiles,
            "inchikey": part.inchikey,
            "formula": part.formula,
            "inchi": None,
        }
        yield "salt", "the structure has several parts", {} if _fits(row, structure.formula) else repair
        return
    # The structure is trusted, unless the precursor sides with the stated formula or cannot be its ion at all.
    mz = row["precursor_mz"]
    polarity = POLARITY_SIGNS.get(row["polarity"] or "", 0)
    possible = not mz or _explaining_adduct(mass, mz, polarity, bool(structure.charge))
    trusted = _fits(row, structure.formula) or (possible and not _fits(row, row["formula"]))
    if _mass(row["formula"]) and formula_or_none(row["formula"]) != formula_or_none(structure.formula):
        yield (
            "formula-mismatch",
            f"stated {row['formula']}; the structure is {structure.formula}",
            {"formula": structure.formula} if trusted else {},
        )
    if (
        row["inchikey"]
        and structure.inchikey
        and row["inchikey"][:SKELETON_CHARS] != structure.inchikey[:SKELETON_CHARS]
    ):
        yield (
            "inchikey-mismatch",
            f"stated {row['inchikey']}; the structure is {structure.inchikey}",
            {"inchikey": structure.inchikey} if trusted else {},
        )


def _check_precursor(row: _Facts) -> Iterator[tuple[str, str, Repair]]:
    polarity = POLARITY_SIGNS.get(row["polarity"] or "", 0)
    mz = row["precursor_mz"]
    mass = _mass(row["formula"])
    adduct = adduct_or_none(row["adduct"], polarity)
    structure = describe(row["smiles"] or "")
    charged = bool(structure and structure.charge)
    better = _explaining_adduct(mass, mz, polarity, charged) if mass and mz else None
    repair: Repair = {"adduct": better.name, "charge": better.charge} if better else {}
    if row["adduct"] and not adduct:
        yield "bad-adduct", f'"{row["adduct"]}" is not an adduct', repair
    elif adduct and adduct.polarity * polarity < 0 and (_fits(row, row["formula"]) or not better):
        flipped: Repair = {
            "polarity": "positive" if adduct.polarity > 0 else "negative",
            "charge": adduct.charge,
        }
        yield (
            "polarity-mismatch",
            f"{adduct.name} in {row['polarity']} mode",
            flipped if _fits(row, row["formula"]) else {},
        )
    elif not (mass and mz) or _fits(row, row["formula"]):
        return
    elif (
        abs(mz - mass) <= ACCURATE.half_width(mz)
        and not (charged or row["shown"])
        and (adduct or row["ms_level"] == 2)
    ):
        proposed = adduct or adduct_or_none({1: "[M+H]+", -1: "[M-H]-"}.get(polarity))
        fixed: Repair = (
            {"precursor_mz": round(proposed.mz(mass), 5), "adduct": proposed.name} if proposed else {}
        )
        yield "neutral-precursor", f"{mz} is the neutral mass", fixed
    elif better:
        yield (
            "wrong-adduct" if adduct else "missing-adduct",
            f"{mz} is {better.name} of {row['formula']}",
            repair,
        )
    else:
        expected = f"{adduct.name} is {adduct.mz(mass):.4f}" if adduct else "no usual adduct fits"
        yield "precursor-mismatch", f"stated {mz}; for {row['formula']}, {expected}", {}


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
    for at in np.flatnonzero(sizes == 0):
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
    stated = np.nan_to_num(spectra.precursor_mz)
    height = spectra.intensity_at(stated, np.array([min(_tolerance(mz), 0.3) for mz in stated.tolist()]))
    shown = height > SHOWN_FRACTION * spectra.base_intensity
    for at, row in enumerate(records.select(SCALAR_COLUMNS).to_pylist()):
        row["shown"] = shown[at]
        doubtful = False
        for check in (_check_structure, _check_precursor):
            for problem, detail, repair in list(check(row)):
                problems.append(Finding(row["id"], problem, detail, repair))
                row.update(repair)
                doubtful |= problem in ("precursor-mismatch", "neutral-precursor") and not repair
        if row["precursor_mz"] and not doubtful:  # no peak is cut on a doubtful precursor
            ion_da[at] = row["precursor_mz"] * abs(row["charge"] or 1)
    problems += [
        *_check_peaks(records, spectra, ion_da),
        *_check_repeats(records, spectra.sizes),
        *_check_withdrawn(records),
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
