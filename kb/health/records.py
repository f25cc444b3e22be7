"""What a check says, and the whole result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from mzlore.kb.formats.columns import TEXT, table_of
from mzlore.kb.spectra.spectrum import Array

Verdict = Literal["look", "fine", "not checked"]
NAMED_RUNS = 4


@dataclass(frozen=True, slots=True)
class Check:
    """One statement in words. `samples` are the runs that it finds fault with."""

    topic: str
    verdict: Verdict
    text: str
    samples: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, eq=False)
class Chromatogram:
    sample: str
    polarity: int
    rt_s: Array
    intensity: Array


@dataclass(frozen=True, slots=True, eq=False)
class Health:
    """`checks` begin with what looks wrong. `runs` has a row for each sample, with its measures and PCA scores."""

    study: str
    checks: tuple[Check, ...]
    runs: pa.Table
    chromatograms: tuple[Chromatogram, ...]
    qc_variation: pa.Table
    explained: tuple[float, ...]  # the share of variance in each principal component
    background: pa.Table
    joining: pa.Table

    @property
    def problems(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.verdict == "look")

    def table(self) -> pa.Table:
        """The checks as rows."""
        rows = [
            {"verdict": check.verdict, "topic": check.topic, "text": check.text, "samples": [*check.samples]}
            for check in self.checks
        ]
        return table_of(rows, verdict=TEXT, topic=TEXT, text=TEXT, samples=pa.list_(TEXT))


def listed(items: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = len(items) - NAMED_RUNS
    return ", ".join(items[:NAMED_RUNS]) + f" and {more} more" * (more > 0)


def fault(topic: str, problem: str, notes: dict[str, str], advice: str) -> list[Check]:
    """One check for all the runs that share a fault. `notes` has a few words for each, by its name."""
    runs = listed([f"{name} ({note})" if note else name for name, note in notes.items()])
    return [Check(topic, "look", f"{problem}: {runs}. {advice}", tuple(notes))] if notes else []
