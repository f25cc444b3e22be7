"""The ions, losses and gaps that speak for a pattern, with the formulas that the library's structures give them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import pattern
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.substructures.composition import COUNTS, counts_near
from mzlore.kb.substructures.features import ROLES, Sparse
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.lessons import Lesson

MOST_CLUES = 300
SHOWN = 4
LEAST_SHARE = 0.1  # of the strongest clue that a spectrum shows
LEAST_Z = 2.0  # how surely a clue goes with the pattern by itself
WITNESSES = 12  # the compounds that vote on a clue's formula
FORMULA_WINDOW_DA = 0.003
HYDROGEN_SHIFTS = {0: 1.0, 1: 0.7, -1: 0.6, 2: 0.3}  # and each one's vote


@dataclass(frozen=True, slots=True)
class Clues:
    """Columns of the vocabulary, what each adds to the vote, and its words."""

    column: Array
    weight: Array
    label: Sequence[str]

    def shown_by(self, masses: Sparse) -> list[str]:
        """For each spectrum, its strongest clues."""
        shown = masses[:, self.column].tocoo()
        strength = shown.data * self.weight[shown.col]
        order = np.lexsort((-strength, shown.row))
        row, clue, strength = shown.row[order], shown.col[order], strength[order]
        first = np.searchsorted(row, row)
        keep = (np.arange(len(row)) - first < SHOWN) & (strength >= LEAST_SHARE * strength[first])
        labels = [self.label[at] for at in clue[keep].tolist()]
        starts = np.searchsorted(row[keep], np.arange(masses.shape[0] + 1)).tolist()
        return ["; ".join(labels[start:stop]) for start, stop in pairwise(starts)]


def association(masses: Sparse, truth: Array, weight: Array) -> Array:
    """For each column, how many standard errors its height is above chance where the pattern is."""
    share = np.average(truth, weights=weight)
    spread = share * (1 - share) * ((masses * masses).T @ weight + 0.05)
    return np.asarray(masses.T @ (weight * (truth - share)) / np.sqrt(spread))


@lru_cache(maxsize=4096)
def _formula(mol: Any) -> Formula:
    from rdkit.Chem.rdMolDescriptors import CalcMolFormula

    return (
        Formula.parse(CalcMolFormula(mol).split("+")[0].split("-")[0]) if _is_plain(mol) else Formula.of({})
    )


def _is_plain(mol: Any) -> bool:
    return not mol.HasSubstructMatch(pattern("[!#1;!#6;!#7;!#8;!#9;!#14;!#15;!#16;!#17;!#35;!#53]"))


def _accurate_formula(mass: float, witnesses: Sequence[Any]) -> str:
    """Of the formulas with this mass, the one that is part of most witnesses, if of half."""
    counts, exact = counts_near(mass, FORMULA_WINDOW_DA)
    wholes = np.array([_formula(mol).counts(COUNTS) for mol in witnesses]) + np.isin(COUNTS, ("H", "Na"))
    share = (counts[:, None] <= wholes).all(axis=2).mean(axis=1)
    if share.max(initial=0) < 0.5:
        return ""
    best = np.argmax(share - 0.3 * np.abs(exact - mass) / FORMULA_WINDOW_DA - 0.3 * counts[:, -1])
    return str(Formula.of(dict(zip(COUNTS, counts[best].tolist(), strict=True))))


@lru_cache(maxsize=4096)
def _pieces(mol: Any) -> dict[int, dict[str, float]]:
    """By whole mass, the formulas of a molecule and of the two sides of each chain bond, with hydrogens moved."""
    from rdkit.Chem import GetDistanceMatrix

    if not _is_plain(mol):
        return {}
    symbols = np.array([atom.GetSymbol() for atom in mol.GetAtoms()])
    hydrogens = np.array([atom.GetTotalNumHs() for atom in mol.GetAtoms()])
    distance = GetDistanceMatrix(mol)
    sides = [
        distance[one] < distance[other] for one, other in mol.GetSubstructMatches(pattern("*-!@*"), False)
    ]
    pieces: dict[int, dict[str, float]] = {}
    for side in (np.ones(len(symbols), bool), *sides):
        piece = Formula.of(Counter(symbols[side].tolist()) + Counter(H=int(hydrogens[side].sum())))
        for shift, vote in HYDROGEN_SHIFTS.items():
            if piece["H"] + shift >= 0:
                moved = Formula.of(dict(piece.atoms) | {"H": piece["H"] + shift})
                votes = pieces.setdefault(round(moved.mass / 1.0005), {})
                votes[str(moved)] = max(vote, votes.get(str(moved), 0))
    return pieces


def _nominal_formula(mass: float, witnesses: Sequence[Any]) -> str:
    """A guess: the piece of this mass that most witnesses give, if a quarter do."""
    votes: dict[str, float] = {}
    for mol in witnesses:
        for formula, vote in _pieces(mol).get(round(mass), {}).items():
            votes[formula] = votes.get(formula, 0) + vote
    best = max(votes, key=votes.__getitem__, default="")
    return best if votes.get(best, 0) >= len(witnesses) / 4 else ""


def _label(lesson: Lesson, column: int, sign: int, witnesses: Sequence[Any]) -> str:
    role, mass = ROLES[lesson.vocabulary.role[column]], float(lesson.vocabulary.mass[column])
    charge = "" if role != "ion" else "+" if sign > 0 else "-"
    if lesson.vocabulary.kind == Kind.MSMS:
        formula = _accurate_formula(mass + (sign * ELECTRON_DA if charge else 0), witnesses)
        return f"{role} {mass:.3f}" + (f" {formula}{charge}" if formula else "")
    formula = _nominal_formula(mass, witnesses) if mass else ""
    return (f"{role} {mass:.0f}" if mass else "the molecular ion") + (
        f" {formula}{charge}?" if formula else ""
    )


def clues_of(lesson: Lesson, sign: int, holds: Array, coefficients: Array, most: int = MOST_CLUES) -> Clues:
    """The masses that raise one polarity's vote most, among those that also go with the pattern by themselves."""
    panel, rows = lesson.panels[sign], np.flatnonzero(lesson.examples.polarity == sign)
    z = association(lesson.examples.masses[rows], holds[lesson.compound[rows]], lesson.weight[rows])
    weight = panel.references.mass_weights(coefficients)
    members = np.flatnonzero(holds[panel.compound])
    holders = panel.references.rows[members].tocsc()
    usable = np.flatnonzero((z >= LEAST_Z) & (weight > 0) & (np.diff(holders.indptr) >= 2))
    columns = usable[np.argsort(-weight[usable], kind="stable")[:most]]
    labels = []
    for column in columns.tolist():
        entries = slice(holders.indptr[column], holders.indptr[column + 1])
        strongest = holders.indices[entries][np.argsort(-holders.data[entries], kind="stable")[:WITNESSES]]
        witnesses = [lesson.molecules[compound] for compound in panel.compound[members[strongest]]]
        labels.append(_label(lesson, column, sign, witnesses))
    return Clues(columns, weight[columns], labels)
