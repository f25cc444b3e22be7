"""BinBase result sheets and MS-DIAL alignment exports. Both put sample facts in rows above the header."""

import re
from itertools import pairwise

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.study_table import NOT_LOOKED_FOR, SourceTable
from mzlore.kb.formats.tables import MISSING, Grid, Sheet, find_sheet, name_columns, uses_decimal_comma
from mzlore.kb.formats.text import number_or_none, plain_key

BINBASE_COLUMNS = {
    "name": (
        "binbasename",
        "compoundname",
        "metabolitename",
        "compound",
        "metabolite",
        "annotation",
        "label",
    ),
    "ri": ("retindex", "retentionindex", "fiehnri", "retidx"),
    "mz": ("quantmz", "quantmass", "quantion", "quantifiermass", "uniquemass"),
    "id": ("bbid", "binbaseid", "binid", "dbid", "databaseid", "identifier"),
    "spectrum": ("massspec", "massspectrum", "massspectra", "spectra", "eispectrum", "fullspectrum"),
    "inchikey": ("inchi", "inchikeyid"),
    "rt_min": ("rettime", "retentiontime", "rt"),
}
MSDIAL_COLUMNS = {
    "id": ("alignmentid",),
    "rt_min": ("averagertmin",),
    "ri": ("averageri",),
    "mz": ("averagemz", "quantmass"),
    "name": ("metabolitename",),
    "adduct": ("adducttype", "adductionname"),
    "inchikey": (),
    "isotope": ("isotopetrackingweightnumber",),
    "snr": ("snaverage",),
    "spectrum": ("msmsspectrum", "eispectrum"),
}
SIGNS = (
    "binbasename",
    "retindex",
    "retentionindex",
    "quantmz",
    "massspec",
    "bbid",
    "binbaseid",
    "alignmentid",
)
_FILE_ROWS = ("fileid", "chromatogram", "filename", "file", "samplename", "sample", "sampleid", "label")
_LINKS = re.compile(r"kegg|pubchem|smiles|hmdb|^cas|^cid|chebi|formula|index$")
_INCHIKEY = re.compile(r"[A-Z]{14}-[A-Z]{10}-[A-Z]")


def _heights_between(sheet: Sheet, start: int, stop: int) -> dict[int, dict[str, str]]:
    """The columns that hold heights, and the facts above each. Labels of facts stand left of the first."""
    grid, header = sheet.grid, sheet.grid[sheet.header_row]
    above = [row for row in grid[: sheet.header_row] if any(row[start:stop]) and sum(map(bool, row)) > 1]
    label_at = max((next(at for at, cell in enumerate(row) if cell) for row in above), default=-1)
    body, found = [row for row in grid[sheet.header_row + 1 :] if any(row)], {}
    for at in range(max(start, label_at + 1), stop):
        own = {row[label_at]: row[at] for row in above if at < len(row) and row[label_at] and row[at]}
        cells = [row[at] for row in body[:200] if at < len(row) and row[at].casefold() not in MISSING]
        numeric = sum(number_or_none(cell) is not None for cell in cells) >= 0.8 * len(cells)
        title = header[at] if at < len(header) else ""
        if (
            numeric
            and (own or (title and not above))
            and not {"average", "stdev"} & {v.casefold() for v in own.values()}
        ):
            found[at] = own | ({"": title} if title else {})
    return found


def _sample_columns(
    sheet: Sheet, known: dict[str, tuple[str, ...]]
) -> tuple[list[int], list[dict[str, str]]]:
    """Heights follow the descriptive columns, or else stand in one block among them with facts above."""
    grid, header = sheet.grid, sheet.grid[sheet.header_row]
    # A title that repeats the first row's cell is a sample's name, even if it is like "case 1".
    repeated = {at for at, cell in enumerate(grid[0]) if sheet.header_row and header[at : at + 1] == [cell]}
    described = [
        at
        for at, column in enumerate(sheet.columns)
        if column in known or (_LINKS.search(plain_key(header[at])) and at not in repeated)
    ]
    found = _heights_between(sheet, described[-1] + 1, max(map(len, grid[: sheet.header_row + 1])))
    if not found:  # without facts, a block of numbers among the descriptions could be scores
        blocks = (_heights_between(sheet, left + 1, right) for left, right in pairwise(described))
        with_facts = (own for own in blocks if any(label for facts in own.values() for label in facts))
        found = max(with_facts, key=len, default={})
    if not found:
        raise InputError(
            f"{sheet.name}: no sample columns: there are no heights right of the header's descriptive columns"
        )
    return list(found), list(found.values())


def _samples(facts: list[dict[str, str]], titled: bool) -> list[tuple[str, dict[str, str]]]:
    samples = []
    for number, own in enumerate(facts, 1):
        by_key = {plain_key(key): key for key in own}
        key = next(
            (
                by_key[key]
                for key in (("", *_FILE_ROWS) if titled else (*_FILE_ROWS[:4], "", *_FILE_ROWS))
                if key in by_key
            ),
            None,
        )
        name = f"sample {number}" if key is None else own.pop(key)
        if own.get("") == name:
            del own[""]
        samples.append((name, {label or "column": text for label, text in own.items()}))
    return samples


def _rows(
    table: SourceTable, sheet: Sheet, columns: list[int]
) -> list[tuple[str, dict[str, str], list[str]]]:
    table.decimal_comma = uses_decimal_comma(sheet.grid[sheet.header_row + 1 :])
    rows = [
        (
            f"{sheet.name}:{line}",
            dict(zip(sheet.columns, row, strict=False)),
            [row[at] if at < len(row) else "" for at in columns],
        )
        for line, row in enumerate(sheet.grid[sheet.header_row + 1 :], sheet.header_row + 2)
        if sum(map(bool, row)) > 1 and row != sheet.grid[sheet.header_row]  # a lone cell is a footnote
    ]
    if not rows:
        raise InputError(f"{sheet.name}: has a header and no rows")
    return rows


def _identity(cells: dict[str, str]) -> dict[str, str | None]:
    inchikey = _INCHIKEY.search(cells.get("inchikey", "").upper())
    return {
        "source_name": cells.get("name"),
        "source_id": cells.get("id"),
        "source_inchikey": inchikey and inchikey[0],
    }


def read_binbase(name: str, grids: list[Grid]) -> SourceTable:
    sheet = find_sheet(name, grids, BINBASE_COLUMNS, [("name",), ("ri",), ("spectrum",)])
    columns, facts = _sample_columns(sheet, BINBASE_COLUMNS)
    table = SourceTable("BinBase", "binbase", _samples(facts, titled=False))
    for place, cells, heights in _rows(table, sheet, columns):
        feature: dict[str, object] = {**_identity(cells), "polarity": "positive"}
        if not feature["source_id"] and cells.get("name", "").isdecimal():  # unknowns are named by their ID
            feature["source_id"] = cells["name"]
        spectrum = cells.get("spectrum", "")
        for column in ("ri", "mz"):  # LC rows that are mixed in have no spectrum, and may have anything here
            text = cells.get(column, "")
            feature[column] = (
                table.position(text, place, column) if spectrum or number_or_none(text) else None
            )
        table.add(place, feature, heights, spectrum, NOT_LOOKED_FOR)
    return table


def read_msdial(name: str, grids: list[Grid]) -> SourceTable:
    sheet = find_sheet(name, grids, MSDIAL_COLUMNS, [("id",), ("rt_min",), ("mz",)])
    columns, facts = _sample_columns(sheet, MSDIAL_COLUMNS)
    is_gc = "eispectrum" in map(plain_key, sheet.grid[sheet.header_row])
    table = SourceTable("MS-DIAL", "gc" if is_gc else "lc", _samples(facts, titled=True))
    for place, cells, heights in _rows(table, sheet, columns):
        adduct = adduct_or_none(cells.get("adduct"))
        feature = {
            column: table.position(cells.get(column, ""), place, column) for column in ("mz", "ri", "snr")
        }
        ion = (
            {"adduct": adduct.name, "charge": adduct.charge, "polarity": POLARITY_NAMES[adduct.polarity]}
            if adduct
            else {}
        )
        placed = {
            "rt_s": table.position(cells.get("rt_min", ""), place, "the time", 60),
            "isotope": int(max(number_or_none(cells.get("isotope", "")) or 0, 0)),
        }
        table.add(place, {**_identity(cells), **feature, **ion, **placed}, heights, cells.get("spectrum", ""))
    return table


def canonical_facts(facts: dict[str, str], aliases: dict[str, tuple[str, ...]]) -> dict[str, str]:
    """Facts under the names that a sample sheet's columns would get."""
    return dict(zip(name_columns(list(facts), aliases), facts.values(), strict=True))
