"""Rule sets as tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TypedDict

import pyarrow as pa

from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import pattern
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, POLARITY_SIGNS, TEXT
from mzlore.kb.formats.tables import Row, read_table
from mzlore.kb.formats.text import plain_key
from mzlore.kb.rules.ms2analyzer import KINDS, Query

RULE_SCHEMA = pa.schema(
    {"id": INT, "name": TEXT, "kind": TEXT, "mass": FLOAT}
    | dict.fromkeys(("formula", "polarity", "substructure", "smarts", "source"), TEXT)
)
DEFAULT = "default"
MAX_RULES = 100_000
MASS_AGREEMENT_DA = 0.01
_ALIASES = {
    "name": ("rule",),
    "kind": ("type",),
    "mass": ("mz", "massda"),
    "formula": (),
    "polarity": ("polarities", "ionmode"),
}
_ALIASES |= {"substructure": (), "smarts": (), "source": ("reference",)}
_KINDS = {kind: kind for kind in KINDS} | {
    "neutralloss": "loss",
    "nl": "loss",
    "fragment": "product",
    "production": "product",
    "precursorion": "precursor",
    "mzdifference": "difference",
}


class Rule(TypedDict):
    """A row of `RULE_SCHEMA`, less its `id`."""

    name: str
    kind: str
    mass: float
    formula: str | None
    polarity: str
    substructure: str | None
    smarts: str | None
    source: str | None


def _polarity(text: str) -> str:
    words = set(re.findall(r"[a-z]+|[+\u00b1-]", text.lower().replace("\u2212", "-"))) - {"and", "or"}
    positive = words & {"+", "p", "pos", "positive"}
    negative = words & {"-", "n", "neg", "negative"}
    if words - positive - negative - {"both", "any", "all", "\u00b1"} or (text and not words):
        raise InputError(f'"{text}" is not a polarity; write positive, negative or both')
    return "both" if bool(positive) == bool(negative) else "positive" if positive else "negative"


def mass_of(formula: str, kind: str, polarity: int) -> float:
    """A neutral mass for a loss or difference. An ion's formula holds all its atoms, and has one charge."""
    sign = polarity or {"+": 1, "-": -1}.get(formula[-1], 0)
    return round(
        Formula.parse(formula).mass - (sign * ELECTRON_DA if kind in ("product", "precursor") else 0), 6
    )


def _rule(row: Row, check_smarts: bool) -> Rule:
    if not (name := row.text("name")):
        raise InputError("the rule has no name")
    stated_kind = row.text("kind") or ""
    if (kind := _KINDS.get(plain_key(stated_kind))) is None:
        raise InputError(f'"{stated_kind}" is not a kind; write {", ".join(KINDS)}')
    polarity = _polarity(row.text("polarity") or "")
    mass = row.number("mass")
    if formula := row.text("formula"):
        exact = mass_of(formula, kind, POLARITY_SIGNS.get(polarity, 0))
        if mass is not None and abs(mass - exact) > MASS_AGREEMENT_DA:
            raise InputError(f"{formula} weighs {exact:.4f}, not {mass}")
        mass = exact
    if mass is None or mass <= 0:
        raise InputError("the rule needs a formula, or a mass above zero")
    if (smarts := row.text("smarts")) and check_smarts:
        pattern(smarts)
    return Rule(
        name=" ".join(name.split()),  # a cell's line break could not be typed in a query
        kind=kind,
        mass=mass,
        formula=formula,
        polarity=polarity,
        substructure=row.text("substructure"),
        smarts=smarts,
        source=row.text("source"),
    )


def queries_of(rules: Sequence[Rule], template: Query) -> list[Query]:
    """A query for each rule, with the tolerance and least intensity of `template`."""
    return [
        replace(
            template,
            name=rule["name"],
            kind=rule["kind"],
            mass=rule["mass"],
            polarity=POLARITY_SIGNS.get(rule["polarity"], 0),
        )
        for rule in rules
    ]


def read_rules(path: Path, check_smarts: bool = True) -> list[Rule]:
    """Every rule of a file, or an error that lists the bad rows."""
    rules: dict[str, Rule] = {}
    problems = []
    if len(rows := read_table(path, _ALIASES, [("name",), ("kind",), ("mass", "formula")])) > MAX_RULES:
        raise InputError(f"{path.name}: over the limit of {MAX_RULES:,} rules")
    for row in rows:
        try:
            rule = _rule(row, check_smarts)
            if rules.setdefault(rule["name"].casefold(), rule) != rule:
                raise InputError(f'the name "{rule["name"]}" is used twice')
        except InputError as error:
            problems.append(f"{row.place}: {str(error).removeprefix(f'{row.place}: ')}")
    if problems:
        more = f"; and {len(problems) - 20} more" if len(problems) > 20 else ""
        raise InputError(f"{'; '.join(problems[:20])}{more}. Nothing was imported")
    return list(rules.values())


@cache
def default_rules() -> pa.Table:
    """Their patterns are checked by the tests, so that a scan need not import RDKit."""
    rules = read_rules(Path(str(files("mzlore.libraries").joinpath("rules.tsv"))), check_smarts=False)
    return pa.Table.from_pylist([{**rule, "id": number} for number, rule in enumerate(rules, 1)], RULE_SCHEMA)
