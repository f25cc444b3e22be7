"""How well a structure's fragments explain a spectrum.

Each fragment gives ions with up to four hydrogens more or fewer. An ion's share of the spectrum is
proportional to exp(ease + pull k + radical [k + cuts is odd] + rearrangement[cuts, k]), where k counts
the hydrogens gained beyond the charge's proton. Ease, pull and radical are sums of weights over the
features of the cut bonds, their energies among them, and over the fragment's traits.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.elucidation.bonds import HYDROGEN_DA, Graph, Surroundings, bond_features
from mzlore.kb.elucidation.cleavage import MAX_CUTS, SECOND_CLEAVAGE, TRAITS, fragments_of
from mzlore.kb.formats.tables import shipped_rows
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

MOST_MOVED = 4
SHIFTS = 2 * MOST_MOVED + 1
REARRANGEMENTS = tuple(
    f"cuts {cuts} hydrogens {k:+d}"
    for cuts in range(1, MAX_CUTS + 1)
    for k in range(-MOST_MOVED, MOST_MOVED + 1)
)
MODES = {1: "positive", -1: "negative", 0: "ei"}  # by the protons that the charge brings
PARTS = ("ease", "pull", "radical")
UNLINKED = 0.5  # for a second cleavage that lies in no fragment of one cleavage that the spectrum shows
FAINT_SHARE = 0.0003  # a peak's worth grows with the logarithm of its share above this


@dataclass(frozen=True, slots=True)
class Weights:
    """One mode's weights. A feature that the table lacks has none."""

    table: dict[str, Array]
    traits: Array
    rearrangement: Array
    _known: dict[Surroundings, Array] = field(default_factory=dict)

    def of_bonds(self, graph: Graph) -> Array:
        for bond in graph.breaks:
            if bond not in self._known:
                terms = (
                    value * self.table[name] for name, value in bond_features(bond) if name in self.table
                )
                self._known[bond] = sum(terms, np.zeros(len(PARTS)))
        return np.array([self._known[bond] for bond in graph.breaks]).reshape(-1, len(PARTS))


@cache
def shipped_weights(sign: int) -> Weights:
    table = {
        row["feature"]: np.array([float(row[f"{MODES[sign]}_{part}"]) for part in PARTS])
        for row in shipped_rows("cleavages.tsv")
    }
    traits, moves = (np.array([table[name] for name in names]) for names in (TRAITS, REARRANGEMENTS))
    return Weights(table, traits, moves[:, 0].reshape(MAX_CUTS, SHIFTS).copy())


@kernel
def ion_shares(
    hydrogens: Array,
    traits: Array,
    cuts: Array,
    sign: int,
    of_bond: Array,
    of_trait: Array,
    rearrangement: Array,
) -> Array:
    """Fragments by hydrogen shifts: the module's equation, scaled to a sum of 1."""
    shares = np.zeros((len(traits), SHIFTS))
    moves = np.exp(rearrangement)
    total = 1e-300
    by_byte = np.zeros((8, 256, 3))  # the sums over each byte of traits
    for byte in range((len(of_trait) + 7) // 8):
        for bit in range(min(8, len(of_trait) - 8 * byte)):
            for lower in range(1 << bit):
                for part in range(3):
                    by_byte[byte, 1 << bit | lower, part] = (
                        by_byte[byte, lower, part] + of_trait[8 * byte + bit, part]
                    )
    for at in range(len(traits)):
        ease = 0.0
        pull = 0.0
        radical = 0.0
        count = 0
        for byte in range(8):
            trait_bits = traits[at] >> 8 * byte & 255
            ease = ease + by_byte[byte, trait_bits, 0]
            pull = pull + by_byte[byte, trait_bits, 1]
            radical = radical + by_byte[byte, trait_bits, 2]
        while count < MAX_CUTS and cuts[at, count] >= 0:
            cut_bond = cuts[at, count]
            ease = ease + of_bond[cut_bond, 0]
            pull = pull + of_bond[cut_bond, 1]
            radical = radical + of_bond[cut_bond, 2]
            count += 1
        value = np.exp(ease - MOST_MOVED * pull)
        step = np.exp(pull)
        odd = np.exp(radical)
        for shift in range(SHIFTS):
            if hydrogens[at] + shift - MOST_MOVED + sign >= 0:
                shares[at, shift] = value * moves[count - 1, shift] * (odd if (shift + count) % 2 else 1.0)
                total += shares[at, shift]
            value *= step
    for at in range(len(traits)):
        for shift in range(SHIFTS):
            shares[at, shift] /= total
    return shares


@kernel
def _match(
    masks: Array, masses: Array, traits: Array, shares: Array, targets: Array, half: Array, unlinked: float
) -> tuple[Array, Array]:
    """Each target's summed share, and its likeliest (fragment, shift). Targets are ion masses less the proton."""
    total = np.zeros(len(targets))
    top = np.zeros(len(targets))
    best = np.zeros((len(targets), 2), np.int64)
    edges = np.arange(int(masses.max() if len(masses) else 0) + SHIFTS + 3) - 0.5
    starts = np.searchsorted(targets, edges)
    shown = np.empty(len(masks), np.int64)
    parents = 0
    for at in range(len(masks)):
        link = 0.0
        cell = int(masses[at] + 0.5)
        for target in range(starts[max(cell - MOST_MOVED - 1, 0)], starts[cell + MOST_MOVED + 2]):
            moved = int(np.floor((targets[target] - masses[at]) / HYDROGEN_DA + 0.5))
            error = (targets[target] - masses[at] - moved * HYDROGEN_DA) / half[target]
            if abs(error) > 1 or abs(moved) > MOST_MOVED:
                continue
            if not link and traits[at] & SECOND_CLEAVAGE:
                link = unlinked
                for parent in range(parents):
                    if not masks[at] & ~shown[parent]:
                        link = 1.0
                        break
            elif not link:
                link = 1.0
                shown[parents] = masks[at]
                parents += 1
            value = shares[at, moved + MOST_MOVED] * link * np.exp(-0.5 * error**2)
            total[target] += value
            if value > top[target]:
                top[target] = value
                best[target, 0] = masks[at]
                best[target, 1] = moved
    return total, best


class Explained(NamedTuple):
    """For each peak: its worth from 0 to 1, its fragment, and the hydrogens that the fragment gained."""

    worth: Array
    mask: Array
    shift: Array
    complete: bool


def explain_peaks(
    graph: Graph, mz: Array, half: Array, adduct: Adduct, electron_ionisation: bool
) -> Explained:
    sign = 0 if electron_ionisation else adduct.polarity
    weights = shipped_weights(sign)
    fragments = fragments_of(graph)
    shares = ion_shares(
        fragments.hydrogens,
        fragments.traits,
        fragments.cuts,
        sign,
        weights.of_bonds(graph),
        weights.traits,
        weights.rearrangement,
    )
    bare = mz + adduct.polarity * ELECTRON_DA - sign * HYDROGEN_DA
    share = np.zeros(len(mz))
    best = np.zeros((len(mz), 2), np.int64)
    metals = [atom_mass(metal) - HYDROGEN_DA for metal in ("Na", "K", "Li") if adduct.change[metal] > 0]
    for carried in (0.0, *metals):
        matched_share, pieces = _match(
            fragments.mask, fragments.mass, fragments.traits, shares, bare - carried, half, UNLINKED
        )
        best[matched_share > share] = pieces[matched_share > share]
        share = np.maximum(matched_share, share)
    worth = np.log1p(share / FAINT_SHARE) / np.log1p(1 / FAINT_SHARE)
    return Explained(worth, best[:, 0], best[:, 1] + sign, fragments.complete)
