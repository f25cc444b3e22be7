"""Samples, and how the text that describes them becomes their facts."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from mzlore.kb.errors import log
from mzlore.kb.formats.text import narrowed, number_or_none, plain_key
from mzlore.kb.studies.sample_types import TYPES, stated_type, states_no_type, type_of_group

RUN_SUFFIXES = (".mzml", ".mzxml", ".cdf", ".nc", ".netcdf")
_VENDOR_SUFFIXES = (".d", ".raw", ".wiff", ".wiff2", ".lcd", ".qgd", ".gcd", ".abf", ".txt")
_NAMED_SUFFIXES = (*RUN_SUFFIXES, *_VENDOR_SUFFIXES)  # a sheet may name the vendor's file
FACT_ALIASES = {
    "species": ("organism", "ncbitaxonomy"),
    "organ": ("tissue", "matrix", "organismpart", "uberonbodypartname"),
    "group": ("class", "treatment", "condition", "samplegroup", "groups", "groupname"),
    "type": ("sampletype", "filetype", "injectiontype"),
    "order": ("injectionorder", "runorder", "analyticalorder"),
    "batch": ("batchid",),
}
ORIGINAL_TYPE = "original type"
ORIGINAL_ORDER = "original order"
_NO_VALUE = frozenset({"", "n/a", "#n/a", "nan"})
# These may be labels: nicotinic acid, a genotype, "without". They are none where no label could be meant.
_PLACEHOLDERS = frozenset(
    {"na", "null", "-", "not applicable", "not collected", "not specified", "missing value"}
)
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")  # AA, Aa and aa differ

Cells = Mapping[str, str]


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

    def cells(self) -> dict[str, str]:
        """The facts that it has, as text by column."""
        known = {name: str(value) for name in FACT_ALIASES if (value := getattr(self, name)) is not None}
        return self.facts | known

    @classmethod
    def of_cells(cls, name: str, cells: Cells) -> "Sample":
        """The inverse of `cells`."""
        return cls(
            name,
            cells.get("species"),
            cells.get("organ"),
            cells.get("group"),
            cells.get("type", "sample"),
            int(cells["order"]) if "order" in cells else None,
            cells.get("batch"),
            {column: text for column, text in cells.items() if column not in FACT_ALIASES},
        )


def some_of(names: Iterable[str], most: int = 10) -> str:
    """Names for a message."""
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def is_blank_cell(text: str) -> bool:
    """Whether a cell says nothing, in a column that cannot hold labels such as `null`."""
    return text.casefold() in _NO_VALUE or text.casefold() in _PLACEHOLDERS


def spelling_key(label: str) -> str:
    return " ".join(narrowed(label).casefold().split()).removesuffix(".")


def usual_spellings(column: str, labels: Iterable[str]) -> dict[str, str]:
    """Each label's commonest spelling among those that differ only in letter case, spacing or a full stop."""
    spellings: dict[str, list[str]] = {}
    for label, _ in Counter(labels).most_common():
        spellings.setdefault(spelling_key(label), []).append(label)
    usual: dict[str, str] = {}
    for key, alike in spellings.items():
        apart = bool(_GENOTYPE.fullmatch(key))
        usual |= {label: label if apart else alike[0] for label in alike}
        if len(alike) > 1:
            quoted = " and ".join(f'"{label}"' for label in alike)
            outcome = (
                "they look like genotypes, so they stay apart" if apart else f'all count as "{alike[0]}"'
            )
            log.warning(f"{column} is spelt {quoted}; {outcome}")
    return usual


def _columns_without_labels(rows: Sequence[Cells]) -> set[str]:
    """Where `NA` stands alone or among numbers, it marks a gap."""
    labelled = {
        column
        for cells in rows
        for column, text in cells.items()
        if text.casefold() not in (*_NO_VALUE, "na") and number_or_none(text) is None
    }
    return {column for cells in rows for column in cells} - labelled


def _is_gap(column: str, text: str, unlabelled: set[str]) -> bool:
    if column == "type" and text.casefold() == "null":
        return False
    if column in FACT_ALIASES and column != "group":
        return is_blank_cell(text)
    return text.casefold() in _NO_VALUE or (text.casefold() == "na" and column in unlabelled)


def _sample(name: str, cells: dict[str, str]) -> Sample:
    said = cells.get("type", "")
    kind = cells["type"] = stated_type(said) or type_of_group(cells.get("group")) or "sample"
    if said and said.casefold() != kind:
        cells[ORIGINAL_TYPE] = said
    if kind != "sample" and is_blank_cell(cells.get("group", "")):
        cells.pop("group", None)
    if written := cells.pop("order", None):
        order = number_or_none(written)
        whole = order is not None and order.is_integer() and abs(order) <= 1e9
        cells |= {"order": f"{order:.0f}"} if whole else {ORIGINAL_ORDER: written}
    if taxon := re.fullmatch(r"\d+\|(.+)", cells.get("species", "")):  # ReDU writes 10090|Mus musculus
        cells["species"] = taxon[1]
    return Sample.of_cells(name, cells)


def _report_doubts(samples: Sequence[Sample], said: Sequence[str]) -> None:
    if unknown := [f'"{text}"' for text in said if not states_no_type(text) and not stated_type(text)]:
        log.warning(
            f"the type {some_of(unknown)} is not understood, so it counts as none given; "
            f"the types are {', '.join(TYPES)}"
        )
    if odd := [sample for sample in samples if sample.type == "sample" and type_of_group(sample.group)]:
        log.warning(
            f'the group "{odd[0].group}" counts as biological, because the type of '
            f"{some_of(sample.name for sample in odd)} is given as sample"
        )
    if blanks := [
        sample.name
        for sample, text in zip(samples, said, strict=True)
        if sample.type == "sample" and states_no_type(text) and stated_type(sample.name) == "blank"
    ]:
        log.warning(
            f"a name sets no type, so {some_of(blanks)} will count as biological; "
            "give blanks the type blank in a sample sheet, with --samples here or in `study edit`"
        )
    if unordered := [sample.name for sample in samples if ORIGINAL_ORDER in sample.facts]:
        log.warning(f"the order of {some_of(unordered)} is no whole number, so it is kept only as text")


def samples_from(rows: Sequence[tuple[str, Cells]]) -> list[Sample]:
    """Samples from their names and cells. What a cell means is decided for its whole column."""
    unlabelled = _columns_without_labels([cells for _, cells in rows])
    kept = [
        {column: text for column, text in cells.items() if not _is_gap(column, text, unlabelled)}
        for _, cells in rows
    ]
    usual = usual_spellings("the group", (cells["group"] for cells in kept if "group" in cells))
    samples = [
        _sample(name, cells | ({"group": usual[cells["group"]]} if "group" in cells else {}))
        for (name, _), cells in zip(rows, kept, strict=True)
    ]
    _report_doubts(samples, [cells.get("type", "") for cells in kept])
    return samples


def sample_key(file_name: str) -> str:
    """What a sheet's cell and a file have in common: no folder, extension or letter case."""
    # TargetSearch names the peak list of x.cdf RI_x.txt.
    name = (
        PureWindowsPath(narrowed(file_name).strip()).name.casefold().removesuffix(".gz").removeprefix("ri_")
    )
    return next((name.removesuffix(suffix) for suffix in _NAMED_SUFFIXES if name.endswith(suffix)), name)
