"""In-silico fragmentation, two cleavages deep, with hydrogen rearrangement, bond energies and linkage.

A cleavage cuts one chain bond, or two bonds of a ring. Fragments are bit masks of atoms. All the
cleavages of a fragment come from one walk of it: each ring-closing bond gets a bit, each tree bond
the XOR of the closures around it, and two bonds part a ring exactly when their labels are equal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

MAX_ATOMS = 62
MAX_FRAGMENTS = 400_000
HYDROGEN_DA = 1.00782503
# Typical single-bond enthalpies in kJ/mol, as textbooks list them.
_ENERGY = {
    "CC": 348,
    "CN": 305,
    "CO": 358,
    "CS": 272,
    "CP": 264,
    "CF": 485,
    "CCl": 339,
    "BrC": 276,
    "CI": 240,
    "CSi": 318,
}
_ENERGY |= {
    "NN": 163,
    "NO": 201,
    "NS": 250,
    "OP": 335,
    "OS": 265,
    "OSi": 452,
    "NSi": 355,
    "SS": 266,
    "PS": 230,
}
ENERGY_SCALE = 1200  # a fragment's worth falls by e for this much energy
# A charge weakens the bonds of heteroatoms, and aromatic rings hold on to what they carry.
HETERO, BETA, ON_AROMATIC, AROMATIC, MULTIPLE = 0.45, 0.75, 1.6, 1.8, 2.0
WRONG_PARITY, SECOND_UNLINKED, EXTRA_HYDROGEN = 0.45, 0.8, 0.75


@dataclass(frozen=True, slots=True)
class Graph:
    """Atom masses with their hydrogens, bonds as pairs of atoms, and each bond's effective energy."""

    mass: Array
    hydrogens: Array
    bonds: Array
    energy: Array

    @classmethod
    def of(cls, mol: Any) -> "Graph":
        atoms = [mol.GetAtomWithIdx(at) for at in range(mol.GetNumAtoms())]
        symbols, aromatic = [atom.GetSymbol() for atom in atoms], [atom.GetIsAromatic() for atom in atoms]
        hydrogens = np.array([atom.GetTotalNumHs() for atom in atoms])
        bonds = [
            (own.GetBeginAtomIdx(), own.GetEndAtomIdx(), own.GetBondTypeAsDouble())
            for own in map(mol.GetBondWithIdx, range(mol.GetNumBonds()))
        ]
        stabilised = {
            a
            for i, j, _ in bonds
            for a, b in ((i, j), (j, i))
            if symbols[b] in ("N", "O", "S") or aromatic[b]
        }
        energies = []
        for i, j, order in bonds:
            pair = "".join(sorted((symbols[i], symbols[j])))
            ease = (BETA if stabilised & {i, j} else 1) if pair == "CC" else HETERO
            hold = (
                AROMATIC
                if order == 1.5
                else MULTIPLE
                if order > 1.5
                else ON_AROMATIC
                if aromatic[i] or aromatic[j]
                else 1
            )
            energies.append(_ENERGY.get(pair, 300) * hold * (max(ease, BETA) if order == 1.5 else ease))
        mass = np.array([atom_mass(symbol) for symbol in symbols]) + hydrogens * HYDROGEN_DA
        return cls(
            mass,
            hydrogens,
            np.array([bond[:2] for bond in bonds], np.int64).reshape(-1, 2),
            np.array(energies, np.float64),
        )


@kernel
def cleave(whole: int, adjacent: Array, mass: Array, masks: Array, masses: Array) -> int:
    """Fill `masks` and `masses` with both sides of every cleavage of a connected fragment."""
    work, weight = np.zeros((4, len(mass)), np.int64), mass.copy()
    order, parent, label, below = work[0], work[1], work[2], work[3]
    while not whole >> order[0] & 1:
        order[0] += 1
    size, seen, closures, done = 1, 1 << order[0], 0, 0
    parent[order[0]] = -1
    for head in range(len(mass)):
        if head == size:
            break
        atom = order[head]
        below[atom] = 1 << atom
        for other in adjacent[atom]:
            if other < 0 or not whole >> other & 1 or other == parent[atom]:
                continue
            if not seen >> other & 1:
                order[size], parent[other], size, seen = other, atom, size + 1, seen | 1 << other
            elif not done >> other & 1:
                label[atom], label[other], closures = (
                    label[atom] ^ 1 << closures % 62,
                    label[other] ^ 1 << closures % 62,
                    closures + 1,
                )
        done |= 1 << atom
    for at in range(size - 1, 0, -1):
        atom = order[at]
        label[parent[atom]] ^= label[atom]
        below[parent[atom]] |= below[atom]
        weight[parent[atom]] += weight[atom]
    found, total = 0, weight[order[0]]
    for at in range(1, size):
        atom = order[at]
        for earlier in range(at + 1 if label[atom] else 1):
            other = order[earlier]
            if (
                earlier == 0 and label[atom] & (label[atom] - 1) == 0
            ):  # a chain bond, or a ring bond with its closure
                mask, own = below[atom], weight[atom]
            elif 0 < earlier < at and label[other] == label[atom]:
                mask, own = (
                    below[atom] ^ below[other],
                    weight[other] + (-weight[atom] if below[atom] & below[other] else weight[atom]),
                )
            else:
                continue
            masks[found], masses[found], masks[found + 1], masses[found + 1], found = (
                mask,
                own,
                whole ^ mask,
                total - own,
                found + 2,
            )
    return found


@kernel
def _fragment(
    graph: tuple[Array, Array, Array, Array],
    targets: Array,
    half: Array,
    peak_of: Array,
    sign: int,
    peaks: int,
) -> tuple[Array, Array, bool]:
    """Each peak's best worth and its (mask, hydrogen shift). `sign` is 0 for EI, where any shift is right."""
    mass, hydrogens, bonds, energy = graph
    adjacent, degree = np.full((len(mass), 6), -1), np.zeros(len(mass), np.int64)
    for bond in range(len(bonds)):
        for side in range(2):
            atom = bonds[bond, side]
            adjacent[atom, degree[atom] % 6], degree[atom] = bonds[bond, 1 - side], degree[atom] + 1
    starts = np.searchsorted(targets, np.arange(int(mass.sum()) + 12) - 0.5)
    room, whole = len(mass) * len(mass) + 4, (1 << len(mass)) - 1
    masks, masses = np.empty((2, room), np.int64), np.empty((2, room))
    first = cleave(whole, adjacent, mass, masks[0], masses[0])
    worth, best, linked, tried = (
        np.zeros(peaks),
        np.zeros((peaks, 2), np.int64),
        np.zeros(first + 1, np.bool_),
        0,
    )
    for origin in range(-1, first):
        depth = 0 if origin < 0 else 1
        count = first if origin < 0 else cleave(masks[0, origin], adjacent, mass, masks[1], masses[1])
        if (tried := tried + count) > MAX_FRAGMENTS:
            return worth, best, False
        for at in range(count):
            mask, cost, cuts, own_h = masks[depth, at], -1.0, 0, 0
            for shift in range(-4, 5):
                wanted = masses[depth, at] + shift * HYDROGEN_DA
                cell = max(int(wanted + 0.5), 0)
                for target in range(starts[cell], starts[cell + 1]):
                    if abs(targets[target] - wanted) > half[target]:
                        continue
                    if cost < 0:
                        cost = 0.0
                        for bond in range(len(bonds)):
                            if (mask >> bonds[bond, 0] ^ mask >> bonds[bond, 1]) & 1:
                                cost, cuts = cost + energy[bond], cuts + 1
                        for atom in range(len(mass)):
                            own_h += hydrogens[atom] * (mask >> atom & 1)
                    # From the bare fragment, each cut gains or loses a hydrogen, and the charge is a proton more or less.
                    moved = abs(shift - sign)
                    if moved > cuts + 2 or own_h + shift < 0 or (not sign and moved > 2):
                        continue
                    value = np.exp(
                        -cost / ENERGY_SCALE - 0.5 * ((targets[target] - wanted) / half[target]) ** 2
                    )
                    value *= (WRONG_PARITY if sign and (moved + cuts) % 2 else 1.0) * (
                        EXTRA_HYDROGEN if moved > cuts else 1.0
                    )
                    value *= SECOND_UNLINKED if depth and not linked[origin] else 1.0
                    linked[at if not depth else first] = True
                    if value > worth[peak_of[target]]:
                        worth[peak_of[target]], best[peak_of[target], 0], best[peak_of[target], 1] = (
                            value,
                            mask,
                            shift,
                        )
    return worth, best, True


def explain_peaks(
    graph: Graph, mz: Array, half: Array, adduct: Adduct, electron_ionisation: bool
) -> tuple[Array, Array, bool]:
    """Each peak's worth from 0 to 1 and its fragment, and whether the search stayed within its limit."""
    carried = [0.0] + [
        atom_mass(metal) - HYDROGEN_DA for metal in ("Na", "K", "Li") if adduct.change[metal] > 0
    ]
    targets = np.concatenate([mz + adduct.polarity * ELECTRON_DA - extra for extra in carried])
    order = np.argsort(targets)
    arrays, peak_of = (graph.mass, graph.hydrogens, graph.bonds, graph.energy), order % max(len(mz), 1)
    return _fragment(
        arrays, targets[order], half[peak_of], peak_of, 0 if electron_ionisation else adduct.polarity, len(mz)
    )
