"""A feature's spectra at several collision energies.

`peak_mz` and `peak_intensity` hold its main spectrum, with `collision_energy` and `precursor_purity`.
`other_spectra` lists one for each further energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, FLOATS, floats, nullable, peak_columns, spectra_of
from mzlore.kb.spectra.spectrum import Array, Spectra, offsets_of

SAME_ENERGY = 1.5  # a ramped energy differs a little between the scans of one precursor
_FIELDS = {"collision_energy": FLOAT, "precursor_purity": FLOAT, "peak_mz": FLOATS, "peak_intensity": FLOATS}
OTHER_SPECTRA = pa.large_list(pa.struct(_FIELDS))
SPECTRUM_COLUMNS = (*_FIELDS, "other_spectra")


@dataclass(frozen=True, slots=True, eq=False)
class EnergySpectra:
    """Spectra, each with the row of the peak or feature that owns it. What is not known is NaN."""

    owner: Array
    energy: Array
    precursor_purity: Array
    spectra: Spectra

    @classmethod
    def joined(cls, parts: Sequence["EnergySpectra"]) -> "EnergySpectra":
        return cls(
            np.concatenate([np.empty(0, np.int64), *(part.owner for part in parts)]),
            np.concatenate([np.empty(0), *(part.energy for part in parts)]),
            np.concatenate([np.empty(0), *(part.precursor_purity for part in parts)]),
            Spectra.joined([Spectra.pack([]), *(part.spectra for part in parts)]),
        )

    def take(self, rows: Array) -> "EnergySpectra":
        return EnergySpectra(
            self.owner[rows], self.energy[rows], self.precursor_purity[rows], self.spectra.take(rows)
        )

    def as_column(self, count: int) -> pa.Array:
        """The `other_spectra` of a table of `count` rows. The spectra must be in order of owner."""
        columns = [
            nullable(self.energy),
            nullable(self.precursor_purity),
            *peak_columns(self.spectra).values(),
        ]
        return pa.LargeListArray.from_arrays(
            offsets_of(np.bincount(self.owner, minlength=count)),
            pa.StructArray.from_arrays(columns, list(_FIELDS)),
        )


def _listed(table: pa.Table, owner: Array) -> EnergySpectra:
    energy, purity = floats(table, "collision_energy"), floats(table, "precursor_purity")
    return EnergySpectra(owner, energy, purity, spectra_of(table))


def every_spectrum(table: pa.Table) -> EnergySpectra:
    """Each row's main spectrum, empty or not, at that row's place; and after them all the others."""
    import pyarrow.compute as pc

    main = _listed(table, np.arange(len(table)))
    lists = table["other_spectra"].combine_chunks()
    if not len(others := lists.flatten()):
        return main
    owner = pc.list_parent_indices(lists).to_numpy()
    return EnergySpectra.joined([main, _listed(pa.Table.from_struct_array(others), owner)])


def energy_groups(owner: Array, energy: Array) -> Array:
    """A number for each owner and energy, rising with both. Unstated energies count as one, the lowest."""
    energy = np.nan_to_num(energy, nan=-2 * SAME_ENERGY)
    order = np.lexsort((energy, owner))
    starts = np.ones(len(owner), bool)
    starts[1:] = (np.diff(owner[order]) != 0) | (np.diff(energy[order]) >= SAME_ENERGY)
    group = np.empty(len(owner), np.int64)
    group[order] = np.cumsum(starts) - 1
    return group
