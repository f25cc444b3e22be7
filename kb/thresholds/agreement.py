"""From two libraries' names for the same spectra, or a table of verdicts, to each library's balance point."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.thresholds.estimate import Estimate
from mzlore.kb.thresholds.retention_balance import balance_point, verdict

VERDICTS = ("agree", "disagree", "partly", "unreadable")
_SPELLINGS = dict.fromkeys(("1", "true", "yes", "y", "t", "agree"), "agree")
_SPELLINGS |= dict.fromkeys(("0", "false", "no", "n", "f", "disagree"), "disagree")
_SPELLINGS |= dict.fromkeys(("partly", "partial"), "partly")
_NUMBERS = dict.fromkeys(("threshold", "retention_difference", "low", "high", "unsmoothed_threshold"), FLOAT)


class Judged(NamedTuple):
    """A hit's score, and one of `VERDICTS`."""

    score: float
    verdict: str


def read_verdicts(path: Path) -> dict[str, list[Judged]]:
    """By library, from a table with `score` and `agrees`. Without a `library` column, the file stands for one."""
    aliases = {"score": (), "agrees": ("agree", "agreement"), "library": ()}
    by_library: dict[str, list[Judged]] = {}
    for row in read_table(path, aliases, [("score",), ("agrees",)]):
        said = _SPELLINGS.get((row.text("agrees") or "").casefold())
        if said is None or (score := row.number("score")) is None:
            raise InputError(f"{row.place}: a row needs a score, and agrees as true or false")
        by_library.setdefault(row.text("library") or path.stem, []).append(Judged(score, said))
    return by_library


def compare_hits(best_hits: Mapping[str, pa.Table], definition: str = "compound") -> dict[str, list[Judged]]:
    """For each of two libraries, its best hit of each query that both have a hit for."""
    by_query = {
        library: {hit["query"]: hit for hit in hits.to_pylist()} for library, hits in best_hits.items()
    }
    first, second = by_query.values()
    verdicts = {
        query: verdict(hit, second[query], definition) for query, hit in first.items() if query in second
    }
    if unread := sum(said == "unreadable" for said in verdicts.values()):
        lacking = "a name or adduct" if definition == "maven2" else "a name"
        log.warning(f"{unread} pairs have {lacking} that cannot be read, and are left out")
    return {
        library: [Judged(hits[query]["score"], said) for query, said in verdicts.items()]
        for library, hits in by_query.items()
    }


def balance_points(by_library: Mapping[str, Sequence[Judged]]) -> Estimate:
    """A row for each library. The evidence is their curves."""
    rows = []
    curves = []
    for library, hits in by_library.items():
        agreeing = np.array([hit.score for hit in hits if hit.verdict == "agree"])
        disagreeing = np.array([hit.score for hit in hits if hit.verdict == "disagree"])
        balance = balance_point(agreeing, disagreeing)
        counts = Counter(hit.verdict for hit in hits)
        rows.append({"library": library} | asdict(balance) | {said: counts[said] for said in VERDICTS})
        curves += [
            {"library": library, "score": score, "retention_difference": measured, "smoothed": smoothed}
            for score, measured, smoothed in zip(*balance.curve, strict=True)
        ]
    return Estimate(
        table_of(rows, library=TEXT, **_NUMBERS, **dict.fromkeys(VERDICTS, INT), note=TEXT),
        table_of(curves, library=TEXT, score=FLOAT, retention_difference=FLOAT, smoothed=FLOAT),
    )
