"""Rank one spectrum's formulas, and the structures that have them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from mzlore.kb.chem.derivatives import underivatised
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import SKELETON_CHARS, molecule, pattern, with_amides
from mzlore.kb.elucidation.bonds import MAX_ATOMS, Graph
from mzlore.kb.elucidation.candidates import Candidate, Database
from mzlore.kb.elucidation.cleavage import MAX_FRAGMENTS
from mzlore.kb.elucidation.formulas import Evidence, likely_formulas, score_formulas
from mzlore.kb.elucidation.fragmenter import Explained, explain_peaks
from mzlore.kb.elucidation.hydrogen_rules import explain_by_rules
from mzlore.kb.elucidation.queries import rounding_da
from mzlore.kb.errors import log
from mzlore.kb.formats.tables import shipped_rows
from mzlore.kb.rules.rule_files import Rule
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.substructures.expected import Expectations

FRAGMENTERS = {"fitted": explain_peaks, "ms-finder": explain_by_rules}
# Weights beside a formula score, whose parts add up to about 4.5.
PRESENCE = 2.0
FRAGMENTER = 3.0
RULES = 0.15
SOURCES = 0.3
LIBRARY = 2.0
PER_STEP = 0.3
MIDDLING_FRAGMENTS = 0.25  # the fragment score that a formula with no structure is credited with
# With no structure in the precursor's window, this many windows are searched, at a doubt that grows with each.
WIDER_WINDOWS = 3
WIDER_DOUBT = 1.5
DOUBT_PER_WINDOW = 0.4
ROUNDED_DOUBT = 1.0  # all that a formula's mass can score, since a rounded precursor says little for it
UNVALIDATED_PRECISION = 0.5  # of a rule that no library has tested


@cache
def _ei_ions() -> list[tuple[float, str, Any]]:
    return [
        (Formula.parse(row["formula"]).mass - ELECTRON_DA, row["meaning"], pattern(row["smarts"]))
        for row in shipped_rows("ei_ions.tsv")
    ]


_pattern = lru_cache(maxsize=4096)(pattern)


@lru_cache(maxsize=4096)
def _prepared(smiles: str) -> tuple[Any, Graph | None]:
    mol = with_amides(molecule(smiles))
    if (graph := Graph.of(mol)) is None:
        log.warning(
            f"{smiles[:40]}... is over the limit of {MAX_ATOMS} heavy atoms, not counting those at its ends, "
            "and is ranked by its formula alone"
        )
    return mol, graph


@dataclass(frozen=True, slots=True)
class _Fragmented:
    """`named` has the peaks that are explained other than by cleavage."""

    mol: Any
    graph: Graph | None
    peaks: Explained
    named: dict[int, str]


@dataclass(frozen=True, slots=True)
class Reading:
    """`observed` is what was measured. `evidence` is the same, or that recalibrated to fit the candidates."""

    observed: Evidence
    evidence: Evidence
    candidates: Sequence[Candidate] = ()


@dataclass(frozen=True, slots=True)
class Ranked:
    """A structure with its score's parts, or a formula that has none. `measured` includes derivative groups."""

    reading: Reading
    formula: str
    measured: Formula
    tms: int
    score: float
    formula_score: float
    candidate: Candidate | None = None
    fragment_score: float | None = None
    rule_score: float | None = None
    prior: float | None = None
    substructure_score: float | None = None

    @property
    def inchikey(self) -> str:
        return self.candidate.inchikey if self.candidate else ""

    def error_ppm(self, mz: float) -> float:
        """How far a precursor lies from this entry's ion."""
        exact = self.reading.observed.adduct.mz(self.measured.mass)
        return round(1e6 * (mz - exact) / exact, 2)


def _by_formula(candidates: Sequence[Candidate]) -> dict[Formula, list[Candidate]]:
    isomers: dict[Formula, list[Candidate]] = {}
    for candidate in candidates:
        isomers.setdefault(candidate.formula, []).append(candidate)
    return isomers


def _less_doubt(score: float, evidence: Evidence) -> float:
    """Rounded, so that equal scores tie whatever the order of their sums."""
    return round(score - evidence.doubt, 9)


def _best_of_each(ranked: Sequence[Ranked]) -> list[Ranked]:
    """Best first, and each structure or bare formula only under its best reading."""
    best: dict[tuple[str, str, int], Ranked] = {}
    for entry in sorted(ranked, key=lambda entry: (-entry.score, entry.inchikey, entry.formula)):
        best.setdefault((entry.formula, entry.inchikey, entry.tms), entry)
    return list(best.values())


@dataclass(frozen=True)
class Ranker:
    """`rule_precision` has the precision of each validated rule, by its name."""

    database: Database
    rules: Sequence[Rule]
    rule_precision: Mapping[str, float]
    precursor_tolerance: Tolerance
    tolerance: Tolerance
    priors: bool = True
    may_widen: bool = False
    fragmenter: str = "fitted"
    expectations: Expectations | None = None

    @cached_property
    def _losses(self) -> Array:
        return np.sort([0.0] + [rule["mass"] for rule in self.rules if rule["kind"] == "loss"])

    @cached_property
    def _substructure_rules(self) -> tuple[list[Rule], Array, Array]:
        rules = [rule for rule in self.rules if rule["smarts"] and rule["kind"] in ("loss", "product")]
        is_loss = np.array([rule["kind"] == "loss" for rule in rules], bool)
        return rules, np.array([rule["mass"] for rule in rules], np.float64), is_loss

    def _shown_rules(self, evidence: Evidence) -> Iterator[tuple[Any, float]]:
        """Substructures that the spectrum points to, each weighed by its peak and its rule's precision."""
        opposite = "negative" if evidence.adduct.polarity > 0 else "positive"
        if not len(evidence.mz) or evidence.electron_ionisation:
            return
        rules, mass, is_loss = self._substructure_rules
        gap = np.abs(evidence.mz - np.where(is_loss, evidence.precursor_mz - mass, mass)[:, None])
        for at in np.flatnonzero(gap.min(axis=1) <= half_widths(self.tolerance, mass) / 2).tolist():
            if rules[at]["polarity"] != opposite:
                strength = (evidence.weight[gap[at].argmin()] / evidence.weight.max()) ** 0.5
                precision = self.rule_precision.get(rules[at]["name"], UNVALIDATED_PRECISION)
                yield _pattern(rules[at]["smarts"]), precision * strength

    def _fragment(self, evidence: Evidence, candidate: Candidate) -> _Fragmented:
        mol, graph = _prepared(candidate.measured_smiles or candidate.smiles)
        half = half_widths(self.tolerance, evidence.mz)
        none = np.zeros(len(evidence.mz), np.int64)
        peaks = (
            FRAGMENTERS[self.fragmenter](
                graph, evidence.mz, half, evidence.adduct, evidence.electron_ionisation
            )
            if graph
            else Explained(np.zeros(len(half)), none, none, True)
        )
        if not peaks.complete:
            log.warning(
                f"{candidate.name or candidate.inchikey}: fragmentation stopped at the limit of {MAX_FRAGMENTS:,} fragments"
            )
        named = dict.fromkeys(np.flatnonzero(evidence.intact(self.tolerance)).tolist(), "the whole molecule")
        for mz, meaning, query in _ei_ions() if evidence.electron_ionisation else ():
            for at in np.flatnonzero(np.abs(evidence.mz - mz) <= half).tolist():
                if mol.HasSubstructMatch(query):
                    named[at] = meaning
        peaks.worth[list(named)] = 1.0
        return _Fragmented(mol, graph, peaks, named)

    def explanation(self, evidence: Evidence, candidate: Candidate) -> list[str]:
        """Each explained peak with its fragment and the hydrogens that it gained or lost."""
        from rdkit.Chem import MolFragmentToSmiles

        fragmented = self._fragment(evidence, candidate)

        def piece(at: int) -> str:
            assert fragmented.graph
            atoms = np.flatnonzero(fragmented.peaks.mask[at] >> fragmented.graph.node & 1).tolist()
            return f"{MolFragmentToSmiles(fragmented.mol, atoms, isomericSmiles=False)} {fragmented.peaks.shift[at]:+d}H"

        explained = np.flatnonzero(fragmented.peaks.worth).tolist()
        return [f"{evidence.mz[at]:.4f} {fragmented.named.get(at) or piece(at)}" for at in explained]

    def _peak_weights(self, evidence: Evidence) -> Array:
        """For the fragment score. MS-FINDER counts peaks equally."""
        count = len(evidence.mz)
        return evidence.weight if self.fragmenter == "fitted" else np.ones(count) / max(count, 1)

    def _formula_scores(self, evidence: Evidence, formulas: Sequence[Formula]) -> dict[Formula, float]:
        return score_formulas(evidence, formulas, self._losses, self.precursor_tolerance, self.tolerance)

    def _substructure_scores(self, reading: Reading) -> dict[str, float]:
        """By SMILES. They only choose among isomers, and the references are all MS/MS."""
        evidence, scores = reading.evidence, dict[str, float]()
        if self.expectations and len(evidence.mz) and not evidence.electron_ionisation:
            for isomers in _by_formula(reading.candidates).values():
                if len(smiles := [candidate.smiles for candidate in isomers]) > 1:
                    fits = self.expectations.scores(evidence.spectrum, evidence.adduct.polarity, smiles)
                    scores.update(zip(smiles, fits.round(4).tolist(), strict=True))
        return scores

    def _structures(self, reading: Reading, library_scores: Mapping[str, float]) -> Iterator[Ranked]:
        evidence = reading.evidence
        formula_scores = self._formula_scores(
            evidence, [candidate.measured for candidate in reading.candidates]
        )
        shown = list(self._shown_rules(evidence)) if reading.candidates else []
        substructure_scores = self._substructure_scores(reading)
        for candidate in reading.candidates:
            substructure_score = substructure_scores.get(candidate.smiles, 0.0)
            fragmented = self._fragment(evidence, candidate)
            formula_score = formula_scores[candidate.measured]
            fragment_score = float(fragmented.peaks.worth @ self._peak_weights(evidence))
            rule_score = sum(weight for query, weight in shown if fragmented.mol.HasSubstructMatch(query))
            library_score = library_scores.get(candidate.inchikey[:SKELETON_CHARS], 0)
            prior = self.priors * (SOURCES * len(candidate.sources) + LIBRARY * library_score)
            score = formula_score + PRESENCE + FRAGMENTER * fragment_score + substructure_score
            score += RULES * rule_score + prior - PER_STEP * candidate.steps
            yield Ranked(
                reading,
                str(candidate.formula),
                candidate.measured,
                candidate.tms,
                _less_doubt(score, evidence),
                formula_score,
                candidate,
                fragment_score,
                rule_score,
                prior,
                substructure_score,
            )

    def _bare_formulas(self, evidence: Evidence, taken: set[Formula]) -> Iterator[Ranked]:
        """The likely formulas other than those `taken` by a structure."""
        likely = likely_formulas(evidence, self.precursor_tolerance)
        formulas = [formula for formula in likely if formula not in taken]
        worth = np.maximum(evidence.intact(self.tolerance), MIDDLING_FRAGMENTS)
        credit = FRAGMENTER * float(worth @ self._peak_weights(evidence))
        reading = Reading(evidence, evidence)
        for formula, formula_score in self._formula_scores(evidence, formulas).items():
            forms = underivatised(formula)[:1] if evidence.electron_ionisation else [(formula, 0, 0)]
            for bare, tms, _ in forms:
                if self.database.tms in (None, tms):
                    score = _less_doubt(formula_score + credit, evidence)
                    yield Ranked(reading, str(bare), formula, tms, score, formula_score)

    def _recalibrated(self, evidence: Evidence) -> Iterator[Reading]:
        """For each known formula a little outside the window, the reading in which the instrument was off."""
        mass, half = evidence.window(self.precursor_tolerance)
        for formula, members in _by_formula(self.database.known(mass, WIDER_WINDOWS * half)).items():
            exact = evidence.adduct.mz(formula.mass)
            mz = evidence.mz * (exact / evidence.precursor_mz if evidence.in_spectrum else 1)
            doubt = evidence.doubt + WIDER_DOUBT + DOUBT_PER_WINDOW * abs(formula.mass - mass) / half
            ppm = 1e6 * (evidence.precursor_mz - exact) / exact
            assumed = (
                *evidence.assumed,
                f"the precursor was measured {ppm:+.0f} ppm off, beyond the tolerance",
            )
            shifted = replace(evidence, precursor_mz=exact, mz=mz, doubt=doubt, assumed=assumed)
            yield Reading(evidence, shifted, members)

    def _unrounded(self, evidence: Evidence) -> Iterator[Reading]:
        """For each known formula whose ion rounds to a precursor of few decimals, the reading in which it was rounded."""
        stated = evidence.precursor_mz
        if not (rounding := rounding_da(stated)):
            return
        wide = Tolerance(rounding + self.precursor_tolerance.half_width(stated))
        mass, half = evidence.window(self.precursor_tolerance)
        for formula, members in _by_formula(self.database.known(*evidence.window(wide))).items():
            if abs(formula.mass - mass) > half:
                exact = evidence.adduct.mz(formula.mass)
                assumed = (*evidence.assumed, f"the stated precursor {stated:.10g} is {exact:.4f}, rounded")
                doubt = evidence.doubt + ROUNDED_DOUBT
                yield Reading(
                    evidence, replace(evidence, precursor_mz=exact, doubt=doubt, assumed=assumed), members
                )

    def _with_candidates(self, observations: Sequence[Evidence]) -> list[Reading]:
        """The structures in each precursor window, allowing for rounding; with none in any, those a little outside."""
        gc = observations[0].electron_ionisation
        readings = [
            Reading(
                observed, observed, self.database.candidates(*observed.window(self.precursor_tolerance), gc)
            )
            for observed in observations
        ]
        if gc or not self.may_widen:
            return readings
        if not any(observed.in_spectrum for observed in observations):
            readings += [reading for observed in observations for reading in self._unrounded(observed)]
        if any(reading.candidates for reading in readings):
            return readings
        return [reading for observed in observations for reading in self._recalibrated(observed)]

    def rank(self, observations: Sequence[Evidence], library_scores: Mapping[str, float]) -> list[Ranked]:
        """Best first: each structure, and each formula that has none, under its best reading."""
        readings = self._with_candidates(observations)
        structures = [entry for reading in readings for entry in self._structures(reading, library_scores)]
        taken = {entry.measured for entry in structures}
        formulas = [entry for observed in observations for entry in self._bare_formulas(observed, taken)]
        return _best_of_each(structures + formulas)
