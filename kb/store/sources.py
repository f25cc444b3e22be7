"""The spectra of a file, a library, a study or the bins, all as records."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import Queries, as_records
from mzlore.kb.formats.record import records_table

if TYPE_CHECKING:
    from mzlore.kb.store import Store


@dataclass(frozen=True, slots=True)
class Source:
    """`id` is the place in a file, or the record, feature or bin. `bins` is None where there are none."""

    records: pa.Table
    named: list[bool]
    bins: list[int | None] | None = None


def open_source(
    store: "Store", spectra: Queries | None, library: str | None, study: str | None, bins: bool
) -> Source:
    if sum(given is not None for given in (spectra, library, study, bins or None)) != 1:
        raise InputError("give exactly one of a file, a library, a study, or the bins")
    if study is not None:
        from mzlore.kb.store.studies import feature_records
        from mzlore.kb.studies.annotation import names_of
        from mzlore.kb.studies.results import resolve_result

        result = resolve_result(store, study)
        records, own, evidence = (
            list(feature_records(result)),
            result.bins(),
            names_of(result)["evidence"].to_pylist(),
        )
        return Source(
            records_table(records),
            [evidence[r.id - 1] not in (None, "mass") for r in records],
            [own[r.id - 1] for r in records],
        )
    if bins:
        from mzlore.kb.store.bins import bin_record

        rows = [row for row in store.bins._live() if row.spectrum and not row.artefact]
        return Source(
            records_table([bin_record(row) for row in rows]),
            [bool(row.name) for row in rows],
            [row.id for row in rows],
        )
    table = store.libraries.records(library) if library is not None else as_records(spectra or [])
    return Source(table, [bool(name) for name in table["name"].to_pylist()])
