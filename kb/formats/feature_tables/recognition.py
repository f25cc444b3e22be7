"""What each file of an import is, by its content: the table, one of its companions, or a peak list."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats import peak_lists
from mzlore.kb.formats.feature_tables import companions, programs
from mzlore.kb.formats.feature_tables.frames import Frame, find_frame
from mzlore.kb.formats.feature_tables.mwtab import is_mwtab, mwtab_columns, needs_results_file
from mzlore.kb.formats.feature_tables.mwtab_json import MWTAB_JSON_START, mwtab_json_grid
from mzlore.kb.formats.feature_tables.mztab import is_mztab, mztab_columns
from mzlore.kb.formats.feature_tables.options import TableOptions
from mzlore.kb.formats.feature_tables.reader import read_columns
from mzlore.kb.formats.feature_tables.records import Columns, Remarks, SourceTable, listed
from mzlore.kb.formats.feature_tables.structure import find_columns
from mzlore.kb.formats.grids import Grid, is_workbook, read_cells, unguarded
from mzlore.kb.formats.text import numbered_lines, stem, whole_lines

_SPECTRUM_FILES = (".mgf", ".msp")
_W4M_PART = re.compile(r"dataMatrix|variableMetadata|sampleMetadata", re.IGNORECASE)
# These formats are cut at tabs and know no quoting, so a quote in their text must not join lines.
_MZTAB_LINE = re.compile(r"^MTD\t", re.MULTILINE)
_MWTAB_LINE = re.compile(r"^(VERSION|SUBJECT_SAMPLE_FACTORS) +\t", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class File:
    """`named` tells that the user gave this file itself. `problem` says why it is no table."""

    path: Path
    named: bool
    grids: list[Grid]
    kind: str = "other"
    frame: Frame | None = None
    problem: str = ""


@dataclass(slots=True)
class Found:
    """The files of one import: a table or peak lists, and every file that was used."""

    table: SourceTable | None = None
    peak_lists: list[Path] = field(default_factory=list)
    used: list[Path] = field(default_factory=list)


def _grids(path: Path) -> list[Grid]:
    head = "" if is_workbook(path) else next(whole_lines(path), "")[:20_000]
    if MWTAB_JSON_START.match(head):
        return [mwtab_json_grid(path)]
    if _MWTAB_LINE.search(head) or ("tab" in path.name.lower() and _MZTAB_LINE.search(head)):
        return [[[unguarded(cell.strip()) for cell in line.split("\t")] for _, line in numbered_lines(path)]]
    return read_cells(path)


def _recognised(path: Path, named: bool, options: TableOptions, remarks: Remarks) -> File:
    grids = _grids(path)
    if not any(any(row) for grid in grids for row in grid):
        raise InputError(f"{path.name}: is empty")
    for kind, fits in (("mztab", is_mztab), ("mwtab", is_mwtab), ("peaks", peak_lists.is_peak_list)):
        if grid := next(filter(fits, grids), None):
            return File(path, named, [grid], kind)
    frames, problems = {}, []
    for number, grid in enumerate(grids, 1):
        try:
            if frame := find_frame(path.name, grid, options):
                frames[number] = frame
        except InputError as error:
            problems.append(str(error))
    if len(frames) > 1:
        remarks.warn(
            f"{path.name}: {len(frames)} worksheets hold tables; only worksheet {min(frames)} is read"
        )
    if frames:
        return File(path, named, grids, "table", frames[min(frames)])
    unknown = (
        f"{path.name}: not a table that can be imported. A plain table has the columns id, mz and rt_min, or "
        "--column ROLE=HEADER names them; a BinBase sheet needs a name, a retention index and a mass spectrum "
        "column; other programs' files are known by their own headers"
    )
    return File(path, named, grids, problem=problems[0] if problems else unknown)


def _pass_over(file: File, problem: str, remarks: Remarks) -> None:
    """A file that the user named must be of use. One that only lies in a folder need not."""
    if file.named:
        raise InputError(problem)
    remarks.warn(f"{problem.split('. ')[0]}; passed over")


def _beside(path: Path) -> list[Path]:
    return [other for other in sorted(path.parent.glob("[!.]*")) if other != path and other.is_file()]


def _w4m_parts(path: Path) -> list[Path]:
    """Workflow4Metabolomics' three files differ by one word in their names."""
    if not _W4M_PART.search(path.name):
        return []
    return [
        other for other in _beside(path) if _W4M_PART.sub("|", other.name) == _W4M_PART.sub("|", path.name)
    ]


def _is_named_as_isa(path: Path) -> bool:
    return re.fullmatch(r"[as]_.*\.(txt|tsv)", path.name) is not None


def is_isa_file(path: Path) -> bool:
    return _is_named_as_isa(path) and companions.is_isa(read_cells(path)[0])


def _isa_parts(maf: Path, given: Sequence[File]) -> list[File]:
    """The assay files beside a MAF that name it, and the study's one sample file."""
    sheets = [path for path in _beside(maf) if _is_named_as_isa(path)]
    files = [File(path, False, read_cells(path)[:1]) for path in sheets]
    assays = [f for f in files if f.path.name[0] == "a" and any(maf.name in row for row in f.grids[0])]
    samples = [f for f in files if f.path.name[0] == "s" and companions.is_isa(f.grids[0])]
    had = {companions.is_isa_assay(grid) for file in given for grid in file.grids if companions.is_isa(grid)}
    return (assays if True not in had else []) + (samples if False not in had and len(samples) == 1 else [])


def _read_files(paths: dict[Path, bool], options: TableOptions, remarks: Remarks) -> list[File]:
    if len(paths) == 1:
        paths = paths | dict.fromkeys(_w4m_parts(next(iter(paths))), False)
    files = []
    for path, named in paths.items():
        try:
            files.append(_recognised(path, named, options, remarks))
        except InputError as error:
            _pass_over(File(path, named, []), str(error), remarks)
    return files


def _columns(
    table: File, others: list[File], options: TableOptions, remarks: Remarks
) -> tuple[Columns, list[File]]:
    """The table's columns, and the files that are left to be its companions."""
    name, grid = table.path.name, table.grids[0]
    if table.frame:
        columns = find_columns(table.frame, options, remarks)
        return columns, others + (_isa_parts(table.path, others) if columns.layout is programs.MAF else [])
    if table.kind == "mztab":
        return mztab_columns(name, grid, options, remarks), others
    if others and needs_results_file(grid):
        results = max(others, key=lambda file: len(file.grids[0]))
        columns = mwtab_columns(name, grid, (results.path.name, results.grids[0]), options, remarks)
        return columns, [file for file in others if file is not results]
    return mwtab_columns(name, grid, None, options, remarks), others


def _join_companions(columns: Columns, files: list[File], remarks: Remarks) -> list[Path]:
    """Heights first, since they bring the samples; then an assay file, since it links runs to samples."""
    matrix = next(
        (f for f in files if companions.add_heights(columns, f.path.name, f.grids[0], remarks)), None
    )
    used = [matrix.path] if matrix else []
    for file in sorted(files, key=lambda file: not companions.is_isa_assay(file.grids[0])):
        if file is matrix:
            continue
        if any(companions.add_facts(columns, file.path.name, grid, remarks) for grid in file.grids):
            used.append(file.path)
        elif columns.samples:
            _pass_over(
                file, f"{file.path.name}: names neither the rows nor the samples of {columns.file}", remarks
            )
    return used


def _spectrum_files(table: Path, columns: Columns, given: list[Path], remarks: Remarks) -> list[Path]:
    """Those given, or else the MGF that has the table's name. MS-DIAL's table has the spectra itself."""
    if columns.layout.name == programs.MSDIAL_LC.name and "spectrum" in columns.roles:
        if given:
            remarks.note(f"the table has its own spectra, so {listed([p.name for p in given])} is not used")
        return []
    if given or "spectrum" in columns.roles or "id" not in columns.roles:
        return given
    if columns.layout.name not in (programs.MZMINE.name, programs.METABOSCAPE.name, programs.OPENMS.name):
        return []
    beside = [
        p for p in _beside(table) if p.name.lower().endswith((".mgf", ".mgf.gz")) and stem(p) == stem(table)
    ]
    if not beside and columns.layout.name == programs.MZMINE.name:
        remarks.warn(f"{table.name}: no MGF was given, so its features have no spectra")
    return beside


def read_import(given: Sequence[Path], options: TableOptions, remarks: Remarks) -> Found:
    """Read one table with its companions, or find the peak lists. A folder stands for the files in it."""
    paths = {
        p: False for path in given if path.is_dir() for p in sorted(path.glob("[!.]*")) if not p.is_dir()
    }
    paths |= {path: True for path in given if not path.is_dir()}
    spectra = [path for path in paths if path.name.lower().removesuffix(".gz").endswith(_SPECTRUM_FILES)]
    files = _read_files(
        {path: named for path, named in paths.items() if path not in spectra}, options, remarks
    )
    tables = [file for file in files if file.kind != "other"]
    others = [file for file in files if file.kind == "other"]
    if not tables or all(file.kind == "peaks" for file in tables):
        for file in others:
            _pass_over(file, file.problem, remarks)
        if tables:
            return Found(None, [file.path for file in tables], [file.path for file in tables])
    if len(tables) != 1:
        raise InputError(
            f"a study comes from one aligned table or from peak lists, and {len(tables)} tables were given"
        )
    [table] = tables
    columns, left = _columns(table, [file for file in others if file.grids], options, remarks)
    used = [file.path for file in others if not any(file is other for other in left)]
    used += _join_companions(columns, left, remarks)
    spectra = _spectrum_files(table.path, columns, spectra, remarks)
    return Found(read_columns(columns, spectra, options, remarks), [], [table.path, *used, *spectra])
