"""What calamine does not tell of an xlsx file: its cells' number formats, and how far apart they lie."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from mzlore.kb.errors import InputError
from mzlore.kb.formats.number_formats import BUILT_IN, NumberFormat, parse_format

SMALL_AREA = 1 << 20  # this many cells cost nothing, however few are filled
MAX_EMPTINESS = 20  # cells of the enclosing rectangle for each cell that the file holds
MAX_ROWS = 1 << 20
_CELL_TAG = rb"<(?:\w+:)?c\s"
_ADDRESS = re.compile(rb"(" + _CELL_TAG + rb"""[^<>]*?(?<=\s)r=["'])([A-Z]{1,3})(\d{1,7})(?=["'])""")
_COLUMN = re.compile(rb"""r=["']([A-Z]{1,3})\d""")
_ROW = re.compile(rb"""row\s[^<>]*?(?<=\s)r=["'](\d{1,7})["']""")

Place = tuple[int, int]  # row and column, from 0


@dataclass(frozen=True, slots=True)
class Layout:
    """One worksheet. If its empty rows and columns were closed up, `rows` and `columns` say where the rest were."""

    formats: dict[Place, NumberFormat] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)


@lru_cache(maxsize=1 << 15)
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _column_letters(number: int) -> bytes:
    return (_column_letters(number // 26 - 1) if number >= 26 else b"") + bytes([65 + number % 26])


def _elements(archive: zipfile.ZipFile, member: str, path: str) -> list[Any]:
    from lxml import etree

    if member not in archive.namelist():
        return []
    root = etree.fromstring(archive.read(member), etree.XMLParser(resolve_entities=False))
    return list(root.iterfind(path))


def _worksheet_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {member.casefold(): member for member in archive.namelist()}
    for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if target.casefold() in members:
            yield sheet.get("name", ""), members[target.casefold()]


def _styles(archive: zipfile.ZipFile, labels_only: bool) -> dict[bytes, NumberFormat]:
    """The number formats that change a number's text, by the style number that cells carry."""
    codes = {str(number): code for number, code in BUILT_IN.items()}
    for own in _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt"):
        codes[own.get("numFmtId")] = own.get("formatCode", "")
    styles = {}
    for at, style in enumerate(_elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")):
        parsed = parse_format(codes.get(style.get("numFmtId"), ""))
        if parsed and (parsed.is_label or not labels_only):
            styles[b"%d" % at] = parsed
    return styles


def _formats(xml: bytes, styles: Mapping[bytes, NumberFormat]) -> dict[Place, NumberFormat]:
    formats = {}
    styled = _CELL_TAG + rb"""[^<>]*?(?<=\s)s=["'](%b)["'][^<>]*(?<!/)>""" % b"|".join(styles)
    for cell in re.finditer(styled, xml) if styles else ():
        if address := _ADDRESS.match(cell[0]):
            formats[int(address[3]) - 1, _column_number(address[2])] = styles[cell[1]]
    return formats


def _is_sparse(xml: bytes, height: int, width: int) -> bool:
    return height * width > max(SMALL_AREA, MAX_EMPTINESS * xml.count(b"c>"))


def _closed_up(xml: bytes, label: str) -> tuple[bytes, list[int], list[int]]:
    """The worksheet without its empty rows and columns, as calamine fills the whole rectangle in memory."""
    addresses = _ADDRESS.findall(xml)
    rows = sorted({int(row) - 1 for _, _, row in addresses})
    columns = sorted({_column_number(letters) for _, letters, _ in addresses})
    if not rows or rows[0] < 0 or rows[-1] >= MAX_ROWS or _is_sparse(xml, len(rows), len(columns) // 16):
        raise InputError(f"{label}: its cells are scattered too widely; copy the table to a new workbook")
    new_row = {row + 1: b"%d" % at for at, row in enumerate(rows, 1)}
    new_column = {column: _column_letters(at) for at, column in enumerate(columns)}
    moved = _ADDRESS.sub(
        lambda cell: cell[1] + new_column[_column_number(cell[2])] + new_row[int(cell[3])], xml
    )
    return moved, rows, columns


def lay_out(name: str, content: bytes, labels_only: bool) -> tuple[bytes, dict[str, Layout]]:
    """A zipped workbook that is safe to load, and the layout of each of its xlsx worksheets by title."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    styles = _styles(archive, labels_only)
    layouts, rewritten = {}, {}
    for title, member in _worksheet_members(archive):
        xml = archive.read(member)
        height = max(map(int, _ROW.findall(xml)), default=0)
        width = max(map(_column_number, set(_COLUMN.findall(xml))), default=0) + 1
        layouts[title] = Layout(_formats(xml, styles))
        if _is_sparse(xml, height, width) and _ADDRESS.search(xml):
            rewritten[member], rows, columns = _closed_up(xml, f'{name}, worksheet "{title}"')
            layouts[title] = Layout(layouts[title].formats, rows, columns)
    if not rewritten:
        return content, layouts
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for member in dict.fromkeys(archive.namelist()):
            copy.writestr(member, rewritten.get(member) or archive.read(member))
    return packed.getvalue(), layouts
