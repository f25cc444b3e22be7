"""Structures from SDF files, SMILES lists and tables."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from mzlore.kb.chem.structures import molecule
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT
from mzlore.kb.formats.tables import find_sheet, read_grids
from mzlore.kb.formats.text import numbered_lines, plain_key, stem
from mzlore.kb.structures.describing import StructureRow, structure_rows

STRUCTURE_SCHEMA = pa.schema(
    {"id": INT}
    | dict.fromkeys(("name", "formula", "inchikey", "smiles", "source", "source_id"), TEXT)
    | {"mass": FLOAT}
)
_ALIASES = {
    "smiles": ("canonicalsmiles", "isomericsmiles"),
    "inchi": (),
    "name": ("compoundname", "title", "genericname"),
    "source_id": ("id", "identifier", "accession", "databaseid"),
}
PlacedCells = tuple[str, dict[str, str]]  # where an entry stands in its file, and its text by column


class SourcedStructure(StructureRow):
    """A row of `STRUCTURE_SCHEMA`, less its `id`."""

    name: str | None
    source: str
    source_id: str | None


def _sdf(path: Path) -> Iterator[PlacedCells]:
    from rdkit import Chem, rdBase

    block: list[str] = []
    for number, line in (*numbered_lines(path), (-1, "$$$$")):
        if line.strip() != "$$$$":
            block.append(line)
            last = number
            continue
        if any(block_line.strip() for block_line in block):
            with rdBase.BlockLogs():
                mol = Chem.MolFromMolBlock(text := "\n".join(block))
            tags = {
                plain_key(key): value.strip()
                for key, value in re.findall(r"^>.*?<(.+?)>.*\n(.*)", text, re.MULTILINE)
            }
            facts = {
                column: tags[key]
                for column, keys in _ALIASES.items()
                for key in (*keys[::-1], column)
                if key in tags
            }
            yield (
                f"{path.name}:{last - len(block) + 1}",
                {"name": block[0].strip()}
                | facts
                | {"smiles": Chem.MolToSmiles(mol) if mol else "", "inchi": ""},
            )
        block = []


def _entries(path: Path) -> Iterator[PlacedCells]:
    if path.suffix.lower() not in (".xlsx", ".xls") and any(
        line.startswith("M  END") for _, (_, line) in zip(range(2000), numbered_lines(path), strict=False)
    ):
        yield from _sdf(path)
        return
    try:
        sheet = find_sheet(path.name, read_grids(path), _ALIASES, [("smiles", "inchi")])
    except InputError as error:
        lines = [
            (number, line.split(None, 1))
            for number, line in numbered_lines(path)
            if line.strip() and line[0] != "#"
        ]
        if not any(molecule(words[0]) for _, words in lines[:20]):
            raise error from None
        yield from (
            (f"{path.name}:{number}", {"smiles": words[0], "name": "".join(words[1:]).strip()})
            for number, words in lines
        )
    else:
        yield from ((row.place, row.cells) for row in sheet)


def read_structures(path: Path, source: str | None, strict: bool) -> list[SourcedStructure]:
    rows: list[SourcedStructure] = []
    entries = [
        (place, cells, cells.get("smiles") or cells.get("inchi") or "") for place, cells in _entries(path)
    ]
    described = structure_rows(text for _, _, text in entries)
    for place, cells, text in entries:
        if row := described[text]:
            rows.append(
                {
                    **row,
                    "name": cells.get("name") or None,
                    "source": source or stem(path),
                    "source_id": cells.get("source_id") or None,
                }
            )
            continue
        problem = (
            f'{place}: "{text[:60]}" is not a usable structure'
            if text
            else f"{place}: has no structure that can be read"
        )
        if strict:
            raise InputError(problem)
        log.warning(f"{problem}; row skipped")
    if not rows:
        raise InputError(f"{path.name}: holds no structure that can be read")
    return rows
