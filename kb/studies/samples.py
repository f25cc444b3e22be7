"""Samples, and the sheets that describe them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from mzlore.kb.errors import InputError
from mzlore.kb.formats.tables import MISSING, read_table
from mzlore.kb.formats.text import number_or_none, plain_key

RUN_SUFFIXES = (".mzml", ".mzxml", ".cdf", ".nc", ".netcdf")
_NAMED_SUFFIXES = (*RUN_SUFFIXES, ".d", ".raw", ".wiff", ".abf", ".txt")  # a sheet may name the vendor's file
FACT_ALIASES = {
    "species": ("organism",),
    "organ": ("tissue", "matrix", "organismpart"),
    "group": ("class", "treatment", "condition", "samplegroup"),
    "type": ("sampletype", "filetype"),
    "order": ("injectionorder", "runorder", "analyticalorder"),
    "batch": ("batchid",),
}
_TYPES = {
    "qc": ("qc", "pool", "pooled", "pooledqc", "qcpool", "qualitycontrol", "qcs"),
    "blank": ("blank", "blanks", "blk", "solventblank", "processblank", "methodblank", "extractionblank"),
    "standard": ("standard", "standards", "std"),
    "markers": ("markers", "marker", "ri", "ristandard", "alkanes", "fames", "ladder"),
    "null": ("null", "nullrun", "13c"),
}


@dataclass(frozen=True, slots=True)
class Sample:
    """One injection. `type` is sample, qc, blank, standard, markers or null; `facts` holds other columns."""

    name: str
    species: str | None = None
    organ: str | None = None
    group: str | None = None
    type: str = "sample"
    order: int | None = None
    batch: str | None = None
    facts: dict[str, str] = field(default_factory=dict)

    def fact(self, column: str) -> str | None:
        """A known or further column's text, by a name in any letter case."""
        known = {"sample": self.name} | {name: getattr(self, name) for name in FACT_ALIASES}
        facts = {plain_key(key): value for key, value in (self.facts | known).items()}
        value = facts.get(
            plain_key(column), self.group if plain_key(column) in FACT_ALIASES["group"] else None
        )
        return None if value is None else str(value)

    @property
    def class_key(self) -> tuple[str | None, str | None, str | None, str]:
        """Equal for the samples of one experimental class."""
        return self.species, self.organ, self.group, self.type


def _type_of(text: str | None) -> str | None:
    return next((kind for kind, words in _TYPES.items() if plain_key(text or "") in words), None)


def sample_from(name: str, cells: Mapping[str, str]) -> Sample:
    """A sample from text. With no type given, a group called QC or blank sets it."""
    facts = {
        key: text for key, text in cells.items() if text.casefold() not in MISSING or (key == "type" and text)
    }
    known = {key: facts.pop(key, None) for key in FACT_ALIASES}
    said, order = known["type"], number_or_none(known["order"] or "")
    kind = _type_of(said) or _type_of(known["group"]) or "sample"
    if said and said.casefold() != kind:
        facts["original type"] = said
    if known["order"] and (order is None or not order.is_integer() or abs(order) > 1e9):
        facts["original order"], order = known["order"], None
    return Sample(
        name,
        known["species"],
        known["organ"],
        known["group"],
        kind,
        None if order is None else int(order),
        known["batch"],
        facts,
    )


def sample_key(file_name: str) -> str:
    """What a sheet's cell and a file have in common: no folder, extension or letter case."""
    # TargetSearch names the peak list of x.cdf RI_x.txt.
    name = PureWindowsPath(file_name.strip()).name.casefold().removesuffix(".gz").removeprefix("ri_")
    return next((name.removesuffix(suffix) for suffix in _NAMED_SUFFIXES if name.endswith(suffix)), name)


def read_sample_sheet(path: Path) -> dict[str, dict[str, str]]:
    """Each row's cells, under the `sample_key` of its file or sample."""
    aliases = {
        "file": ("filename", "datafile", "rawfile", "cdffile", "path", "run"),
        "sample": ("samplename", "sampleid", "name"),
    }
    sheet: dict[str, dict[str, str]] = {}
    for row in read_table(path, aliases | FACT_ALIASES, [("file", "sample")]):
        cells = dict(row.cells)
        name = cells.pop("file", "") or cells.pop("sample", "")
        if not name:
            raise InputError(f"{row.place}: this row names no file or sample")
        if (cells.get("order") or "").casefold() not in MISSING:
            row.number("order")
        if sheet.setdefault(sample_key(name), cells) != cells:
            raise InputError(f'{row.place}: "{name}" is listed twice, with different facts')
    return sheet
