"""The Metabolomics Workbench's mwTab: heights in one block, the metabolites in another, and facts as keys."""

import re
from collections import defaultdict, deque
from dataclasses import replace
from math import nan

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.companions import with_factors
from mzlore.kb.formats.feature_tables.frames import Line, find_roles, header_key
from mzlore.kb.formats.feature_tables.numbers import is_blank
from mzlore.kb.formats.feature_tables.options import POLARITY_WORDS, TableOptions
from mzlore.kb.formats.feature_tables.records import (
    Column,
    Columns,
    Layout,
    Remarks,
    SampleColumn,
    counted,
    listed,
)
from mzlore.kb.formats.feature_tables.times import LONGEST_RUN_MIN
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.tables import MAX_TITLE_ROWS
from mzlore.kb.formats.text import number_or_none

MWTAB = Layout(
    "mwTab",
    roles={
        "mz": ("moverzquant", "quantifiedmz", "quantitatedmz", *programs.PLAIN.roles["mz"]),
        "rt": programs.PLAIN.roles["rt"],
        "ri": (*programs.PLAIN.roles["ri"], "retentiontimeindex"),
        "id": ("otherid", "binbaseid", "bbid"),
        "inchikey": ("inchikey",),
        "adduct": ("adduct",),
    },
    rt_unit="min",
    compounds=True,
)
_MASS_AND_TIME = re.compile(r"(\d+(?:\.\d*)?)_(\d+(?:\.\d*)?)")


def is_mwtab(grid: Grid) -> bool:
    return any(row and row[0].upper().startswith("#METABOLOMICS WORKBENCH") for row in grid[:MAX_TITLE_ROWS])


def _block(file: str, grid: Grid, name: str) -> list[Line]:
    """The rows between NAME_START and NAME_END."""
    marks = [row[0].upper() if row else "" for row in grid]
    if f"{name}_START" not in marks:
        return []
    start = marks.index(f"{name}_START") + 1
    if f"{name}_END" not in marks[start:]:
        raise InputError(f"{file}: {name}_END is missing, so the file is cut off")
    rows = grid[start : marks.index(f"{name}_END", start)]
    return [(line, row) for line, row in enumerate(rows, start + 1) if any(row)]


def _pairs(text: str, between: str, within: str) -> dict[str, str]:
    pairs = (part.partition(within) for part in text.split(between))
    return {name.strip(): value.strip() for name, _, value in pairs if not is_blank(value.strip())}


def _sample_facts(grid: Grid, keys: dict[str, str]) -> dict[str, dict[str, str]]:
    """Each sample's facts, under its ID."""
    common = {"species": keys.get("SU:SUBJECT_SPECIES", ""), "organ": keys.get("CO:SAMPLE_TYPE", "")}
    facts = {}
    for row in grid:
        if len(row) > 3 and row[0].upper() == "SUBJECT_SAMPLE_FACTORS":
            own = common | {"subject": row[1]} | _pairs(";".join(row[4:]), ";", "=")
            known = {name: text for name, text in own.items() if not is_blank(text)}
            facts[row[2]] = with_factors(known, _pairs(row[3], "|", ":"))
    return facts


def _cells(rows: Grid, at: int) -> list[str]:
    return [row[at] if at < len(row) else "" for row in rows]


def _descriptions(file: str, names: list[str], block: list[Line], remarks: Remarks) -> Grid:
    """Each data row's row of the METABOLITES block. The two blocks may punctuate a name differently."""
    exact, loose = defaultdict[str, deque[list[str]]](deque), defaultdict[str, deque[list[str]]](deque)
    wanted = set(names)
    for _, row in block:
        (exact[row[0]] if row[0] in wanted else loose[header_key(row[0])]).append(row)
    queues = (exact[name] or loose[header_key(name)] for name in names)
    rows = [queue.popleft() if queue else [] for queue in queues]
    if spare := [row[0] for queue in (*exact.values(), *loose.values()) for row in queue]:
        remarks.warn(f"{file}: left out {counted(len(spare), 'metabolite')} with no heights: {listed(spare)}")
    return rows


def _layout(keys: dict[str, str], index_types: set[str], id_types: set[str]) -> Layout:
    polarity = POLARITY_WORDS.get(keys.get("MS:ION_MODE", "").casefold())
    layout = replace(MWTAB, polarity=polarity)
    if keys.get("MS:MS_TYPE", "").upper() != "EI" and not keys.get("CH:CHROMATOGRAPHY_TYPE", "").startswith(
        "GC"
    ):
        return layout
    if id_types == {"binbase"}:
        return replace(layout, method="binbase", binbase_ids=True, empty=nan)
    return replace(layout, method="binbase" if index_types == {"fiehn"} else "gc")


def _holds_times(index: Column, layout: Layout, index_types: set[str]) -> bool:
    """The format has one column, `ri`, for both indices and times. LC has no indices, and none is so small."""
    last = max(filter(None, map(number_or_none, index.cells)), default=0)
    timed = any(re.search(r"time|^rt|min|sec", kind) for kind in index_types)
    return last > 0 and (layout.method == "lc" or timed or last < LONGEST_RUN_MIN)


def _describe(
    columns: Columns, grid: Grid, keys: dict[str, str], options: TableOptions, remarks: Remarks
) -> None:
    """Add the roles of the METABOLITES block, and what the keys say of the method."""
    (_, header), *block = _block(columns.file, grid, "METABOLITES") or [(0, [])]
    rows = _descriptions(columns.file, list(columns.cells("name")), block, remarks)
    header_keys = [header_key(cell) for cell in header]
    roles = find_roles(MWTAB, header, header_keys, options)
    if absent := [text for role, text in options.roles.items() if text and role not in roles]:
        raise InputError(f"{columns.file}: its METABOLITES block has no column {listed(absent)}")
    index_types, id_types = (
        {cell.casefold() for cell in _cells(rows, header_keys.index(key)) if cell}
        if key in header_keys
        else set()
        for key in ("ritype", "otheridtype")
    )
    columns.layout = _layout(keys, index_types, id_types)
    columns.roles |= {role: Column(header[at], _cells(rows, at)) for role, at in roles.items()}
    columns.unused = [text for at, text in enumerate(header) if at and text and at not in roles.values()]
    may_be_times = "ri" in roles and "rt" not in roles and "ri" not in options.roles
    if may_be_times and _holds_times(columns.roles["ri"], columns.layout, index_types):
        columns.roles["rt"] = columns.roles.pop("ri")


def _split_labels(columns: Columns, results_key: str) -> None:
    """An untargeted study's results file labels each row `m/z_time`."""
    matches = [_MASS_AND_TIME.fullmatch(name) for name in columns.cells("name")]
    if "mz" in columns.roles or not all(matches):
        return
    unit = re.search(r"RT units: *(Minutes|Seconds)", results_key, re.IGNORECASE)
    columns.roles["id"] = columns.roles.pop("name")
    for role, header, part in (("mz", "m/z", 1), ("rt", f"time in {unit[1]}" if unit else "time", 2)):
        columns.roles[role] = Column(header, [match[part] for match in matches if match])


def needs_results_file(grid: Grid) -> bool:
    return not any(row and row[0].upper() == "MS_METABOLITE_DATA_START" for row in grid)


def mwtab_columns(
    file: str, grid: Grid, results: tuple[str, Grid] | None, options: TableOptions, remarks: Remarks
) -> Columns:
    """`results` is the name and grid of the file in which an untargeted study keeps its heights."""
    keys = {row[0].upper(): "\t".join(row[1:]).strip() for row in grid if len(row) > 1 and row[0][2:3] == ":"}
    block = _block(file, grid, "MS_METABOLITE_DATA")
    if results:
        block = [(line, row) for line, row in enumerate(results[1], 1) if any(row)]
    lines = [(line, row) for line, row in block[1:] if header_key(row[0]) != "factors"]
    if not lines:
        named = keys.get("MS:MS_RESULTS_FILE", "").partition("\t")[0]
        advice = f"give its results file too, {named}" if named else "only MS studies can be imported"
        raise InputError(f"{file}: has no MS_METABOLITE_DATA rows; {advice}")
    header, rows, facts = block[0][1], [row for _, row in lines], _sample_facts(grid, keys)
    for line, row in lines:
        if any(row[len(header) :]):
            raise InputError(f"{file}:{line}: more heights than there are samples")
    samples = [
        SampleColumn(name, Column(name, _cells(rows, at)), facts.get(name, {}))
        for at, name in enumerate(header)
        if at and name
    ]
    names = {"name": Column(header[0], _cells(rows, 0))}
    columns = Columns(file, MWTAB, [line for line, _ in lines], names, samples)
    _describe(columns, grid, keys, options, remarks)
    _split_labels(columns, keys.get("MS:MS_RESULTS_FILE", ""))
    columns.file = results[0] if results else file
    return columns
