"""`study import`: other programs' tables and peak lists become studies, recognised by their content."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mzlore.kb.chem.retention_index import interpolate
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats import mzmine, peak_lists, result_sheets
from mzlore.kb.formats.arguments import FilePath, as_paths
from mzlore.kb.formats.columns import conform, peak_columns
from mzlore.kb.formats.mztab_reader import read_mztab
from mzlore.kb.formats.plain_table import read_plain
from mzlore.kb.formats.study_table import SourceTable
from mzlore.kb.formats.table_options import TableOptions, table_options
from mzlore.kb.formats.tables import MAX_TITLE_ROWS, Grid, name_columns, read_grids
from mzlore.kb.formats.text import plain_key, stem
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.storage.provenance import file_hash, require_name
from mzlore.kb.store import Store
from mzlore.kb.store.adding import add_imported
from mzlore.kb.studies.imported import Imported, build_table
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import FACT_ALIASES, Sample, read_sample_sheet, sample_from, sample_key
from mzlore.kb.studies.table import StudyTable

INDEX_KNOTS = 50
_SPECTRUM_FILES = (".mgf", ".msp")
_GROUP_ROWS = FACT_ALIASES | {
    "group": (*FACT_ALIASES["group"], "phenotype", "timepoint", "mxclassid", "mxclass", "classid")
}


def _format(path: Path, grids: list[Grid], options: TableOptions) -> str:
    rows = [row for grid in grids for row in grid[:MAX_TITLE_ROWS] if row]
    keys = {plain_key(cell) for row in rows for cell in row if len(cell) < 40}
    if any(row[0].upper() == "MTD" for row in rows):
        return "mztab"
    if "alignmentid" in keys:
        return "msdial"
    if any(mzmine.SAMPLE_COLUMN.fullmatch(cell) for row in rows for cell in row):
        return "mzmine"
    for columns in (set(name_columns(row, peak_lists.COLUMNS)) for row in rows):
        if (
            "spectrum" in columns
            and columns & {"rt_s", "rt_min"}
            and not keys & {"binbasename", "quantmz", "species"}
        ):
            return "peaks"
    if keys & set(result_sheets.SIGNS):
        return "binbase"
    if "mz" in keys or "mz" in options.columns:
        return "plain"
    raise InputError(
        f"{path.name}: not a table that can be imported. A BinBase sheet needs a name, a retention index and a mass "
        "spectrum column; MS-DIAL, mzmine, mzTab-M, ChromaTOF and TargetSearch files are known by their own headers"
    )


def _described(found: list[tuple[str, dict[str, str]]], sheet: FilePath | None) -> list[Sample]:
    """Samples with the file's own facts, overruled by a sheet's."""
    rows = read_sample_sheet(Path(sheet)) if sheet else {}
    if sheet and not any(sample_key(name) in rows for name, _ in found):
        raise InputError(f'{Path(sheet).name}: names none of the samples, which are like "{found[0][0]}"')
    facts = [
        result_sheets.canonical_facts(own, _GROUP_ROWS)
        | result_sheets.canonical_facts(
            {key: text for key, text in rows.get(sample_key(name), {}).items() if text}, _GROUP_ROWS
        )
        for name, own in found
    ]
    return [sample_from(name, own) for (name, _), own in zip(found, facts, strict=True)]


def _aligned_lists(
    store: Store, lists: list[list[peak_lists.ListedPeak]], samples: list[Sample], method: Method
) -> tuple[StudyTable, dict[str, Any]]:
    from mzlore.pipeline.alignment.gc import align_gc
    from mzlore.pipeline.alignment.markers import Ladder
    from mzlore.pipeline.deconvolution.ms1dec import quant_peaks
    from mzlore.pipeline.peaks.table import MAXIMA_SCHEMA, PEAK_SCHEMA
    from mzlore.pipeline.quant.heights import StoredRun

    runs, ladders = [], list[Ladder | None]()
    indices = [peak.ri for peaks in lists for peak in peaks if peak.ri]
    for peaks, sample in zip(lists, samples, strict=True):
        spectra = Spectra.pack([peak.spectrum for peak in peaks])
        spectra = spectra.select_peaks(spectra.intensity > 0)
        quant = quant_peaks(spectra, spectra, method.ms1_tolerance)
        mz = np.array(
            [
                peak.mz if peak.mz in peak.spectrum.mz else spectra.mz[at]
                for peak, at in zip(peaks, quant, strict=True)
            ]
        )
        columns: dict[str, Any] = {
            name: [getattr(peak, name) for peak in peaks]
            for name in ("rt_s", "source_name", "area", "snr", "purity")
        }
        columns |= {
            "mz": mz,
            "height": spectra.intensity_at(mz, np.zeros(len(mz))),
            "polarity": [1] * len(mz),
        } | peak_columns(spectra)
        ions = {
            "mz": spectra.mz,
            "rt_s": np.repeat(columns["rt_s"], spectra.sizes),
            "height": spectra.intensity,
            "polarity": [1] * len(spectra.mz),
        }
        files = (
            store.storage.files.put(conform(columns, PEAK_SCHEMA, len(mz))),
            store.storage.files.put(conform(ions, MAXIMA_SCHEMA, len(spectra.mz))),
        )
        detail = {"peaks": len(mz), "polarity": [1], "rt_s": [0, 1e7]}
        runs.append(
            StoredRun(
                sample, RunRecord("", sample.name, None, {}, "done", detail, *files), store.storage.files
            )
        )
        own = np.array(sorted({peak.ri: peak.rt_s for peak in peaks if peak.ri}.items())).reshape(-1, 2)
        knots = np.linspace(min(indices), max(indices), INDEX_KNOTS) if len(own) > 1 else None
        ladders.append(
            None
            if knots is None
            else Ladder(interpolate(knots, own[:, 0], own[:, 1]), knots, np.empty(0, np.int64), linear=True)
        )
    table, found = align_gc(runs, method, (), ladders if all(ladders) else None)
    return table, {} if all(ladders) else found


def _source_table(
    path: Path, kind: str, grids: list[Grid], spectra: list[Path], options: TableOptions
) -> SourceTable:
    if kind == "mztab":
        table = read_mztab(path, None if "tab" in path.name.lower() else grids[0])
    elif kind == "plain":
        table = read_plain(path.name, grids, options)
    else:
        table = {
            "msdial": result_sheets.read_msdial,
            "mzmine": mzmine.read_mzmine,
            "binbase": result_sheets.read_binbase,
        }[kind](path.name, grids)
    if kind == "mzmine" and not spectra:
        spectra += [
            other
            for other in sorted(path.parent.iterdir())
            if other.suffix.lower() == ".mgf" and stem(other) == stem(path)
        ]
        if not spectra:
            log.warning(f"{path.name}: no MGF was given, so its features have no spectra")
    for file in spectra if kind != "msdial" else ():  # MS-DIAL's table has the spectra itself
        mzmine.attach_spectra(table, file)
    if not table.samples or not table.features:
        raise InputError(f"{path.name}: has no {'rows' if table.samples else 'sample columns'}")
    return table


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
    columns: Mapping[str, str] | None = None,
) -> Imported:
    """Import one aligned table with its MGF, or a peak list for each sample.

    The method defaults to `binbase`, `gc` or `lc`, as the format suggests. With `ignore_ids`, a
    BinBase sheet's rows find their bins by spectrum and index alone.
    """
    require_name("study", study)
    options = table_options(polarity, rt_unit, columns)
    paths = [
        p
        for path in as_paths(files)
        for p in (sorted(path.glob("[!.]*")) if path.is_dir() else [path])
        if not p.is_dir()
    ]
    spectra = [path for path in paths if path.name.lower().removesuffix(".gz").endswith(_SPECTRUM_FILES)]
    grids, kinds = {}, {}
    for path in (path for path in paths if path not in spectra):
        try:
            grids[path] = read_grids(path)
            kinds[path] = _format(path, grids[path], options)
        except InputError as error:
            if path in as_paths(files):
                raise
            log.warning(f"{str(error).split('. ')[0]}; passed over")
    if not kinds or (len(kinds) > 1 and set(kinds.values()) != {"peaks"}):
        raise InputError(
            f"a study comes from one aligned table or from peak lists, and {len(kinds)} tables were given"
        )
    first = next(iter(kinds))
    source = (
        None
        if kinds[first] == "peaks"
        else _source_table(first, kinds[first], grids[first], spectra, options)
    )
    suggested = store.methods.get(source.method if source else "gc")
    method = method if isinstance(method, Method) else store.methods.get(method) if method else suggested
    if method.kind != suggested.kind and kinds[first] not in ("mztab", "mzmine", "plain"):
        raise InputError(
            f'{first.name} holds {suggested.kind.upper()} data, and the method "{method.name}" is for {method.kind.upper()}'
        )
    markers: dict[str, Any] = {}
    if source:
        table = build_table(
            _described(source.samples, samples),
            source.features,
            np.array(source.heights),
            np.array(source.filled, bool),
        )
    else:
        lists = [peak_lists.read_peak_list(path.name, grids[path]) for path in kinds]
        table, markers = _aligned_lists(
            store, lists, _described([(stem(path), {}) for path in kinds], samples), method
        )
    detail = markers | {
        "source": source.source if source else "peak lists",
        "files": [[path.name, file_hash(path)] for path in (*kinds, *spectra)],
    }
    return add_imported(
        store.storage,
        study,
        method,
        table,
        detail | {"trust_ids": kinds[first] == "binbase" and not ignore_ids},
    )
