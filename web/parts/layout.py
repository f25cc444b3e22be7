"""The one layout: a page is sections of a few kinds of block, which one template escapes and draws."""

import base64
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlencode

import pyarrow as pa
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mzlore.kb.chem.structures import molecule
from mzlore.kb.errors import InputError
from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.table_writer import flat, rows_of
from mzlore.kb.naming.claims import LIKELY
from mzlore.web.parts.figures import PALETTE, Figure

PAGE_ROWS, CELL_CHARS, MAX_DRAWN_ATOMS = 50, 400, 200
_HEADINGS = {
    "mz": "m/z",
    "precursor_mz": "precursor m/z",
    "rt_s": "RT (s)",
    "ri": "RI",
    "inchikey": "InChIKey",
}
_HEADINGS |= {
    "mass_shift": "mass shift (Da)",
    "n_peaks": "peaks",
    "source_id": "its ID",
    "binbase_ids": "BinBase ID",
    "id": "ID",
    "smiles": "SMILES",
    "inchi": "InChI",
    "splash": "SPLASH",
    "ms_level": "MS level",
    "error_ppm": "error (ppm)",
}
_MASSES = ("mz", "precursor_mz", "mass", "mass_shift", "neutral_mass")
_FORMATS = dict.fromkeys(_MASSES, ".4f") | {"rt_s": ".1f", "ri": ".0f"}
_FORMATS |= dict.fromkeys(
    ("frequency", "precision", "by_chance", "relative_height", "probability"), ".0%"
) | dict.fromkeys(("score", "priority"), ".3f")
_HEADINGS |= {"mass_shift_ppm": "mass shift (ppm)", "mass_spread_ppm": "mass spread (ppm)"}
_HEADINGS |= {f"{name}_shift_s": f"{name} shift (s)" for name in ("retention", "least", "most")}
_FORMATS |= dict.fromkeys(("share_of_features", "share_of_signal"), ".1%")
_FORMATS |= dict.fromkeys(("mass_shift_ppm", "retention_shift_s"), "+z.1f") | {"signal": ".2f"}
Row: TypeAlias = dict[str, Any]  # one row of whichever table is shown, by column
Linker: TypeAlias = Callable[[Row], str | None]


def url(path: str, /, **parameters: Any) -> str:
    """Names go in the query, where a slash or a dot in one means nothing."""
    query = urlencode({key: value for key, value in parameters.items() if value is not None}, doseq=True)
    return f"{path}?{query}" if query else path


def bin_link(row: Row) -> str | None:
    return f"/bin/{row['bin']}" if row.get("bin") else None


def is_tentative(row: Row) -> bool:
    """Whether the name of a bin, feature or claim is likelier wrong than right."""
    return row.get("probability") is not None and row["probability"] < LIKELY


def called(row: Row) -> str:
    """A bin's or feature's name for a title, which must not state a doubtful one as a fact."""
    return "perhaps " * is_tentative(row) + row["name"] if row["name"] else "unknown"


def bin_title(summary: Row) -> str:
    return f"Bin {summary['bin']}: {called(summary)}"


def heading(column: str) -> str:
    return _HEADINGS.get(column, column.replace("_", " "))


def shown(value: Any, column: str = "") -> str:
    if isinstance(value, float) and column == "probability" and not 0.005 < value < 0.995:
        return "over 99%" if value > 0.5 else "under 1%"
    if isinstance(value, float) and column in _MASSES and value.is_integer():
        return f"{value:z.0f}"  # a whole mass is a nominal one
    if isinstance(value, float):
        return format(value, _FORMATS.get(column, ",.0f" if abs(value) >= 1000 else ".3g"))
    if column == "time" and isinstance(value, str) and value.endswith("+00:00"):
        return f"{value[:10]} {value[11:16]} UTC"
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "" if value is None else str(flat(value))
    return text if len(text) <= CELL_CHARS else text[:CELL_CHARS] + "…"


@dataclass(frozen=True, slots=True)
class Link:
    text: str
    href: str | None = None
    current: bool = False


@dataclass(frozen=True, slots=True)
class Links:
    links: Sequence[Link]


@dataclass(frozen=True, slots=True)
class Table:
    headings: list[Link]
    numeric: list[bool]
    rows: list[list[Link]]
    extent: str
    pager: list[Link]


@dataclass(frozen=True, slots=True)
class Empty:
    """Says why there is nothing, and what would fill the place."""

    text: str


@dataclass(frozen=True, slots=True)
class Verdict:
    """A finding in words. `tone` is warning, good or quiet, and `mark` says the same in a word."""

    topic: str
    text: str
    tone: str
    mark: str


@dataclass(frozen=True, slots=True)
class Verdicts:
    verdicts: Sequence[Verdict]


@dataclass(frozen=True, slots=True)
class Facts:
    facts: Sequence[tuple[str, Link]]

    @classmethod
    def of(cls, row: Mapping[str, Any], *columns: str) -> "Facts":
        return cls([(heading(c), Link(shown(row[c], c))) for c in columns if row[c] not in (None, "", [])])


@dataclass(frozen=True, slots=True)
class Statements:
    """Sentences, each after a short label."""

    lines: Sequence[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class Drawing:
    smiles: str | None
    title: str
    note: str = ""

    @property
    def image(self) -> str | None:
        from rdkit.Chem.Draw import rdMolDraw2D

        if (parsed := molecule(self.smiles or "")) is None or parsed.GetNumAtoms() > MAX_DRAWN_ATOMS:
            return None
        canvas = rdMolDraw2D.MolDraw2DSVG(240, 160)
        canvas.drawOptions().useBWAtomPalette()
        canvas.drawOptions().minFontSize = 11  # in a large molecule, O and N would shrink to specks
        rdMolDraw2D.PrepareAndDrawMolecule(canvas, parsed)
        canvas.FinishDrawing()
        return "data:image/svg+xml;base64," + base64.b64encode(canvas.GetDrawingText().encode()).decode()


@dataclass(frozen=True, slots=True)
class Drawings:
    drawings: Sequence[Drawing]


@dataclass(frozen=True, slots=True)
class Field:
    """`kind` is text, lines or hidden. With `choices`, which map values to labels, it is a menu."""

    name: str
    label: str
    value: object = None
    hint: str = ""
    kind: str = "text"
    choices: Mapping[str, str] | None = None


@dataclass(frozen=True, slots=True)
class Form:
    action: str
    button: str
    fields: Sequence[Field]


@dataclass(frozen=True, slots=True)
class Included:
    """A block that another template in `assets` draws from `content`."""

    template: str
    content: object


@dataclass(frozen=True, slots=True)
class Columns:
    """A narrow column beside a wide one; on a small screen, above it."""

    narrow: Sequence["Block"]
    wide: Sequence["Block"]


Block: TypeAlias = (
    Included | Columns | Table | Figure | Facts | Statements | Verdicts | Drawings | Form | Links | Empty
)


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    blocks: Sequence[Block]
    note: str = ""
    half: bool = False

    @property
    def anchor(self) -> str:
        return "-".join(re.findall(r"[a-z0-9]+", self.title.lower()))


@dataclass(frozen=True, slots=True)
class Page:
    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    tabs: Sequence[Link] = ()
    reload_s: int | None = None


@dataclass(frozen=True, slots=True)
class Place:
    """A view's address, from which the links to its other pages and orders are made."""

    path: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    page: int = 1
    sort: str | None = None

    def at(self, /, **changes: Any) -> str:
        return url(self.path, **{**self.parameters, "sort": self.sort, **changes})


def ordered(rows: pa.Table, sort: str | None) -> pa.Table:
    """By a column, or descending with a leading minus."""
    if not sort:
        return rows
    name, known = (
        sort.removeprefix("-"),
        [column.name for column in rows.schema if not pa.types.is_nested(column.type)],
    )
    if name not in known:
        raise InputError(f'no column "{name}" to sort by; there is {", ".join(known[:20])}')
    import pyarrow.compute as pc

    return rows.take(pc.array_sort_indices(rows[name], order="ascending" if name == sort else "descending"))


def _pager(place: Place, page: int, total: int) -> list[Link]:
    last = (total - 1) // PAGE_ROWS + 1
    steps = {"First": 1, "Previous": page - 1, "Next": page + 1, "Last": last}
    return [Link(text, place.at(page=to)) for text, to in steps.items() if to != page and 1 <= to <= last]


def _sorting(name: str, place: Place) -> Link:
    sort = place.sort or ""
    return Link(heading(name), place.at(sort="-" * (sort == name) + name), sort.removeprefix("-") == name)


def table(
    rows: pa.Table,
    empty: str,
    links: Mapping[str, Linker] | None = None,
    place: Place | None = None,
    limit: int | None = None,
) -> Table | Empty:
    """With a `place`, one page of rows that can be sorted; without, the first `limit`. Empty columns go."""
    if not (total := len(rows)):
        return Empty(empty)
    start, pager = 0, []
    if place:
        page = min(place.page, (total - 1) // PAGE_ROWS + 1)
        rows, start, limit = ordered(rows, place.sort), (page - 1) * PAGE_ROWS, PAGE_ROWS
        pager = _pager(place, page, total)
    rows = rows.slice(start, limit)
    rows = rows.select([at for at, column in enumerate(rows.columns) if column.null_count < len(rows)])
    names, cells, links = rows.column_names, [], links or {}
    headings = [_sorting(name, place) if place else Link(heading(name)) for name in names]
    for values in rows_of(rows):
        row = dict(zip(names, values, strict=True))
        cells.append([Link(shown(row[n], n), links[n](row) if n in links else None) for n in names])
    numeric = [pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in rows.schema.types]
    extent = f"Rows {start + 1:,} to {start + len(cells):,} of {total:,}" if len(cells) < total else ""
    return Table(headings, numeric, cells, extent, pager)


def drawn(figure: Figure, empty: str) -> Figure | Empty:
    return figure if figure.data else Empty(empty)


@cache
def asset(name: str) -> str:
    if name == "plotly.js" and (spec := find_spec("plotly")) and spec.origin:
        return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    return files("mzlore.web.assets").joinpath(name).read_text("utf-8")


def _figure_json(figure: Figure) -> Markup:
    content = {"data": figure.data, "layout": {"colorway": PALETTE} | figure.layout, "link": figure.link}
    return Markup(json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mzlore.web", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "figure_json": _figure_json,
        "asset": asset,
    }
    return environment


def _paired(sections: Sequence[Section]) -> list[Section]:
    """A half-width section without a neighbour takes the whole width."""
    placed: list[Section] = []
    for half, neighbours in groupby(sections, lambda section: section.half):
        alike = list(neighbours)
        placed += [*alike[:-1], replace(alike[-1], half=half and len(alike) % 2 == 0)]
    return placed


def _has_figure(blocks: Sequence[Block]) -> bool:
    return any(
        _has_figure([*block.narrow, *block.wide]) if isinstance(block, Columns) else isinstance(block, Figure)
        for block in blocks
    )


def render(page: Page, notices: Sequence[str] = (), standalone: bool = False) -> str:
    """A `standalone` page holds its own scripts, and has no links or forms."""
    plots = any(_has_figure(section.blocks) for section in page.sections)
    template = _environment().get_template("page.html")
    return template.render(
        page=replace(page, sections=_paired(page.sections)),
        notices=notices,
        standalone=standalone,
        plots=plots,
    )


def write_page(page: Page, path: str | PathLike[str]) -> None:
    """Write one HTML file that needs nothing else."""
    if (path := Path(path)).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path.name}: end the name with .html")
    with user_file(path) as scratch:
        scratch.write_text(render(page, standalone=True), "utf-8")
