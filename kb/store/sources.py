"""The spectra of a file, a library, a study or the bins, all as records."""

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import Queries, Source, as_records
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.storage.storage import Storage


def open_source(
    storage: Storage, spectra: Queries | None, library: str | None, study: str | None, bins: bool
) -> Source:
    if sum(given is not None for given in (spectra, library, study, bins or None)) != 1:
        raise InputError("give exactly one of a file, a library, a study, or the bins")
    if study is not None:
        from mzlore.kb.studies.annotation import identifies, names_of
        from mzlore.kb.studies.records import feature_records
        from mzlore.kb.studies.results import resolve_result

        result = resolve_result(storage, study)
        records, bin_ids, named = (
            list(feature_records(result)),
            result.bins(),
            names_of(result).to_pylist(),
        )
        return Source(
            records_table(records),
            [identifies(named[r.id - 1]) for r in records],
            [bin_ids[r.id - 1] for r in records],
        )
    if bins:
        from mzlore.kb.bins.catalogue import bin_record, live_bins

        rows = [row for row in live_bins(storage) if row.spectrum and not row.artefact]
        return Source(
            records_table([bin_record(row) for row in rows]),
            [bool(row.name) for row in rows],
            [row.id for row in rows],
        )
    versions = library_versions(storage)
    table = versions.records(versions.resolve(library)) if library is not None else as_records(spectra or [])
    return Source(table, [bool(name) for name in table["name"].to_pylist()])
