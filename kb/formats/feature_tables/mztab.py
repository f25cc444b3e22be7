"""Read mzTab-M 2.0: its features, with the names of their small molecules."""

import re
from math import nan
from pathlib import Path, PureWindowsPath
from statistics import median
from urllib.parse import unquote

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.options import TableOptions
from mzlore.kb.formats.feature_tables.records import Column, Columns, Layout, Remarks, SampleColumn
from mzlore.kb.formats.feature_tables.times import LONGEST_RUN_MIN, SHORTEST_RUN_S
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.mztab_text import restored
from mzlore.kb.formats.tables import MAX_TITLE_ROWS
from mzlore.kb.formats.text import number_or_none, stem

METHOD_PARAMETER = "mzlore method preset"
_HEADERS = {"SMH": "SML", "SFH": "SMF", "SEH": "SME"}
_PARAMETER = re.compile(r'\[[^,]*,[^,]*,\s*("[^"]*"|[^,]*),\s*("[^"]*"|.*?)\s*\]')
_TIME = "retention_time_in_seconds"
_ROLES = {
    "id": "smf_id",
    "mz": "exp_mass_to_charge",
    "rt": _TIME,
    "ri": "opt_global_retention_index",
    "adduct": "adduct_ion",
    "polarity": "opt_global_polarity",
    "ion_group": "opt_global_ion_group",
    "spectrum": "opt_global_spectrum",
}
# mzlore's SML rows are compounds, so its SMF rows say what was stored of each feature.
_STORED = {
    "name": "opt_global_feature_name",
    "inchikey": "opt_global_feature_inchikey",
    "adduct": "opt_global_stored_adduct",
    "isotope": "opt_global_isotope",
}
NARROWEST_PEAK_S = 1.5  # from start to end, for the median peak of a table
MSDIAL_MENDED = (5, 5, 251208)  # MS-DIAL 5 wrote minutes as seconds until its pull request 679
Section = list[tuple[int, dict[str, str]]]


def is_mztab(grid: Grid) -> bool:
    return any(row and row[0].upper() == "MTD" for row in grid[:MAX_TITLE_ROWS])


def _sections(name: str, grid: Grid) -> tuple[dict[str, str], dict[str, Section]]:
    metadata = {}
    headers = {}
    sections = {kind: Section() for kind in _HEADERS.values()}
    for line, (kind, *cells) in enumerate((row or [""] for row in grid), 1):
        if (kind := kind.upper()) == "MTD" and len(cells) > 1:
            metadata[cells[0].lower()] = cells[1]
        elif kind in _HEADERS:
            headers[_HEADERS[kind]] = [cell.lower() for cell in cells]
        elif kind in sections:
            if kind not in headers:
                raise InputError(f"{name}:{line}: a {kind} row comes before its header")
            by_column = {
                key: cell
                for key, cell in zip(headers[kind], cells, strict=False)
                if cell.lower() not in ("", "null") and (key, cell) != (_ROLES["mz"], "NaN")
            }
            sections[kind].append((line, by_column))
    return metadata, sections


def _parameter(text: str) -> tuple[str, str]:
    """The name and value of `[label, accession, name, value]`."""
    match = _PARAMETER.search(text)
    return (restored(match[1].strip('" ')), restored(match[2].strip('"'))) if match else (text, "")


def _samples(metadata: dict[str, str], assays: list[str]) -> list[tuple[str, dict[str, str]]]:
    groups = {
        assay: restored(metadata.get(key.removesuffix("-assay_refs"), ""))
        for key, value in metadata.items()
        if key.endswith("-assay_refs")
        for assay in re.findall(r"assay\[\d+\]", value.lower())
    }
    samples = []
    for assay in assays:
        sample, run = (metadata.get(f"{assay}-{link}_ref", "").lower() for link in ("sample", "ms_run"))
        facts = {
            fact: _parameter(metadata.get(f"{sample}-{key}[1]", ""))[0]
            for fact, key in (("species", "species"), ("organ", "tissue"))
        }
        facts |= dict(
            _parameter(value) for key, value in metadata.items() if key.startswith(f"{assay}-custom[")
        )
        facts["group"] = "" if groups.get(assay, "").lower() == "undefined" else groups.get(assay, "")
        file = stem(Path(PureWindowsPath(unquote(metadata.get(f"{run}-location", assay))).name))
        samples.append((restored(metadata.get(assay, "")) or file, facts))
    return samples


def _assay_numbers(metadata: dict[str, str], features: Section) -> list[int]:
    columns = {key for _, row in features for key in row if key.startswith("abundance_assay[")}
    matches = (re.match(r"(?:abundance_)?assay\[(\d{1,9})\]", key) for key in (*metadata, *columns))
    return sorted({int(match[1]) for match in matches if match})


def _preset(metadata: dict[str, str], features: Section) -> str:
    """The preset that the file names; else GC for electron ionisation or whole masses, and LC for the rest."""
    custom = dict(_parameter(value) for key, value in metadata.items() if key.startswith("custom["))
    if (preset := custom.get(METHOD_PARAMETER, "")) in ("lc", "gc", "binbase"):
        return preset
    electron_ionisation = any("MS:1000389" in value for value in metadata.values())
    nominal = all(re.fullmatch(r"\d*(\.0*)?", row.get("exp_mass_to_charge", "")) for _, row in features)
    return "gc" if electron_ionisation or nominal else "lc"


def _scan_polarity(metadata: dict[str, str]) -> str | None:
    """The polarity of the runs, if they have only one."""
    stated = {
        "negative" if "neg" in value.lower() else "positive"
        for key, value in metadata.items()
        if "scan_polarity" in key and "unknown" not in value.lower()
    }
    return stated.pop() if len(stated) == 1 else None


def _msdial_version(metadata: dict[str, str]) -> tuple[int, ...] | None:
    software = (_parameter(value) for key, value in metadata.items() if re.fullmatch(r"software\[\d+\]", key))
    versions = (version for name, version in software if re.match(r"ms-?dial", name, re.IGNORECASE))
    return next((tuple(map(int, re.findall(r"\d{1,9}", version)[:3])) for version in versions), None)


def _holds_minutes(file: str, metadata: dict[str, str], rows: list[dict[str, str]], remarks: Remarks) -> bool:
    """Whether the column of seconds holds minutes: the run is too short, and its peaks are too narrow."""
    times, starts, ends = (
        [number_or_none(row.get(_TIME + part, "")) or 0 for row in rows] for part in ("", "_start", "_end")
    )
    widths = [end - start for start, end in zip(starts, ends, strict=True) if end > start > 0]
    last = max(times)
    if not 0 < last <= LONGEST_RUN_MIN or (widths and median(widths) >= NARROWEST_PEAK_S):
        return False
    version = _msdial_version(metadata)
    if version is not None and (widths or ((5,) <= version < MSDIAL_MENDED and last < SHORTEST_RUN_S)):
        remarks.warn(
            f"{file}: MS-DIAL wrote minutes in {_TIME}, which ends at {last:g}; read as minutes; "
            "give --rt-unit s if that is wrong"
        )
        return True
    if widths and last < SHORTEST_RUN_S:
        remarks.warn(f"{file}: {_TIME} ends at {last:g}; give --rt-unit min if these are minutes")
    return False


def _has_stored_columns(grid: Grid) -> bool:
    return any(row and row[0] == "SFH" and set(_STORED.values()) <= set(row) for row in grid)


def _roles(rows: list[dict[str, str]], molecules: Section, is_ours: bool) -> dict[str, Column]:
    """The SMF rows' own columns, and the names of the SML rows that refer to them."""
    by_feature = {ref.strip(): row for _, row in molecules for ref in row.get("smf_id_refs", "").split("|")}
    named = [by_feature.get(row.get("smf_id", ""), {}) for row in rows]
    roles = {role: Column(key, [row.get(key, "") for row in rows]) for role, key in _ROLES.items()}
    names = [restored(row.get("chemical_name", "").split("|")[0].strip()) for row in named]
    charges = [row.get("opt_global_signed_charge") or row.get("charge", "") for row in rows]
    isotopes = [row.get("opt_global_isotope") or str(int("isotopomer" in row)) for row in rows]
    roles |= {
        "name": Column("chemical_name", names),
        "inchikey": Column("opt_global_inchikey", [row.get("opt_global_inchikey", "") for row in named]),
        "charge": Column("charge", charges),
        "isotope": Column("isotopomer", isotopes),
    }
    if is_ours:
        roles |= {
            role: Column(key, [restored(row.get(key, "")) for row in rows]) for role, key in _STORED.items()
        }
    return {role: column for role, column in roles.items() if any(column.cells)}


def _sample_columns(metadata: dict[str, str], features: Section) -> list[SampleColumn]:
    numbers = _assay_numbers(metadata, features)
    described = _samples(metadata, [f"assay[{number}]" for number in numbers])
    filled = [set(row.get("opt_global_gap_filled_assays", "").split("|")) for _, row in features]
    samples = []
    for number, (name, facts) in zip(numbers, described, strict=True):
        header = f"abundance_assay[{number}]"
        column = Column(header, [row.get(header, "") for _, row in features])
        samples.append(SampleColumn(name, column, facts, [str(number) in assays for assays in filled]))
    return samples


def mztab_columns(file: str, grid: Grid, options: TableOptions, remarks: Remarks) -> Columns:
    if options.roles or options.samples or options.skipped:
        raise InputError(f"{file}: mzTab-M fixes what each column holds, so --column does not apply")
    metadata, sections = _sections(file, grid)
    if not (features := sections["SMF"]):
        raise InputError(
            f"{file}: has no SMF rows, which hold the masses and times; only mzTab-M 2.0 is read"
        )
    rows = [row for _, row in features]
    is_ours = _has_stored_columns(grid)
    roles = _roles(rows, sections["SML"], is_ours)
    if not options.rt_unit and _holds_minutes(file, metadata, rows, remarks):
        roles["rt"] = Column(f"{_TIME}, in minutes", roles["rt"].cells)
    # A null abundance was not measured, and a zero was looked for.
    layout = Layout(
        "mzTab-M",
        empty=nan,
        method=_preset(metadata, features),
        polarity=None if is_ours else _scan_polarity(metadata),
    )
    return Columns(file, layout, [line for line, _ in features], roles, _sample_columns(metadata, features))
