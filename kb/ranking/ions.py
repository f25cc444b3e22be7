"""The live bins as arrays, and the compounds that they belong to."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, func, select

from mzlore.kb.bins.rollup import Positions
from mzlore.kb.ions.labels import ion_role
from mzlore.kb.naming.claims import LIKELY
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import fetch_columns
from mzlore.kb.storage.models import bins, methods

GOOD_PEAKS_LC, GOOD_PEAKS_GC = 6, 25
_PEAK_BYTES = 8


@dataclass(frozen=True, slots=True, eq=False)
class Ions:
    """In order of ID. `leader` is the row of each bin's leading bin, and missing text is empty."""

    bin: Array
    leader: Array
    name: Array
    tentative: Array  # its name is likelier wrong than right
    label: Array
    method: Array
    neutral_mass: Array
    level: Array  # log10 of the usual height
    peaks: Array
    purity: Array
    isotope: Array
    flagged: Array  # as an artefact or as background
    positions: Positions

    def __len__(self) -> int:
        return len(self.bin)

    def rows_of(self, bin_ids: Array) -> Array:
        row_by_id = np.zeros(self.bin.max(initial=0) + 1, np.int64)
        row_by_id[self.bin] = np.arange(len(self))
        return np.asarray(row_by_id[bin_ids])

    def spectrum_quality(self) -> Array:
        enough = np.where(self.positions.is_gc, GOOD_PEAKS_GC, GOOD_PEAKS_LC)
        return np.asarray(np.minimum(self.peaks / enough, 1) / (1 + np.nan_to_num(self.purity)))

    def compound_size(self) -> Array:
        return np.asarray(np.bincount(self.leader, minlength=len(self))[self.leader])

    def compound_name(self) -> Array:
        """The leading bin's name, or else that of the compound's first named bin. Tentative names do not count."""
        named = np.flatnonzero((self.name != "") & ~self.tentative)
        leaders, first = np.unique(self.leader[named], return_index=True)
        names = np.where(self.tentative, "", self.name)
        names[leaders] = np.where(names[leaders] != "", names[leaders], self.name[named[first]])
        return np.asarray(names[self.leader])


def load_ions(db: Connection) -> Ions:
    wanted = "id method_id frame polarity mz rt_s ri name ion compound neutral_mass purity isotope probability level"
    query = select(
        *(bins.c[name] for name in wanted.split()),
        (bins.c.artefact | bins.c.background.is_not(None)).label("flagged"),
        func.length(bins.c.spectrum).label("spectrum_bytes"),
    )
    values = fetch_columns(db, query.where(bins.c.merged_into.is_(None)).order_by(bins.c.id))
    column = dict(zip(query.selected_columns.keys(), values, strict=True))
    described = select(methods.c.id, methods.c.name, methods.c.parameters["kind"].as_string())
    method_of = {method_id: (name, kind) for method_id, name, kind in db.execute(described)}
    column["method"] = [method_of[method_id][0] for method_id in column["method_id"]]
    column["kind"] = [method_of[method_id][1] for method_id in column["method_id"]]
    isotopes = {label for label in set(column["ion"]) if ion_role(label) == "isotope"}
    row_of = {bin_id: row for row, bin_id in enumerate(column["id"])}
    return Ions(
        bin=np.array(column["id"], np.int64),
        leader=np.array([row_of.get(leader, row) for row, leader in enumerate(column["compound"])], np.int64),
        name=np.array([name or "" for name in column["name"]], str),
        tentative=np.array(column["probability"], np.float64) < LIKELY,
        label=np.array([label or "" for label in column["ion"]], str),
        method=np.array(column["method"], str),
        neutral_mass=np.array(column["neutral_mass"], np.float64),
        level=np.array(column["level"], np.float64),
        peaks=np.array(column["spectrum_bytes"], np.int64) // _PEAK_BYTES,
        purity=np.array(column["purity"], np.float64),
        isotope=np.array(column["isotope"], bool)
        | np.array([label in isotopes for label in column["ion"]], bool),
        flagged=np.array(column["flagged"], bool),
        positions=Positions.of(column),
    )
