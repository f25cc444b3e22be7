"""Rank one spectrum's formulas, and the structures that have them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from mzlore.kb.chem.derivatives import underivatised
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import SKELETON_CHARS, molecule, pattern
from mzlore.kb.elucidation.bonds import MAX_ATOMS, Graph, with_amides
from mzlore.kb.elucidation.candidates import Candidate, Database
from mzlore.kb.elucidation.cleavage import MAX_FRAGMENTS
from mzlore.kb.elucidation.formulas import Evidence, likely_formulas, score_formulas
from mzlore.kb.elucidation.fragmenter import Explained, explain_peaks
from mzlore.kb.errors import log
from mzlore.kb.formats.tables import shipped_rows
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array

# Weights beside a formula score, whose parts add up to about 4.5.
PRESENCE, FRAGMENTER, RULES, SOURCES, LIBRARY, PER_STEP = 2.0, 3.0, 0.15, 0.3, 2.0, 0.3
MIDDLING_FRAGMENTS = 0.25  # the fragment score that a formula with no structure is credited with
# With no structure in the precursor's window, this many windows are searched, at a doubt that grows with each.
WIDER_WINDOWS, WIDER_DOUBT, DOUBT_PER_WINDOW = 3, 1.5, 0.4
_FACTS = ("name", "inchikey", "smiles", "parent", "reaction", "tms", "methoximes")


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


@dataclass(frozen=True)
class Ranker:
    """`rules` are rows of a rule set, each with a `precision`."""

    database: Database
    rules: Sequence[Mapping[str, Any]]
    precursor_tolerance: Tolerance
    tolerance: Tolerance
    priors: bool = True
    may_widen: bool = False

    @cached_property
    def _losses(self) -> Array:
        return np.sort([0.0] + [rule["mass"] for rule in self.rules if rule["kind"] == "loss"])

    @cached_property
    def _substructure_rules(self) -> tuple[list[Mapping[str, Any]], Array, Array]:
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
                yield _pattern(rules[at]["smarts"]), rules[at]["precision"] * strength

    def _fragment(self, evidence: Evidence, own: Candidate) -> _Fragmented:
        mol, graph = _prepared(own.measured_smiles or own.smiles)
        half, none = half_widths(self.tolerance, evidence.mz), np.zeros(len(evidence.mz), np.int64)
        peaks = (
            explain_peaks(graph, evidence.mz, half, evidence.adduct, evidence.electron_ionisation)
            if graph
            else Explained(np.zeros(len(half)), none, none, True)
        )
        if not peaks.complete:
            log.warning(
                f"{own.name or own.inchikey}: fragmentation stopped at the limit of {MAX_FRAGMENTS:,} fragments"
            )
        named = dict.fromkeys(np.flatnonzero(evidence.intact(self.tolerance)).tolist(), "the whole molecule")
        for mz, meaning, query in _ei_ions() if evidence.electron_ionisation else ():
            for at in np.flatnonzero(np.abs(evidence.mz - mz) <= half).tolist():
                if mol.HasSubstructMatch(query):
                    named[at] = meaning
        peaks.worth[list(named)] = 1.0
        return _Fragmented(mol, graph, peaks, named)

    def explanation(self, evidence: Evidence, own: Candidate) -> list[str]:
        """Each explained peak with its fragment and the hydrogens that it gained or lost."""
        from rdkit.Chem import MolFragmentToSmiles

        found = self._fragment(evidence, own)

        def piece(at: int) -> str:
            assert found.graph
            atoms = np.flatnonzero(found.peaks.mask[at] >> found.graph.node & 1).tolist()
            return (
                f"{MolFragmentToSmiles(found.mol, atoms, isomericSmiles=False)} {found.peaks.shift[at]:+d}H"
            )

        explained = np.flatnonzero(found.peaks.worth).tolist()
        return [f"{evidence.mz[at]:.4f} {found.named.get(at) or piece(at)}" for at in explained]

    def _formula_scores(self, evidence: Evidence, formulas: Sequence[Formula]) -> dict[Formula, float]:
        return score_formulas(evidence, formulas, self._losses, self.precursor_tolerance, self.tolerance)

    def _structure_rows(
        self, evidence: Evidence, candidates: Sequence[Candidate], library_scores: Mapping[str, float]
    ) -> Iterator[dict[str, Any]]:
        formulas = self._formula_scores(evidence, [own.measured for own in candidates])
        shown = list(self._shown_rules(evidence)) if candidates else []
        for own in candidates:
            found, library = (
                self._fragment(evidence, own),
                library_scores.get(own.inchikey[:SKELETON_CHARS], 0),
            )
            parts = {
                "formula_score": formulas[own.measured],
                "fragment_score": float(found.peaks.worth @ evidence.weight),
                "rule_score": sum(weight for query, weight in shown if found.mol.HasSubstructMatch(query)),
                "prior": self.priors * (SOURCES * len(own.sources) + LIBRARY * library),
            }
            score = parts["formula_score"] + PRESENCE + FRAGMENTER * parts["fragment_score"]
            score += RULES * parts["rule_score"] + parts["prior"] - PER_STEP * own.steps
            yield (
                parts
                | {name: getattr(own, name) for name in _FACTS}
                | {"formula": str(own.formula), "predicted": bool(own.steps), "sources": list(own.sources)}
                | {"score": score, "candidate": own, "measured": own.measured, "evidence": evidence}
            )

    def _formula_rows(self, evidence: Evidence, taken: set[Formula]) -> Iterator[dict[str, Any]]:
        formulas = [own for own in likely_formulas(evidence, self.precursor_tolerance) if own not in taken]
        credit = FRAGMENTER * float(
            np.maximum(evidence.intact(self.tolerance), MIDDLING_FRAGMENTS) @ evidence.weight
        )
        for formula, score in self._formula_scores(evidence, formulas).items():
            for bare, tms, _ in (
                underivatised(formula)[:1] if evidence.electron_ionisation else [(formula, 0, 0)]
            ):
                if self.database.tms in (None, tms):
                    yield {
                        "formula": str(bare),
                        "tms": tms,
                        "formula_score": score,
                        "score": score + credit,
                    } | {
                        "measured": formula,
                        "evidence": evidence,
                    }

    def _recalibrated(self, evidence: Evidence) -> Iterator[tuple[Evidence, list[Candidate]]]:
        """For each known formula a little outside the window, the reading in which the instrument was off."""
        (mass, half), groups = evidence.window(self.precursor_tolerance), dict[Formula, list[Candidate]]()
        for own in self.database.known(mass, WIDER_WINDOWS * half):
            groups.setdefault(own.formula, []).append(own)
        for formula, members in groups.items():
            exact = evidence.adduct.mz(formula.mass)
            mz = evidence.mz * (exact / evidence.precursor_mz if evidence.in_spectrum else 1)
            doubt = evidence.doubt + WIDER_DOUBT + DOUBT_PER_WINDOW * abs(formula.mass - mass) / half
            yield replace(evidence, precursor_mz=exact, mz=mz, doubt=doubt), members

    def rank(self, readings: Sequence[Evidence], library_scores: Mapping[str, float]) -> list[dict[str, Any]]:
        """Best first: a row for each structure, and for each formula that has none, under its best reading."""
        gc = readings[0].electron_ionisation
        groups = [
            (own, own, self.database.candidates(*own.window(self.precursor_tolerance), gc))
            for own in readings
        ]
        if self.may_widen and not gc and not any(members for _, _, members in groups):
            groups = [(own, *pair) for own in readings for pair in self._recalibrated(own)]
        found = [
            (observed, row)
            for observed, evidence, members in groups
            for row in self._structure_rows(evidence, members, library_scores)
        ]
        taken, count = {row["measured"] for _, row in found}, len({row["inchikey"] for _, row in found})
        found += [(own, row) for own in readings for row in self._formula_rows(own, taken)]
        for observed, row in found:
            row["observed"], row["doubt"] = observed, row["evidence"].doubt
            row["score"] = round(row["score"] - row["doubt"], 9)
        found.sort(key=lambda pair: (-pair[1]["score"], pair[1].get("inchikey", ""), pair[1]["formula"]))
        best: dict[tuple[Any, ...], dict[str, Any]] = {}
        for _, row in found:
            best.setdefault((row["formula"], row.get("inchikey"), row["tms"]), row | {"candidates": count})
        return list(best.values())

    def finished(self, row: dict[str, Any]) -> dict[str, Any]:
        """A row of `rank` with the columns that are worked out only for those that are listed."""
        observed = row["observed"]
        exact = observed.adduct.mz(row["measured"].mass)
        return row | {
            "adduct": observed.adduct.name,
            "error_ppm": round(1e6 * (observed.precursor_mz - exact) / exact, 2),
            "explained": self.explanation(row["evidence"], row["candidate"]) if "candidate" in row else None,
        }
