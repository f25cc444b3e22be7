"""The kinds of problem that a library can have, and what is found of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

PROBLEMS = (
    "bad-structure",
    "bad-formula",
    "bad-adduct",
    "salt",
    "formula-mismatch",
    "inchikey-mismatch",
    "polarity-mismatch",
    "missing-adduct",
    "wrong-adduct",
    "neutral-precursor",
    "precursor-mismatch",
    "empty",
    "noisy",
    "heavy-fragments",
    "duplicate",
    "conflict",
    "deprecated",
    "unexplained",
    "other-compound",
    "retention-outlier",
)
# Retired only when asked for by name.
ON_REQUEST = ("conflict", "noisy", "deprecated", "unexplained", "other-compound", "retention-outlier")
RETIRE = "retire"
HIGHEST_MZ = "remove peaks above"

Repair = Mapping[str, str | float | None]


@dataclass(frozen=True, slots=True)
class Finding:
    """`repair` maps a column to its new value, or is one of `RETIRE` and `HIGHEST_MZ`."""

    id: int
    problem: str
    detail: str
    repair: Repair = field(default_factory=dict)
