"""Find bins, imported rows and library records by whatever a chemist has at hand.

A text may be read in several ways at once: `CCO` is a SMILES and part of a name, and `205` a bin, an ID and an m/z.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, func, select

from mzlore.kb.bins.catalogue import describe_bins, live_bins
from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.chem.structures import SKELETON_CHARS, describe
from mzlore.kb.formats.columns import INT, TEXT, floats, integers, table_of
from mzlore.kb.library.collection import library_versions
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import in_batches
from mzlore.kb.storage.models import assignments, bin_aliases, bins, claims, methods, results, studies
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Versions

MZ_TOLERANCE_DA = 0.01
FORMULA_TOLERANCE = Tolerance(da=0.002, ppm=10)
MOST_BINS = 500
_NUMBER = re.compile(r"(bin|m/?z)?\s*(\d+(?:\.\d*)?)", re.IGNORECASE | re.ASCII)
_ID = re.compile(
    r"(?:(?:binbase|bb)[\s_-]*(?:id)?|bin[\s_-]*id|id)[\s:#=]+(\S.*)|bb(?:id)?(\d+)", re.IGNORECASE
)
_INCHIKEY = re.compile(r"(?:InChIKey=)?([A-Z]{14})(?:-[A-Z]{10}(?:-[A-Z])?)?")
_ATOMS = re.compile(r"([A-Z][a-z]?)\d{0,4}")
_RECORD_COLUMNS = ["name", "inchikey", "formula", "precursor_mz", "adduct", "rt_s", "ri", "accession"]
_BINBASE_KEY = r"^(bin|binbase|bb)[ _]?id$"
_USUAL_ION = {1: "[M+H]+", -1: "[M-H]-"}
Matches = Iterator[tuple[int, str]]  # a bin, and how it matched


@dataclass(frozen=True, slots=True)
class Readings:
    """What a text could mean. `skeleton` is the first block of an InChIKey."""

    words: str | None = None
    number: int | None = None
    identifier: str | None = None
    mz: float | None = None
    formula: Formula | None = None
    skeleton: str | None = None
    smiles: str | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Found:
    """`bins` has a column `matched`, with the surest kinds of match first. `records` are by library."""

    readings: Readings
    bins: pa.Table
    more_bins: int
    rows: pa.Table
    records: dict[str, pa.Table]


def _formula(text: str) -> Formula | None:
    """One in which each element stands once, unlike in a SMILES."""
    symbols = _ATOMS.findall(text)
    is_plain = not _ATOMS.sub("", text) and len(symbols) == len(set(symbols)) > 1
    formula = formula_or_none(text) if is_plain else None
    return formula if formula and formula.atoms else None


def read_text(text: str) -> Readings:
    if numeric := _NUMBER.fullmatch(text):
        kind, value = (numeric[1] or "").casefold()[:1], float(numeric[2])
        whole = kind != "m" and numeric[2].isdigit() and value < 2**31
        return Readings(
            number=int(value) if whole else None,
            identifier=numeric[2] if kind != "m" else None,
            mz=value if kind != "b" else None,
        )
    if stated := _ID.fullmatch(text):
        return Readings(identifier=stated[1] or stated[2])
    if key := _INCHIKEY.fullmatch(text):
        return Readings(words=text, skeleton=key[1])
    formula = _formula(text)
    structure = describe(text) if len(text) > 1 and len(text.split()) == 1 else None
    if structure and structure.inchikey:
        formula = formula or formula_or_none(structure.formula) if not structure.charge else formula
        skeleton = structure.inchikey[:SKELETON_CHARS]
        return Readings(text, None, text, None, formula, skeleton, structure.smiles)
    return Readings(words=text, identifier=text, formula=formula)


def _holds(test: Any, column: pa.ChunkedArray, text: str) -> Array:
    return np.array(test(column, text, ignore_case=True).fill_null(False), bool)


def _has_formula(texts: pa.ChunkedArray, formula: Formula) -> Array:
    """However the formula is spelled."""
    spellings = [text for text in texts.unique().to_pylist() if formula_or_none(text) == formula]
    return np.array(pc.is_in(texts, pa.array(spellings, TEXT)), bool)


def _has_binbase_id(fields: pa.ChunkedArray, identifier: str) -> Array:
    """BinBase's own libraries state it in a field such as `BinId: 41808.0`."""
    pairs, keep = pc.list_flatten(fields), np.zeros(len(fields), bool)
    is_id = pc.match_substring_regex(pc.struct_field(pairs, "key"), _BINBASE_KEY, ignore_case=True)
    is_this = pc.is_in(pc.struct_field(pairs, "value"), pa.array([identifier, f"{identifier}.0"]))
    keep[np.array(pc.list_parent_indices(fields).filter(pc.and_(is_id, is_this)), np.int64)] = True
    return keep


def _records(versions: Versions, library: str, asked: Readings) -> pa.Table:
    by_id = asked.identifier if (asked.identifier or "").isdigit() else None
    records = versions.records(versions.resolve(library), _RECORD_COLUMNS + ["fields"] * bool(by_id))
    keep = integers(records, "id") == (asked.number or 0)
    if by_id:
        keep |= _has_binbase_id(records["fields"], by_id)
    if asked.mz is not None:
        keep |= np.abs(floats(records, "precursor_mz") - asked.mz) <= MZ_TOLERANCE_DA
    if asked.identifier:
        keep |= np.array(pc.equal(records["accession"], asked.identifier).fill_null(False), bool)
    if asked.words:
        keep |= _holds(pc.match_substring, records["name"], asked.words)
    if key := asked.skeleton or asked.words:
        keep |= _holds(pc.starts_with, records["inchikey"], key)
    if asked.formula and not asked.smiles:
        keep |= _has_formula(records["formula"], asked.formula)
    return records.select(["id", *_RECORD_COLUMNS]).filter(keep)


def _imported_rows(storage: Storage, db: Connection, identifier: str | None) -> pa.Table:
    """The rows of imported tables that had this ID. Data files never change, so their IDs stay in memory."""
    source = results.c.detail["source"].as_string()
    query = select(results.c.id, results.c.features_file, studies.c.name).join(studies)
    known = storage.remembered("source IDs", "", dict[str, pa.ChunkedArray])
    rows = []
    for result in db.execute(query.where(results.c.current, source.is_not(None))).all() if identifier else ():
        if (ids := known.get(result.features_file)) is None:
            ids = known[result.features_file] = storage.files.get(result.features_file, ["source_id"])[0]
        if ids.null_count < len(ids) and (at := pc.index(ids, identifier).as_py()) >= 0:
            place = assignments.c.result_id == result.id, assignments.c.feature == at + 1
            held = db.execute(select(bins.c.id, bins.c.name).join(assignments).where(*place)).first()
            in_bin = {"bin": held.id, "name": held.name} if held else {}
            rows.append({"study": result.name, "source_id": identifier, "feature": at + 1} | in_bin)
    return table_of(rows, study=TEXT, source_id=TEXT, feature=INT, bin=INT, name=TEXT)


def _by_number(db: Connection, asked: Readings) -> Matches:
    now = func.coalesce(bins.c.merged_into, bins.c.id)
    if asked.number:
        for kept in db.execute(select(now).where(bins.c.id == asked.number)).scalars():
            yield kept, "its number" if kept == asked.number else f"bin {asked.number} was merged into it"
    if asked.identifier:
        query = select(now).join(bin_aliases).where(bin_aliases.c.alias == asked.identifier)
        yield from ((kept, f"BinBase ID {asked.identifier}") for kept in db.execute(query).scalars())


def _by_identity(db: Connection, asked: Readings, keys_of_records: set[str]) -> Matches:
    """By a bin's own name and structure, and then by any other that is claimed for it."""
    if not asked.words:
        return
    said = claims.c.name, claims.c.inchikey, claims.c.smiles
    of_feature = (assignments.c.result_id == claims.c.of_result) & (assignments.c.feature == claims.c.feature)
    claimed = select(func.coalesce(claims.c.bin_id, assignments.c.bin_id), *said).distinct()
    claimed = claimed.select_from(claims.outerjoin(assignments, of_feature))
    claimed = claimed.where(claims.c.withdrawn.is_(None), claims.c.kind != "rejection")
    own = select(bins.c.id, bins.c.name, bins.c.inchikey, bins.c.smiles).where(bins.c.name.is_not(None))
    words, formula = asked.words.casefold(), None if asked.smiles else asked.formula
    for query, whose in ((own, ""), (claimed, " of the claim {}")):
        rows = [row for row in db.execute(query) if row[0] and row.name]
        for bin_id, name, key, smiles in sorted(rows, key=lambda row: (len(row.name), row[0])):
            if (key or "").startswith(asked.skeleton or asked.words.upper()):
                yield bin_id, ("structure" if asked.skeleton else "InChIKey") + whose.format(name)
            elif words in name.casefold():
                yield bin_id, "name" + whose.format(name)
            elif formula and (key in keys_of_records or _formula_of(smiles) == formula):
                yield bin_id, "formula" + whose.format(name)


def _formula_of(smiles: str | None) -> Formula | None:
    structure = describe(smiles) if smiles else None
    return formula_or_none(structure.formula) if structure else None


def _by_mass(db: Connection, asked: Readings) -> Matches:
    """A formula fits an LC compound's neutral mass, or where that is not known its usual ion."""
    if asked.mz is not None:
        gap = func.abs(bins.c.mz - asked.mz)
        query = select(bins.c.id).where(gap <= MZ_TOLERANCE_DA).order_by(gap, bins.c.id)
        yield from ((bin_id, "m/z") for bin_id in db.execute(query).scalars())
    if not asked.formula:
        return
    mass, leads = asked.formula.mass, func.coalesce(bins.c.compound, bins.c.id) == bins.c.id
    ways = [("neutral mass", bins.c.neutral_mass, mass, leads)]
    for sign, ion in _USUAL_ION.items():
        open_to_it = (bins.c.polarity == sign) & bins.c.neutral_mass.is_(None) & (bins.c.isotope == 0)
        ways.append((f"m/z as {ion}", bins.c.mz, Adduct.parse(ion).mz(mass), open_to_it))
    for way, column, expected, eligible in ways:
        near = func.abs(column - expected) <= FORMULA_TOLERANCE.half_width(expected)
        is_lc = methods.c.parameters["kind"].as_string() == "lc"
        for bin_id, measured in db.execute(
            select(bins.c.id, column).join(methods).where(near, eligible, is_lc)
        ):
            yield bin_id, f"only the {way} ({1e6 * (measured / expected - 1):+.1f} ppm)"


def _described(storage: Storage, matched: dict[int, str]) -> tuple[pa.Table, int]:
    rows = {
        row.id: row for ids in in_batches([*matched]) for row in live_bins(storage, None, bins.c.id.in_(ids))
    }
    kept = [bin_id for bin_id in matched if bin_id in rows][:MOST_BINS]
    table = describe_bins(storage, [rows[bin_id] for bin_id in kept], assignments.c.bin_id.in_(kept))
    ways = pa.array([matched[bin_id] for bin_id in kept], TEXT)
    return table.add_column(2, "matched", ways), len(rows) - len(kept)


def look_up(storage: Storage, text: str) -> Found:
    printable = "".join(letter for letter in text if letter.isprintable() or letter.isspace())
    asked, versions = read_text(printable.strip()), library_versions(storage)
    with storage.read() as db:
        records = {name: _records(versions, name, asked) for name in versions.listing()["name"].to_pylist()}
        keys = {
            key
            for table in records.values()
            if asked.formula
            for key in table["inchikey"].filter(_has_formula(table["formula"], asked.formula)).to_pylist()
        }
        matched: dict[int, str] = {}
        for bin_id, way in (
            *_by_number(db, asked),
            *_by_identity(db, asked, keys - {None}),
            *_by_mass(db, asked),
        ):
            matched.setdefault(bin_id, way)
        rows = _imported_rows(storage, db, asked.identifier)
        return Found(asked, *_described(storage, matched), rows, {n: t for n, t in records.items() if len(t)})
