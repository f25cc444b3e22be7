"""MS-FINDER's own fragmenter score: hydrogen rearrangement rules, and four more terms for each peak.

A peak's worth is (HR + BC + 2 MA + FL + 3 BE) / 8. Lai et al. 2018 name the terms, and give the rules for EI
and the order in which fragments are assigned. The constants are those of the MS-FINDER program.
A `shift` counts hydrogens from the neutral fragment, which has one on each bond that was cut.
"""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.elucidation.bonds import CARBON_KINDS, HYDROGEN_DA, SULFUR_KINDS, Graph, Surroundings
from mzlore.kb.elucidation.cleavage import SECOND_CLEAVAGE, fragments_of
from mzlore.kb.elucidation.fragmenter import Explained
from mzlore.kb.spectra.spectrum import Array

RADICAL = 0.2
SULFUR_RADICAL = 0.7
UNLINKED = 0.7
EI_CUTS = 2
EI_SHIFT = 2
EACH_CUT = 0.9
DOUBLE_BOND = 0.5
TRIPLE_BOND = 0.25
AROMATIC_BOND = 0.25
NO_HETEROATOM = 0.25
_TRIPLE_KINDS = {"triple_C", "nitrile_N"}


def rule_term(shift: Array, cuts: Array, at_sulfur: Array, sign: int, with_metal: bool = False) -> Array:
    """HR: 1 for an even-electron ion, less for a radical, and 0 for a shift that is never tried.

    `sign` is the ion's polarity, or 0 for EI, where the rules always hold.
    """
    if sign == 0:
        return np.asarray((np.abs(shift) <= EI_SHIFT) & (cuts <= EI_CUTS), np.float64)
    highest, lowest = (1, -2 * cuts) if sign > 0 else (0, -2 * cuts - 2)
    even_electron = (shift % 2 == 1) != with_metal
    radical = np.where(at_sulfur & (sign < 0), np.where(shift == -2 * cuts, 1.0, SULFUR_RADICAL), RADICAL)
    return np.where((lowest <= shift) & (shift <= highest), np.where(even_electron, 1.0, radical), 0.0)


def cleavage_term(bond: Surroundings) -> float:
    """One cut bond's factor of BC."""
    kept, lost, kind, beside_kept, beside_lost, _ = bond
    factor = EACH_CUT
    if kind.startswith("aromatic"):
        factor *= AROMATIC_BOND
    elif kind.startswith("multiple"):
        factor *= TRIPLE_BOND if {kept, lost} <= _TRIPLE_KINDS else DOUBLE_BOND
    only_carbon = {kept, lost, *beside_kept, *beside_lost} <= CARBON_KINDS
    return factor * NO_HETEROATOM if only_carbon else factor


@dataclass(frozen=True, slots=True)
class _Pieces:
    """A structure's fragments, with the terms that do not depend on the spectrum."""

    mask: Array
    neutral_mass: Array
    hydrogens: Array
    cuts: Array
    second: Array
    at_sulfur: Array
    cleavage: Array
    energy: Array
    complete: bool

    @classmethod
    def of(cls, graph: Graph) -> "_Pieces":
        fragments = fragments_of(graph)
        cuts = (fragments.cuts >= 0).sum(axis=1)
        # Unused places in `fragments.cuts` hold -1, which picks the neutral value at the end of each list.
        cleavage = np.array([*map(cleavage_term, graph.breaks), 1.0])[fragments.cuts].prod(axis=1)
        energy = np.array([*(bond[-1] for bond in graph.breaks), 0.0])[fragments.cuts].sum(axis=1)
        sulfur = np.array([*(bond[0] in SULFUR_KINDS for bond in graph.breaks), False])[fragments.cuts]
        return cls(
            fragments.mask,
            fragments.mass + cuts * HYDROGEN_DA,
            fragments.hydrogens + cuts,
            cuts,
            fragments.traits & SECOND_CLEAVAGE > 0,
            np.asarray(sulfur.any(axis=1)),
            cleavage,
            np.sqrt(1 - energy / energy.max(initial=1)),
            fragments.complete,
        )


@dataclass(frozen=True, slots=True)
class _Assigned:
    """`moved` counts hydrogens from the fragment as it was cut."""

    worth: float
    mask: int
    moved: int
    second: bool


def _assign(
    pieces: _Pieces, mass: float, half: float, sign: int, with_metal: bool, earlier: list[_Assigned]
) -> _Assigned | None:
    """A first cleavage goes first, then a second one within an assigned fragment, then the least mass error."""
    shift = np.rint((mass - pieces.neutral_mass) / HYDROGEN_DA).astype(np.int64)
    error = (mass - pieces.neutral_mass - shift * HYDROGEN_DA) / half
    rows = np.flatnonzero((np.abs(error) <= 1) & (pieces.hydrogens + shift >= 0))
    rule = rule_term(shift[rows], pieces.cuts[rows], pieces.at_sulfur[rows], sign, with_metal)
    if not rule.any():
        return None
    rows = rows[rule > 0]
    parents = np.array([peak.mask for peak in earlier if not peak.second], np.int64)
    within_parent = (pieces.mask[rows, None] & ~parents == 0).any(axis=1)
    linked = ~pieces.second[rows] | within_parent | (not earlier)
    accuracy = np.exp(-0.5 * error[rows] ** 2)
    linkage = np.where(linked, 1.0, UNLINKED)
    worth = (rule[rule > 0] + pieces.cleavage[rows] + 2 * accuracy + linkage + 3 * pieces.energy[rows]) / 8
    best = np.lexsort((-worth, -accuracy.round(6), ~linked, pieces.second[rows]))[0]
    row = rows[best]
    moved = int(shift[row] + pieces.cuts[row])
    return _Assigned(float(worth[best]), int(pieces.mask[row]), moved, bool(pieces.second[row]))


def explain_by_rules(
    graph: Graph, mz: Array, half: Array, adduct: Adduct, electron_ionisation: bool
) -> Explained:
    """As `fragmenter.explain_peaks`. The heaviest peak is assigned first, so that lighter ones can follow from it."""
    pieces = _Pieces.of(graph)
    sign = 0 if electron_ionisation else adduct.polarity
    metals = [atom_mass(metal) for metal in ("Na", "K", "Li") if adduct.change[metal] > 0]
    worth = np.zeros(len(mz))
    mask = np.zeros(len(mz), np.int64)
    moved = np.zeros(len(mz), np.int64)
    assigned: list[_Assigned] = []
    for at in np.argsort(-mz).tolist():
        mass = mz[at] + adduct.polarity * ELECTRON_DA
        options = [
            _assign(pieces, mass - metal, half[at], sign, metal > 0, assigned) for metal in (0, *metals)
        ]
        if best := max(filter(None, options), key=lambda option: option.worth, default=None):
            assigned.append(best)
            worth[at] = best.worth
            mask[at] = best.mask
            moved[at] = best.moved
    return Explained(worth, mask, moved, pieces.complete)
