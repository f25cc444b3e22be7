"""One target for each parser. A target reads a file, and may raise only a `MzloreError`.

Each imports its parser when it runs, so that the fuzzer instruments nothing else.
"""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fuzz import seeds

Seeds = Sequence[str | bytes] | Callable[[], Sequence[str | bytes]]
Parser = Callable[[Path], object]


@dataclass(frozen=True, slots=True)
class Target:
    parse: Parser
    file_name: str
    made_from: Seeds

    def seeds(self) -> list[bytes]:
        made = self.made_from() if callable(self.made_from) else self.made_from
        return [seed.encode() if isinstance(seed, str) else seed for seed in made]

    def run(self, data: bytes, folder: Path) -> object:
        path = folder / self.file_name
        path.write_bytes(data)
        return self.parse(path)


TARGETS: dict[str, Target] = {}


def target(name: str, suffix: str, made_from: Seeds) -> Callable[[Parser], Parser]:
    def register(parse: Parser) -> Parser:
        TARGETS[name] = Target(parse, f"input{suffix}", made_from)
        return parse

    return register


def _text(path: Path) -> str:
    return path.read_bytes().decode(errors="replace")


@cache
def _store(folder: Path):
    from mzlore.kb.store import Store

    return Store(folder / "store")


@target("sirius", ".ms", seeds.SIRIUS)
@target("mzspeclib", ".mzSpecLib.txt", seeds.MZSPECLIB)
@target("json", ".json", seeds.JSON)
@target("massbank", ".txt", seeds.MASSBANK)
@target("mgf", ".mgf", seeds.MGF)
@target("msp", ".msp", seeds.MSP)
def spectra(path: Path) -> object:
    from mzlore.kb.formats.spectrum_files import read_spectra

    return read_spectra(path).records


@target("formula", ".txt", seeds.FORMULAS)
def formula(path: Path) -> object:
    from mzlore.kb.chem.formula import Formula

    parsed = Formula.parse(_text(path))
    parsed.isotope_pattern()
    return parsed.mass


@target("adduct", ".txt", seeds.ADDUCTS)
def adduct(path: Path) -> object:
    from mzlore.kb.chem.adducts import Adduct, adduct_or_none

    parsed = Adduct.parse(_text(path))
    assert adduct_or_none(parsed.name) == parsed, "the stored name must read back as the same ion"
    return parsed.mz(100)


@target("where", ".txt", seeds.EXPRESSIONS)
def where(path: Path) -> object:
    from mzlore.kb.rules.expressions import parse, queries_in
    from mzlore.kb.rules.ms2analyzer import Query

    rules = {
        name: Query(name, "loss", mass) for name, mass in (("water", 18.0106), ("hydrogen-cyanide", 27.0109))
    }
    return queries_in(parse(_text(path), rules, Query("", "loss", 0.0)))


@target("rules", ".tsv", seeds.RULES)
def rules(path: Path) -> object:
    from mzlore.kb.rules.rule_files import read_rules

    return read_rules(path)


@target("method", ".toml", seeds.methods)
def method(path: Path) -> object:
    return _store(path.parent).methods.get(path).run_parameters()


@target("samples", ".csv", seeds.SAMPLE_SHEETS)
def samples(path: Path) -> object:
    from mzlore.kb.studies.sample_sheets import describe_samples

    return describe_samples([("a", {}), ("b", {})], path)


@target("workbook", ".xlsx", seeds.workbook)
def workbook(path: Path) -> object:
    from mzlore.kb.formats.grids import read_cells

    changed = dict(zip(seeds.WORKBOOK_PARTS, path.read_bytes().split(b"\f"), strict=False))
    with zipfile.ZipFile(path, "w") as packed:
        for name, content in (seeds.workbook_parts() | changed).items():
            packed.writestr(name, content)
    return read_cells(path)


@target("edits", ".csv", seeds.EDIT_SHEETS)
def edits(path: Path) -> object:
    from mzlore.kb.formats.record import Record
    from mzlore.kb.library.edit_sheets import read_edit_sheet
    from mzlore.kb.library.editing import finished, set_field

    record = Record(1)
    for row in read_edit_sheet(path):
        for key, text in row.cells.items():
            set_field(record, key, text)
    return finished([record])


@target("mztab", ".mztab", seeds.MZTAB)
@target("features", ".csv", seeds.FEATURE_TABLES)
def features(path: Path) -> object:
    from mzlore.pipeline.importing import preview_import

    return preview_import(_store(path.parent), path)


@target("andi", ".cdf", seeds.andi)
@target("mzxml", ".mzXML", seeds.mzxml)
@target("mzml", ".mzML", seeds.mzml)
def run(path: Path) -> object:
    from mzlore.pipeline.readers.detection import read_run

    return read_run(path).native_id


@target("library-table", ".csv", seeds.LIBRARY_TABLES)
def library_table(path: Path) -> object:
    from mzlore.kb.formats.library_tables.meanings import TableOptions
    from mzlore.kb.library.sources import read_library

    return read_library([path], TableOptions(), strict=False)
