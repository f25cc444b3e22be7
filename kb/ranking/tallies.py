"""The stored totals of every binned feature, read in bulk, and summed over chosen sets of samples."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import BigInteger, Connection, LargeBinary, Text, cast, func, literal, select

from mzlore.kb.bins.rollup import Strata
from mzlore.kb.ranking.ions import Ions
from mzlore.kb.spectra.spectrum import Array, expand_ranges, offsets_of
from mzlore.kb.storage.models import assignments, results
from mzlore.kb.studies.tally import DETECTED, LOOKED_FOR, SUM, TALLY_WIDTH, unpack_tallies

PIECE_BYTES = 2**27  # both engines refuse a value of a gigabyte
_SQLITE_JOINS_BLOBS = (3, 40)  # known to join them whole; an older one may stop at a zero byte


@dataclass(frozen=True, slots=True, eq=False)
class Tallies:
    """Each feature has an `ion` and a `study`, and the other arrays have a row for each stratum of that study."""

    ion: Array
    study: Array
    feature: Array
    stratum: Array
    looked: Array
    detected: Array
    height_sum: Array

    @classmethod
    def of(cls, strata: Strata, ion: Array, study: Array, values: Array) -> "Tallies":
        feature, stratum = expand_ranges(strata.offsets[study], strata.offsets[study + 1])
        return cls(ion, study, feature, stratum, values[:, LOOKED_FOR], values[:, DETECTED], values[:, SUM])


def _read_piece(db: Connection, id_span: int, piece: int, pieces: int) -> tuple[Array, bytes]:
    """Keys and tallies, joined by the database: a Python row for each feature takes several times as long."""
    key = cast(assignments.c.result_id, BigInteger) * literal(id_span, BigInteger) + assignments.c.bin_id
    if db.dialect.name == "postgresql":
        keys = func.string_agg(cast(key, Text), ",")
        blobs = func.string_agg(assignments.c.tally, literal(b"", LargeBinary))
        joined = select(keys, blobs)
    elif (db.dialect.server_version_info or ()) >= _SQLITE_JOINS_BLOBS:
        joined = select(func.group_concat(key), cast(func.group_concat(assignments.c.tally, ""), LargeBinary))
    else:
        joined = select(func.group_concat(key), func.group_concat(func.hex(assignments.c.tally), ""))
    # No index serves these conditions, so the table is read once, in its own order.
    joined = joined.where(func.coalesce(assignments.c.bin_id, 0) > 0)
    replaced = select(results.c.id).where(~results.c.current)
    if db.execute(replaced.limit(1)).first():
        joined = joined.where(assignments.c.result_id.not_in(replaced))
    text, packed = db.execute(
        joined.where(assignments.c.result_id % pieces == piece) if pieces > 1 else joined
    ).one()
    return np.fromstring(text or "", np.int64, sep=","), bytes.fromhex(packed) if isinstance(
        packed, str
    ) else packed or b""


def load_tallies(db: Connection, strata: Strata, ions: Ions) -> Tallies:
    counted = select(results.c.n_features).where(results.c.current).order_by(results.c.id)
    features = np.array(db.execute(counted).scalars().all(), np.int64)
    pieces = 1 + int(features @ np.diff(strata.offsets)) * TALLY_WIDTH * 4 // PIECE_BYTES
    id_span = int(ions.bin.max(initial=0)) + 1
    keys, blobs = zip(*(_read_piece(db, id_span, piece, pieces) for piece in range(pieces)), strict=True)
    result_id, bin_id = np.divmod(np.concatenate(keys), id_span)
    study = np.searchsorted(strata.result_id, result_id)
    return Tallies.of(strata, ions.rows_of(bin_id), study, unpack_tallies(blobs))


@dataclass(frozen=True, slots=True, eq=False)
class Division:
    """Each study's samples, divided into sets. Study `s` has sets `offsets[s]:offsets[s + 1]`."""

    set_of: Array  # for each stratum; -1 if it is in none
    study: Array  # for each set
    label: Array  # for each set
    offsets: Array

    @classmethod
    def by(cls, strata: Strata, label: Array | int, included: Array) -> "Division":
        """The included strata of one study and one label are a set."""
        width = int(np.max(label, initial=0)) + 1
        keys, member = np.unique((strata.result_of * width + label)[included], return_inverse=True)
        set_of = np.full(len(included), -1)
        set_of[included] = member
        sizes = np.bincount(keys // width, minlength=len(strata.result_id))
        return cls(set_of, keys // width, keys % width, offsets_of(sizes))

    def rows_for(self, study: Array) -> tuple[Array, Array]:
        """A row for each set of each of these studies: which of them it is for, and the set."""
        return expand_ranges(self.offsets[study], self.offsets[study + 1])

    def shift(self, study: Array) -> Array:
        """What to add to a set's number to get its row in `rows_for(study)`."""
        return np.asarray(offsets_of(np.diff(self.offsets)[study])[:-1] - self.offsets[study])


@dataclass(frozen=True, slots=True, eq=False)
class Totals:
    """A row for each set of samples of each owner, which is a feature or a sighting."""

    owner: Array
    set: Array
    looked: Array
    detected: Array
    height_sum: Array

    def of_owners(self, chosen: Array) -> "Totals":
        rows = np.flatnonzero(chosen[self.owner])
        return Totals(
            *(column[rows] for column in (self.owner, self.set, self.looked, self.detected, self.height_sum))
        )

    def mean_height(self) -> Array:
        """Where detected; else 0."""
        return np.asarray(self.height_sum / np.maximum(self.detected, 1))


def totals_by(tallies: Tallies, division: Division) -> Totals:
    """Each feature's totals in each set."""
    columns = [tallies.looked, tallies.detected, tallies.height_sum]
    if np.array_equal(division.set_of, np.arange(len(division.set_of))):
        return Totals(tallies.feature, tallies.stratum, *columns)
    feature, sets = division.rows_for(tallies.study)
    set_of = division.set_of[tallies.stratum]
    included = slice(None) if (division.set_of >= 0).all() else np.flatnonzero(set_of >= 0)
    row = division.shift(tallies.study)[tallies.feature[included]] + set_of[included]
    sums = (np.bincount(row, column[included], len(sets)).astype(np.float32) for column in columns)
    return Totals(feature, sets, *sums)
