"""`--where`: AND, OR, NOT and brackets over rules, masses, substructures, sample facts and MassQL conditions."""

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn, TypeAlias

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import number_or_none
from mzlore.kb.rules.ms2analyzer import KINDS, Query
from mzlore.kb.rules.rule_files import mass_of
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.spectrum import Array

MAX_CHARS = 20_000
MAX_DEPTH = 50
MASSQL_KINDS = {"MS2PROD": "product", "MS2MZ": "product", "MS2PREC": "precursor", "MS2NL": "loss"}
MASSQL_TOLERANCE_DA = 0.1
_QUALIFIERS = {
    "INTENSITYPERCENT": ("min_fraction", 0.01),
    "INTENSITYTICPERCENT": ("min_share", 0.01),
    "INTENSITYVALUE": ("min_height", 1),
}
_OTHER_MASSQL = re.compile(
    r"MS1MZ|MS[12]DATA|RTM(IN|AX)|SCANM(IN|AX)|CHARGE|POLARITY|MOBILITY|FILTER|QUERY|X|ANY"
)
_PREAMBLE = re.compile(r"\s*QUERY\s+(?:scan(?:info|num)\(\s*MS2DATA\s*\)|MS2DATA)\s+WHERE\b", re.IGNORECASE)
_TOKEN = re.compile(r"""\s*("[^"]*"|'[^']*'|[():=<>]|[^\s():=<>"']+)""")


@dataclass(frozen=True, slots=True)
class Fact:
    """`kind` is named; in or only, where `text` is a species or organ; or has, where it is a substructure."""

    kind: str
    text: str = ""


@dataclass(frozen=True, slots=True)
class Operation:
    operator: str
    operands: tuple["Node", ...]


Node: TypeAlias = Query | Fact | Operation


class _Parser:
    def __init__(self, text: str, rules: Mapping[str, Query], template: Query) -> None:
        self.text = text
        self.rules = rules
        self.template = template
        self.depth = 0
        self.at = self.last = preamble.end() if (preamble := _PREAMBLE.match(text)) else 0

    def fail(self, problem: str, at: int | None = None) -> NoReturn:
        at = self.at if at is None else at
        at += len(self.text[at:]) - len(self.text[at:].lstrip())
        raise InputError(
            f"{problem} at character {at + 1}: {self.text[max(at - 40, 0) : at]}>>>{self.text[at : at + 40]}"
        )

    def peek(self) -> str:
        match = _TOKEN.match(self.text, self.at)
        if not match and self.text[self.at :].strip():
            self.fail("a quote is never closed")
        return match[1] if match else ""

    def take(self, *words: str) -> bool:
        if (token := self.peek()) and (not words or token.upper() in words):
            self.last = self.at
            self.at = self.text.index(token, self.at) + len(token)
            return True
        return False

    def word(self, what: str) -> str:
        if not (token := self.peek()) or token in "():=<>" or token.upper() in ("AND", "OR"):
            self.fail(f"expected {what}")
        self.take()
        return token.strip("\"'") if token[0] in "\"'" else token

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.fail(f'expected "{token}"')

    def chain(self, operator: str) -> Node:
        operands = [self.chain("AND") if operator == "OR" else self.unary()]
        while self.take(operator):
            operands.append(self.chain("AND") if operator == "OR" else self.unary())
        return operands[0] if len(operands) == 1 else Operation(operator, tuple(operands))

    def unary(self) -> Node:
        if (depth := self.depth) > MAX_DEPTH:
            self.fail(f"nested deeper than the limit of {MAX_DEPTH}")
        self.depth += 1
        if self.take("NOT", "NEVER"):
            node: Node = Operation("NOT", (self.unary(),))
        elif self.take("("):
            node = self.chain("OR")
            self.expect(")")
        else:
            node = self.atom()
        self.depth = depth
        return node

    def mass(self, kind: str) -> float:
        text = self.word("a mass or a formula")
        if text.lower() == "formula" and self.take("("):
            text = self.word("a formula")
            self.expect(")")
        try:
            return number_or_none(text) or mass_of(text, kind, 0)
        except InputError:
            self.fail(
                f'"{text}" is not a mass or a formula (MassQL variables and arithmetic are unsupported)',
                self.last,
            )

    def massql(self, keyword: str) -> Node:
        self.expect("=")
        kind = MASSQL_KINDS[keyword]
        several = self.take("(")
        masses = [self.mass(kind)]
        while several and self.take("OR"):
            masses.append(self.mass(kind))
        if several:
            self.expect(")")
        values = {}
        while self.take(":"):
            if (name := self.word("a qualifier").upper()) not in (
                *_QUALIFIERS,
                "TOLERANCEMZ",
                "TOLERANCEPPM",
            ):
                self.fail(f"the MassQL qualifier {name} is unsupported", self.last)
            if (
                not self.take("=", ">")
                or (value := number_or_none(self.word("a number"))) is None
                or value < 0
            ):
                self.fail(f"{name} takes = and a number; anything else is unsupported", self.last)
            values[name] = value
        floors = {
            _QUALIFIERS[name][0]: value * _QUALIFIERS[name][1]
            for name, value in values.items()
            if name in _QUALIFIERS
        }
        # In MassQL a ppm window is of the stated mass, even for a loss.
        widths = (
            mass * values["TOLERANCEPPM"] * 1e-6
            if "TOLERANCEPPM" in values
            else values.get("TOLERANCEMZ", MASSQL_TOLERANCE_DA)
            for mass in masses
        )
        return Operation(
            "OR",
            tuple(
                Query(f"{keyword}={mass:g}", kind, mass, Tolerance(da), 0, **floors)
                for mass, da in zip(masses, widths, strict=True)
            ),
        )

    def atom(self) -> Node:
        word = self.word("a rule, a mass or a fact")
        if (plain := word.casefold()) in self.rules:
            return self.rules[plain]
        if word.upper() in MASSQL_KINDS:
            return self.massql(word.upper())
        if plain in KINDS:
            bracketed = not self.take("=", ":") and self.take("(")
            mass = self.mass(plain)
            if bracketed:
                self.expect(")")
            return replace(self.template, name=f"{plain} {mass:g}", kind=plain, mass=mass)
        if plain in ("named", "unknown"):
            return Fact("named") if plain == "named" else Operation("NOT", (Fact("named"),))
        if plain == "has":
            return Fact("has", self.word("a group, or a SMARTS in quotes"))
        if plain in ("in", "only", "species", "organ"):
            self.take("IN", "=", ":")
            return Fact("only" if plain == "only" else "in", self.word("a species or an organ"))
        if _OTHER_MASSQL.fullmatch(word.upper()):
            self.fail(
                f"the MassQL term {word.upper()} is unsupported; only MS2PROD, MS2PREC and MS2NL are",
                self.last,
            )
        close = difflib.get_close_matches(plain, self.rules, 3)
        hint = (
            f"try {', '.join(close)}"
            if close
            else "write a mass as loss 162.053, and quote a name with spaces"
        )
        self.fail(f'no rule "{word}" ({hint})', self.last)


def parse(text: str, rules: Mapping[str, Query], template: Query) -> Node:
    """`rules` are keyed by case-folded name. `template` gives a bare mass its window and threshold."""
    if len(text) > MAX_CHARS:
        raise InputError(f"the expression is over the limit of {MAX_CHARS:,} characters")
    parser = _Parser(text, rules, template)
    node = parser.chain("OR")
    if rest := parser.peek():
        parser.fail(
            f"the MassQL term {rest} is unsupported"
            if _OTHER_MASSQL.fullmatch(rest)
            else "expected AND or OR"
        )
    return node


def queries_in(node: Node) -> list[Query]:
    if isinstance(node, Operation):
        return [query for operand in node.operands for query in queries_in(operand)]
    return [node] if isinstance(node, Query) else []


def substructures_in(node: Node) -> list[str]:
    if isinstance(node, Operation):
        return [text for operand in node.operands for text in substructures_in(operand)]
    return [node.text] if isinstance(node, Fact) and node.kind == "has" else []


def evaluate(node: Node, leaf: Callable[[Query | Fact], Array]) -> Array:
    """Three-valued: 1 is true, 0 false and 0.5 not testable, so that NOT never turns ignorance into a hit."""
    if not isinstance(node, Operation):
        return leaf(node)
    values = np.array([evaluate(operand, leaf) for operand in node.operands])
    return np.asarray(
        1 - values[0]
        if node.operator == "NOT"
        else values.min(axis=0)
        if node.operator == "AND"
        else values.max(axis=0)
    )
