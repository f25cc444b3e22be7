"""The part of `Store.bins` that follows an unknown to its relatives, and to the next measurement."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pyarrow as pa

from mzlore.kb.bins.catalogue import bin_row
from mzlore.kb.errors import InputError
from mzlore.kb.storage.storage import Storage

if TYPE_CHECKING:
    from mzlore.kb.formats.arguments import FilePath, Queries
    from mzlore.kb.relatives.dossier import Dossier
    from mzlore.kb.relatives.network import Network


class BinRelatives:
    _storage: Storage

    def analogues(
        self,
        unknown: "int | Queries",
        *,
        libraries: Sequence[str] | None = None,
        top: int = 5,
        unit_resolution: bool = False,
    ) -> pa.Table:
        """Library records and named bins with spectra like a bin's, or like some other spectra.

        `probability` is the chance that the two are close in structure. `libraries` defaults to all.
        """
        from mzlore.kb.formats.arguments import as_records
        from mzlore.kb.relatives.analogues import analogues, analogues_of_bin

        names = [libraries] if isinstance(libraries, str) else libraries
        if not isinstance(unknown, Integral):
            return analogues(self._storage, as_records(cast("Queries", unknown)), names, top, unit_resolution)
        row = bin_row(self._storage, int(unknown))
        if not row.spectrum:
            raise InputError(
                f"bin {row.id} has no spectrum; `bin targets` makes an inclusion list to get one"
            )
        return analogues_of_bin(self._storage, row, names, top, unit_resolution)

    def network(
        self, *, method: str | None = None, min_score: float = 0.7, neighbours: int = 10
    ) -> "Network":
        """Every compound, linked to those of its nearest `neighbours` that choose it too."""
        from mzlore.kb.relatives.network import Linking, whole_network

        return whole_network(self._storage, method, Linking(min_score, neighbours))

    def neighbourhood(
        self, bin_id: int, *, steps: int = 1, min_score: float = 0.7, neighbours: int = 10
    ) -> "Network":
        """The part of `network` within `steps` edges of a bin's compound. The rest is not worked out."""
        from mzlore.kb.relatives.network import Linking, neighbourhood

        return neighbourhood(self._storage, bin_id, steps, Linking(min_score, neighbours))

    def targets(
        self,
        study: str | None = None,
        *,
        top: int = 50,
        polarity: str | None = None,
        all_studies: bool = False,
        found_in: Sequence[str] = (),
        never_in: Sequence[str] = (),
        only_in: Sequence[str] = (),
        method: str | None = None,
        min_studies: int = 1,
        out: "FilePath | None" = None,
        layout: str = "plain",
    ) -> pa.Table:
        """The top unknowns that lack a good MS/MS spectrum, at the times of `study` or else of the newest.

        `all_studies` adds compounds that only other studies have. `out` gets the list in an instrument's `layout`.
        """
        from mzlore.kb.formats.inclusion_lists import PLAIN, write_inclusion_list
        from mzlore.kb.ranking.listing import Filters
        from mzlore.kb.relatives.targets import inclusion_list

        if out is None and layout != PLAIN:
            raise InputError(f"the layout {layout} is for a file; give --out FILE.csv")
        filters = Filters(found_in, never_in, only_in, method, min_studies)
        listed = inclusion_list(self._storage, study, filters, top, polarity, all_studies)
        if out is not None:
            write_inclusion_list(listed, Path(out), layout)
        return listed

    def dossier(self, bin_id: int) -> "Dossier":
        """All that is known of a bin, what it adds up to, and what to measure next. Nothing is stored."""
        from mzlore.kb.store.dossier import gather_dossier

        return gather_dossier(self._storage, bin_id)
