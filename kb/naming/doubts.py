"""What keeps a feature's best hit from being its name: the wrong kind of ion, the wrong time, or a better peak."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.bins.verdicts import Verdicts
from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.formats.columns import with_columns
from mzlore.kb.lipids.proof import is_sum
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.hits import FAR_OFF
from mzlore.kb.naming.standard_hits import STANDARD
from mzlore.kb.studies.table import StudyTable

LEAST_PURITY = 0.7  # under this share of the isolation window, a spectrum is marked as mixed
HOPELESS, CLOSE_SCORE = 0.05, 0.9
MOST_ODDS = 100
HEIGHT_POWER = 0.5  # of two peaks that fit one record, the larger is more often the known compound
# M+NH4 beside M+H is just as well M+H beside a loss of ammonia, so a spectrum may overrule that label.
_OPEN_LABELS = ("[M+NH4]+",)


@dataclass(slots=True)
class _Hit:
    row: int
    name: str | None
    inchikey: str | None
    smiles: str | None
    adduct: str | None
    evidence: str
    score: float
    probability: float | None
    doubt: str | None
    is_candidate: bool = False

    def note(self, doubt: str) -> None:
        self.doubt = f"{self.doubt}; {doubt}" if self.doubt else doubt

    def demote(self, doubt: str) -> None:
        self.note(doubt)
        self.is_candidate = True

    def as_isomer(self) -> None:
        self.name, self.inchikey, self.smiles, self.evidence = f"isomer of {self.name}", None, None, "isomer"


def _misfit(hit: _Hit, ions: Verdicts) -> str | None:
    """Why the feature cannot be the record's ion, if it cannot."""
    adduct, label = adduct_or_none(hit.adduct), ions.form[hit.row]
    if ions.isotope[hit.row]:
        return "it is an isotope peak"
    if adduct and ions.charge[hit.row] and ions.charge[hit.row] != abs(adduct.charge):
        return f"its charge is {ions.charge[hit.row]}"
    follows = ions.lead[hit.row] != hit.row
    if follows and label and label not in _OPEN_LABELS and (not adduct or adduct_or_none(label) != adduct):
        return f"it is an ion of feature {ions.lead[hit.row] + 1} ({label})"
    return None


def _compound(hit: _Hit, method: Method) -> str:
    """Retention tells stereoisomers apart, and in GC each derivative has its own record and peak."""
    by_name = (
        method.kind == "gc" or "retention" in hit.evidence or hit.evidence == STANDARD or not hit.inchikey
    )
    return (hit.name or "").casefold() if by_name else (hit.inchikey or "")[:SKELETON_CHARS]


def _one_peak_each(hits: Sequence[_Hit], table: StudyTable, method: Method) -> None:
    """Of the peaks that fit one compound, the likeliest keeps the name, with its ions. All share its probability."""
    height, rt_s = np.fmax.reduce(table.height, axis=1, initial=1.0), table.column("rt_s")
    reach_s = np.fmax(table.column("fwhm_s"), method.alignment.rt_tolerance_s) / 2 * (method.kind == "lc")
    by_compound = defaultdict(list)
    for hit in hits:
        by_compound[_compound(hit, method)].append(hit)

    def odds(hit: _Hit) -> float:
        return min((hit.probability or 0) / max(1 - (hit.probability or 0), 1e-9), MOST_ODDS)

    for rivals in (rivals for rivals in by_compound.values() if len(rivals) > 1):
        tallest = max(height[hit.row] for hit in rivals)
        weight = {hit.row: odds(hit) * float(height[hit.row] / tallest) ** HEIGHT_POWER for hit in rivals}
        best = max(rivals, key=lambda hit: (weight[hit.row], hit.score))
        others = [
            hit
            for hit in rivals
            if hit is not best and not abs(rt_s[hit.row] - rt_s[best.row]) < reach_s[best.row]
        ]
        rival = max((weight[hit.row] for hit in others), default=0)
        for hit in rivals:
            if hit.probability and rival:
                hit.probability *= (rival if hit in others else weight[best.row]) / (weight[best.row] + rival)
        for hit in others:
            hit.as_isomer()
            hit.note(f"feature {best.row + 1} fits better")


def _is_hopeless(hit: _Hit, method: Method) -> bool:
    """A close EI spectrum still shows the class, as among sugars. In MS/MS, one or two peaks score as high."""
    shows_class = method.kind == "gc" and hit.score >= CLOSE_SCORE
    return hit.probability is not None and hit.probability < HOPELESS and not shows_class


def with_doubts(
    best: pa.Table, table: StudyTable, ions: Verdicts, method: Method, max_error: float | None
) -> pa.Table:
    """`best` has each feature's best hit. With `max_error`, the names that stay have that expected share of errors."""
    columns = ("name", "inchikey", "smiles", "adduct", "evidence", "score", "probability", "doubt")
    hits = [_Hit(row["feature"] - 1, *(row[name] for name in columns)) for row in best.to_pylist()]
    purity = table.column("precursor_purity")
    for hit in hits:
        if misfit := method.kind == "lc" and _misfit(hit, ions):
            hit.demote(misfit)
        if hit.evidence == "mass":
            hit.demote("only the mass fits")
        elif FAR_OFF in (hit.doubt or ""):
            hit.as_isomer()
        elif _is_hopeless(hit, method):
            hit.demote("almost surely wrong")
        if ("spectrum" in hit.evidence or hit.evidence == STANDARD) and purity[hit.row] < LEAST_PURITY:
            hit.note(f"mixed spectrum: other ions were {1 - purity[hit.row]:.0%} of the isolation window")
    naming = [hit for hit in hits if not hit.is_candidate and hit.evidence != "isomer"]
    _one_peak_each([hit for hit in naming if not is_sum(hit.name)], table, method)
    if max_error is not None:
        _keep_within([hit for hit in naming if hit.evidence != "isomer"], max_error)
    return with_columns(
        best, **{name: [getattr(hit, name) for hit in hits] for name in (*columns, "is_candidate")}
    )


def _keep_within(hits: Sequence[_Hit], max_error: float) -> None:
    ordered = sorted(hits, key=lambda hit: -(hit.probability or 0))
    error = np.cumsum([1 - (hit.probability or 0) for hit in ordered]) / np.arange(1, len(ordered) + 1)
    for hit, expected in zip(ordered, error.tolist(), strict=True):
        if expected > max_error:
            hit.demote(f"beyond an expected error of {max_error:g}")
