"""Read mzTab-M 2.0: its features, with the names of their small molecules."""

import re
from pathlib import Path, PureWindowsPath
from typing import NotRequired, TypedDict
from urllib.parse import unquote

from mzlore.kb.chem.adducts import Adduct, adduct_or_none
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.mztab_text import restored
from mzlore.kb.formats.study_table import NOT_LOOKED_FOR, SourceTable
from mzlore.kb.formats.tables import Grid, unguarded
from mzlore.kb.formats.text import numbered_lines, stem

METHOD_PARAMETER = "mzlore method preset"
_HEADERS = {"SMH": "SML", "SFH": "SMF", "SEH": "SME"}
_PARAMETER = re.compile(r'\[[^,]*,[^,]*,\s*("[^"]*"|[^,]*),\s*("[^"]*"|.*?)\s*\]')
Section = list[tuple[str, dict[str, str]]]


class _Feature(TypedDict):
    source_id: str | None
    source_name: str
    source_inchikey: str | None
    mz: float | None
    rt_s: float | None
    ri: float | None
    polarity: str | None
    adduct: str | None
    charge: int | None
    isotope: int
    ion_group: NotRequired[int | None]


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
                if cell.lower() not in ("", "null")
            }
            sections[kind].append((f"{name}:{line}", by_column))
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


def _polarity(adduct: Adduct | None, charge: int, scan_polarity: str | None) -> str | None:
    if adduct:
        return POLARITY_NAMES[adduct.polarity]
    return "negative" if charge < 0 else scan_polarity


def _feature(
    table: SourceTable, place: str, row: dict[str, str], molecule: dict[str, str], scan_polarity: str | None
) -> _Feature:
    """An SMF row, named by the SML row `molecule`."""
    adduct = adduct_or_none(row.get("adduct_ion"))
    charge_text = row.get("opt_global_signed_charge") or row.get("charge", "")
    charge = int(table.number(charge_text, place, "the charge") or 0)
    polarity = _polarity(adduct, charge, scan_polarity)
    return _Feature(
        source_id=row.get("smf_id"),
        source_name=restored(molecule.get("chemical_name", "").split("|")[0].strip()),
        source_inchikey=molecule.get("opt_global_inchikey"),
        mz=table.position(row.get("exp_mass_to_charge", ""), place, "the m/z"),
        rt_s=table.position(row.get("retention_time_in_seconds", ""), place, "the time"),
        ri=table.position(row.get("opt_global_retention_index", ""), place, "the index"),
        polarity=row.get("opt_global_polarity", polarity),
        adduct=adduct.name if adduct else None,
        charge=(-abs(charge) if polarity == "negative" else charge) or None,
        isotope=int(
            table.number(row.get("opt_global_isotope", ""), place, "the isotope") or "isotopomer" in row
        ),
    )


def read_mztab(path: Path, grid: Grid | None = None) -> SourceTable:
    """`grid` is given when the file was saved again from a spreadsheet."""
    grid = grid or [
        [unguarded(cell.strip()) for cell in line.split("\t")] for _, line in numbered_lines(path)
    ]
    metadata, sections = _sections(path.name, grid)
    if not (features := sections["SMF"]):
        raise InputError(
            f"{path.name}: has no SMF rows, which hold the masses and times; only mzTab-M 2.0 is read"
        )
    numbers = _assay_numbers(metadata, features)
    assays = [f"assay[{number}]" for number in numbers]
    table = SourceTable("mzTab-M", _preset(metadata, features), _samples(metadata, assays))
    positions = {row.get("smf_id", ""): at for at, (_, row) in enumerate(features, 1)}
    molecules = {
        ref.strip(): row for _, row in sections["SML"] for ref in row.get("smf_id_refs", "").split("|")
    }
    scan_polarity = _scan_polarity(metadata)
    for place, row in features:
        feature = _feature(table, place, row, molecules.get(row.get("smf_id", ""), {}), scan_polarity)
        if "opt_global_ion_group" in row:
            feature["ion_group"] = positions.get(row["opt_global_ion_group"])
        abundances = [row.get(f"abundance_{assay}", "") for assay in assays]
        # A null abundance was not measured, and a zero was looked for.
        table.add(place, dict(feature), abundances, row.get("opt_global_spectrum", ""), NOT_LOOKED_FOR)
        filled = set(row.get("opt_global_gap_filled_assays", "").split("|"))
        table.filled.append([str(number) in filled for number in numbers])
    return table
