"""The answers of the search box."""

import pyarrow as pa

from mzlore.kb.errors import MzloreError
from mzlore.kb.formats.pasted import is_spectrum
from mzlore.kb.search.lookup import MZ_TOLERANCE_DA, Found, Readings
from mzlore.kb.store import Store
from mzlore.web.pages.libraries import record_links
from mzlore.web.pages.search import search_page
from mzlore.web.parts.layout import (
    Drawing,
    Drawings,
    Link,
    Linker,
    Links,
    Page,
    Place,
    Section,
    bin_link,
    table,
    url,
)
from mzlore.web.parts.questions import Search, every_bin

FOUND_ROWS, TITLE_CHARS = 10, 80
_SHOWN = ["bin", "name", "matched", "mz", "rt_s", "ri", "ion", "polarity", "method", "studies"]
_SHOWN += ["confidence", "probability", "background"]
_BIN_LINKS: dict[str, Linker] = {"bin": bin_link, "name": bin_link}
_ADVICE = (
    "No bin matches. The box takes a bin's number, a BinBase ID, part of a name, an InChIKey, a formula, a SMILES, "
    f"an m/z within {MZ_TOLERANCE_DA}, or a pasted spectrum."
)


def _shown(bins: pa.Table) -> pa.Table:
    return bins.select([name for name in _SHOWN if name in bins.column_names])


def _structure(asked: Readings) -> list[Section]:
    if not asked.smiles:
        return []
    drawing = Drawing(asked.smiles, str(asked.formula or ""), asked.skeleton or "")
    note = "A structure matches whatever its stereochemistry."
    return [Section("Read as a structure", [Drawings([drawing])], note)]


def _rows(found: Found) -> list[Section]:
    links: dict[str, Linker] = _BIN_LINKS | {
        "study": lambda row: url("/study", name=row["study"]),
        "feature": lambda row: url("/study/feature", name=row["study"], feature=row["feature"]),
    }
    rows = table(found.rows, "", links, limit=5 * FOUND_ROWS)
    return [Section("Rows of imported tables with this ID", [rows])] * bool(len(found.rows))


def _libraries(found: Found, text: str) -> list[Section]:
    """The library's own filter takes less than the box, so without a link to it more rows are listed."""
    asked, sections = found.readings, []
    by_structure = asked.formula and not asked.skeleton
    for name, records in found.records.items():
        rows = table(records, "", record_links(name), limit=FOUND_ROWS * (10 if by_structure else 1))
        more = [Links([Link("All of them", url("/library", name=name, q=asked.skeleton or text))])]
        sections.append(
            Section(f"Library {name}", [rows, *more * (len(records) > FOUND_ROWS and not by_structure)])
        )
    return sections


def matches(store: Store, text: str | None, place: Place) -> Page | tuple[Page, MzloreError | None]:
    if not text or not text.strip():
        rows = table(_shown(every_bin(store)), "There is none yet.", _BIN_LINKS, place)
        return Page("All bins", [Section("", [rows])])
    if is_spectrum(text):
        return search_page(store, Search.model_validate({"peaks": text}))
    found = store.bins.find(text)
    note = f"{found.more_bins:,} more match; be more exact." * bool(found.more_bins)
    if found.readings.formula and not found.readings.smiles:
        note += " A named bin matches a formula only if it has a SMILES, or a library gives its formula."
    bins = [Section("Bins", [table(_shown(found.bins), _ADVICE, _BIN_LINKS, place)], note)]
    sections = [*bins * bool(len(found.bins) or not len(found.rows)), *_rows(found), *_libraries(found, text)]
    title = text if len(text) <= TITLE_CHARS else text[:TITLE_CHARS] + "…"
    return Page(f"Matches for “{title}”", [*sections, *_structure(found.readings)])
