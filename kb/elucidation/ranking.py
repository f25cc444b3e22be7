"""Rank one spectrum's formulas, and the structures that have them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.derivatives import derivatise, underivatised
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import SKELETON_CHARS, molecule, pattern
from mzlore.kb.elucidation.formulas import Evidence, score_formulas
from mzlore.kb.elucidation.fragmenter import MAX_ATOMS, MAX_FRAGMENTS, Graph, explain_peaks
from mzlore.kb.elucidation.reactions import Reaction, change_of, products
from mzlore.kb.elucidation.structure_files import structure_row
from mzlore.kb.errors import log
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.tables import read_table
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array

# Weights beside a formula score, whose parts add up to about 4.5.
PRESENCE, FRAGMENTER, RULES, SOURCES, LIBRARY, PER_STEP = 2.0, 3.0, 0.15, 0.3, 2.0, 0.3
MAX_CANDIDATES = 2000
MAX_TMS, MAX_METHOXIMES = 10, 2


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str | None
    inchikey: str
    smiles: str
    formula: Formula
    sources: tuple[str, ...] = ()
    parent: str | None = None
    reaction: str | None = None
    steps: int = 0
    tms: int = 0
    methoximes: int = 0

    @property
    def measured(self) -> Formula:
        """The formula of what reached the ion source."""
        return (
            self.formula + Formula.parse("C3H8Si") * self.tms + Formula.parse("CH3N") * self.methoximes
            if self.tms or self.methoximes
            else self.formula
        )


class Database:
    """Structures by mass, one for each first InChIKey block."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table.take(np.argsort(floats(table, "mass"), kind="stable")).combine_chunks()
        self.mass = floats(self.table, "mass")

    def near(self, mass: float, half: float) -> list[Candidate]:
        start, stop = np.searchsorted(self.mass, (mass - half, mass + half)).tolist()
        groups: dict[str, list[dict[str, Any]]] = {}
        for row in self.table[start:stop].to_pylist() if stop > start else ():
            groups.setdefault(row["inchikey"][:SKELETON_CHARS], []).append(row)
        return [
            Candidate(
                own[0]["name"],
                own[0]["inchikey"],
                own[0]["smiles"],
                Formula.parse(own[0]["formula"]),
                tuple(sorted({row["source"] for row in own})),
            )
            for own in groups.values()
        ]


@cache
def _ei_ions() -> list[tuple[float, str, Any]]:
    rows = read_table(
        Path(str(files("mzlore.libraries").joinpath("ei_ions.tsv"))), {"formula": ()}, [("formula",)]
    )
    return [
        (
            Formula.parse(row.cells["formula"]).mass - ELECTRON_DA,
            row.cells["meaning"],
            pattern(row.cells["smarts"]),
        )
        for row in rows
    ]


@lru_cache(maxsize=4096)
def _prepared(smiles: str) -> tuple[Any, Graph | None]:
    mol = molecule(smiles)
    if mol is None or mol.GetNumAtoms() > MAX_ATOMS:
        log.warning(
            f"{smiles[:40]}... is over the limit of {MAX_ATOMS} heavy atoms, and is ranked by its formula alone"
        )
        return mol, None
    return mol, Graph.of(mol)


@dataclass(frozen=True)
class Ranker:
    """`rules` are rows of a rule set, with the precision of those that were validated."""

    database: Database
    rules: Sequence[Mapping[str, Any]]
    precursor_tolerance: Tolerance
    tolerance: Tolerance
    priors: bool = True
    routes: Sequence[Sequence[Reaction]] = ()
    tms: int | None = None
    _patterns: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def _losses(self) -> Array:
        return np.sort([0.0] + [rule["mass"] for rule in self.rules if rule["kind"] == "loss"])

    def _molecules(self, mass: float, half: float) -> Iterator[Candidate]:
        known = {own.inchikey[:SKELETON_CHARS]: own for own in self.database.near(mass, half)}
        yield from known.values()
        for route in self.routes:
            for parent in self.database.near(mass - change_of(route).mass, half):
                for row in filter(None, map(structure_row, products(parent.smiles, route))):
                    if (skeleton := row["inchikey"][:SKELETON_CHARS]) not in known:
                        how, name = " + ".join(step.name for step in route), parent.name or parent.inchikey
                        known[skeleton] = Candidate(
                            f"{name}, by {how}",
                            row["inchikey"],
                            row["smiles"],
                            Formula.parse(row["formula"]),
                            (),
                            name,
                            how,
                            len(route),
                        )
                        yield known[skeleton]

    def candidates(self, evidence: Evidence) -> list[Candidate]:
        adduct, found = evidence.adduct, list[Candidate]()
        mass, half = (
            adduct.neutral_mass(evidence.precursor_mz),
            self.precursor_tolerance.half_width(evidence.precursor_mz) * abs(adduct.charge),
        )
        silyl = range(MAX_TMS + 1) if self.tms is None else [self.tms]
        for tms, methoximes in (
            [(t, m) for t in silyl for m in range(MAX_METHOXIMES + 1)]
            if evidence.electron_ionisation
            else [(0, 0)]
        ):
            for own in self._molecules(
                mass - Candidate(None, "", "", Formula(), tms=tms, methoximes=methoximes).measured.mass, half
            ):
                if len(found) == MAX_CANDIDATES:
                    log.warning(
                        f"m/z {evidence.precursor_mz:.4f}: ranking stops at the limit of {MAX_CANDIDATES:,} candidates"
                    )
                    return found
                if not (tms or methoximes) or derivatise(own.smiles, tms, methoximes):
                    found.append(replace(own, tms=tms, methoximes=methoximes))
        return found

    def _shown_rules(self, evidence: Evidence) -> list[tuple[Any, float]]:
        """Substructures that the spectrum points to, each weighed by its peak and its rule's precision."""
        shown = []
        for rule in self.rules if len(evidence.mz) and not evidence.electron_ionisation else ():
            if (
                rule["smarts"]
                and rule["kind"] in ("loss", "product")
                and rule["polarity"] != ("negative" if evidence.adduct.polarity > 0 else "positive")
            ):
                gap = np.abs(
                    evidence.mz
                    - (evidence.precursor_mz - rule["mass"] if rule["kind"] == "loss" else rule["mass"])
                )
                if gap.min() <= self.tolerance.half_width(rule["mass"]) / 2:
                    query = self._patterns.get(rule["smarts"]) or self._patterns.setdefault(
                        rule["smarts"], pattern(rule["smarts"])
                    )
                    shown.append(
                        (
                            query,
                            rule.get("precision", 0.5)
                            * (evidence.weight[gap.argmin()] / evidence.weight.max()) ** 0.5,
                        )
                    )
        return shown

    def _fragment(self, evidence: Evidence, own: Candidate) -> tuple[Any, Array, Array, dict[int, str]]:
        mol, graph = _prepared(
            derivatise(own.smiles, own.tms, own.methoximes) or own.smiles
            if own.tms or own.methoximes
            else own.smiles
        )
        half, tabled = half_widths(self.tolerance, evidence.mz), {}
        if graph is None:
            return mol, np.zeros(len(half)), np.zeros((len(half), 2), np.int64), {}
        worth, best, complete = explain_peaks(
            graph, evidence.mz, half, evidence.adduct, evidence.electron_ionisation
        )
        if not complete:
            log.warning(
                f"{own.name or own.inchikey}: fragmentation stopped at the limit of {MAX_FRAGMENTS:,} fragments"
            )
        for mz, meaning, query in _ei_ions() if evidence.electron_ionisation else ():
            for at in np.flatnonzero(np.abs(evidence.mz - mz) <= half).tolist():
                if mol.HasSubstructMatch(query):
                    worth[at], tabled[at] = 1.0, meaning
        return mol, worth, best, tabled

    def explanation(self, evidence: Evidence, own: Candidate) -> list[str]:
        """Each explained peak with its fragment and the hydrogens that it gained or lost."""
        from rdkit.Chem import MolFragmentToSmiles

        mol, worth, best, tabled = self._fragment(evidence, own)
        pieces = {
            at: MolFragmentToSmiles(
                mol, [a for a in range(mol.GetNumAtoms()) if best[at, 0] >> a & 1], isomericSmiles=False
            )
            for at in np.flatnonzero(worth).tolist()
            if at not in tabled
        }
        return [
            f"{evidence.mz[at]:.4f} {tabled.get(at) or f'{pieces[at]} {best[at, 1]:+d}H'}"
            for at in np.flatnonzero(worth).tolist()
        ]

    def rank(self, evidence: Evidence, library_scores: Mapping[str, float]) -> list[dict[str, Any]]:
        """A row for each structure, and for each formula that has none."""
        candidates, shown = self.candidates(evidence), self._shown_rules(evidence)
        formulas = score_formulas(
            evidence,
            [own.measured for own in candidates],
            self._losses,
            self.precursor_tolerance,
            self.tolerance,
        )
        rows: list[dict[str, Any]] = []
        for own in candidates:
            mol, worth, _, _ = self._fragment(evidence, own)
            parts = {
                "formula_score": formulas[own.measured],
                "fragment_score": float(worth @ evidence.weight),
            }
            parts["rule_score"] = sum(weight for query, weight in shown if mol.HasSubstructMatch(query))
            parts["prior"] = self.priors * (
                SOURCES * len(own.sources) + LIBRARY * library_scores.get(own.inchikey[:SKELETON_CHARS], 0)
            )
            score = (
                parts["formula_score"]
                + PRESENCE
                + FRAGMENTER * parts["fragment_score"]
                + RULES * parts["rule_score"]
                + parts["prior"]
                - PER_STEP * own.steps
            )
            facts = {
                name: getattr(own, name)
                for name in ("name", "inchikey", "smiles", "parent", "reaction", "tms", "methoximes")
            }
            rows.append(
                parts
                | facts
                | {
                    "score": round(score, 9),
                    "formula": str(own.formula),
                    "predicted": bool(own.steps),
                    "sources": list(own.sources),
                    "candidate": own,
                }
            )
        for formula in formulas.keys() - {own.measured for own in candidates}:
            for bare, tms, _ in (
                underivatised(formula)[:1] if evidence.electron_ionisation else [(formula, 0, 0)]
            ):
                if self.tms in (None, tms):  # scored as if a structure explained its peaks moderately well
                    rows.append(
                        {
                            "formula": str(bare),
                            "tms": tms,
                            "formula_score": formulas[formula],
                            "score": formulas[formula] + FRAGMENTER / 4,
                        }
                    )
        return [
            row | {"adduct": evidence.adduct.name, "evidence": evidence, "candidates": len(candidates)}
            for row in rows
        ]
