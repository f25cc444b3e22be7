"""`study import`: other programs' tables and peak lists become studies, recognised by their content."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import FilePath, as_paths
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.feature_tables.options import TableOptions, table_options
from mzlore.kb.formats.feature_tables.reading import Reading, reading_of
from mzlore.kb.formats.feature_tables.recognition import is_isa_file, read_import
from mzlore.kb.formats.feature_tables.records import Layout, Remarks, SourceTable
from mzlore.kb.formats.peak_lists import ListedPeak, read_peak_list
from mzlore.kb.formats.tables import read_grids
from mzlore.kb.formats.text import stem
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.provenance import file_hash, require_name
from mzlore.kb.store import Store
from mzlore.kb.store.adding import add_imported
from mzlore.kb.studies.imported import Imported, table_from_source
from mzlore.kb.studies.sample_sheets import describe_samples
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import StudyTable

_PEAK_LISTS = Layout("peak lists", method="gc", method_fixed=True)


@dataclass(frozen=True, slots=True)
class _Understood:
    """An import's files, read and checked. They are one table, or else a peak list for each sample."""

    layout: Layout
    method: Method
    samples: list[Sample]
    table: SourceTable | None
    lists: list[list[ListedPeak]]
    files: list[Path]
    reading: Reading


def _method(store: Store, given: str | PathLike[str] | Method | None, layout: Layout, file: Path) -> Method:
    """The method given, or else the one that the layout suggests."""
    suggested = store.methods.get(layout.method)
    method = given if isinstance(given, Method) else store.methods.get(given) if given else suggested
    if layout.method_fixed and method.kind != suggested.kind:
        raise InputError(
            f'{file.name} holds {suggested.kind.upper()} data, and the method "{method.name}" is for {method.kind.upper()}'
        )
    return method


def _understand(
    store: Store,
    paths: list[Path],
    method: str | PathLike[str] | Method | None,
    sheet: FilePath | None,
    options: TableOptions,
) -> _Understood:
    if sheet and is_isa_file(Path(sheet)):  # it names samples as only its study's other files do
        paths, sheet = [*paths, Path(sheet)], None
    remarks = Remarks()
    found = read_import(paths, options, remarks)
    layout = found.table.columns.layout if found.table else _PEAK_LISTS
    chosen = _method(store, method, layout, found.used[0])
    names = [path.name for path in found.used]
    lists = [read_peak_list(path.name, read_grids(path)) for path in found.peak_lists]
    if found.table:
        samples = describe_samples(
            [(sample.name, sample.facts) for sample in found.table.columns.samples], sheet
        )
        if chosen.kind == "lc" and not any(ion.polarity for ion in found.table.ions):
            remarks.note("the table states no polarity; --polarity gives it")
        reading = reading_of(found.table, names, chosen.name, remarks)
    else:
        samples = describe_samples([(stem(path), {}) for path in found.peak_lists], sheet)
        peaks = sum(map(len, lists))
        reading = Reading(layout.name, names, chosen.name, peaks, [s.name for s in samples], spectra=peaks)
    return _Understood(layout, chosen, samples, found.table, lists, found.used, reading)


def _study_table(store: Store, understood: _Understood) -> tuple[StudyTable, Detail]:
    if understood.table:
        return table_from_source(understood.samples, understood.table), {}
    from mzlore.pipeline.alignment.listed import align_lists

    return align_lists(store.storage, understood.lists, understood.samples, understood.method)


def preview_import(
    store: Store,
    files: FilePath | Sequence[FilePath],
    method: str | PathLike[str] | Method | None = None,
    *,
    samples: FilePath | None = None,
    polarity: str | None = None,
    rt_unit: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
) -> Reading:
    """How `import_study` would understand these files. Nothing is stored."""
    options = table_options(polarity, rt_unit, columns)
    return _understand(store, as_paths(files), method, samples, options).reading


def import_study(
    store: Store,
    files: FilePath | Sequence[FilePath],
    study: str,
    method: str | PathLike[str] | Method | None = None,
    *,
    samples: FilePath | None = None,
    ignore_ids: bool = False,
    polarity: str | None = None,
    rt_unit: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
) -> Imported:
    """Import one aligned table with its companion files, or a peak list for each sample.

    The method defaults to `binbase`, `gc` or `lc`, as the format suggests. With `ignore_ids`, a
    BinBase sheet's rows find their bins by spectrum and index alone. `polarity`, `rt_unit` (`min` or
    `s`) and `columns` (a role's header, as in `{"mz": "Mass"}`) say what the table does not.
    """
    require_name("study", study)
    understood = _understand(
        store, as_paths(files), method, samples, table_options(polarity, rt_unit, columns)
    )
    table, markers = _study_table(store, understood)
    detail: Detail = {
        **markers,
        "source": understood.layout.name,
        "files": [[path.name, file_hash(path)] for path in understood.files],
        "trust_ids": understood.layout.binbase_ids and not ignore_ids,
    }
    imported = add_imported(store.storage, study, understood.method, table, detail)
    return replace(imported, notes=tuple(understood.reading.remarks()))
