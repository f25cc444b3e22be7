"""Every fragment of a molecule, two cleavages deep.

A cleavage cuts one chain bond, or two bonds of a ring. Fragments are bit masks of nodes. All the
cleavages of a fragment come from one walk of it: each ring-closing bond gets a bit, each tree bond
the XOR of the closures around it, and two bonds part a ring exactly when their labels are equal.
"""

from typing import NamedTuple

import numpy as np

from mzlore.kb.elucidation.bonds import SITES, Graph
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

MAX_FRAGMENTS = 400_000
MAX_CUTS = 4
_KEPT_DA = (0, 35, 50, 70, 90, 120, 160, 220, 300)
_LOST_DA = (0, 20, 35, 50, 80, 130, 200)
# A fragment's traits are bits, in this order.
TRAITS = (
    *(f"ion {side} {site}" for side in ("has", "lost") for site in SITES),
    *(f"ion weighs {mass}" for mass in _KEPT_DA),
    *(f"ion lost {mass}" for mass in _LOST_DA),
    "ion of two cleavages",
)
_SITES, _FIRST_KEPT, SECOND_CLEAVAGE = len(SITES), 2 * len(SITES), 1 << len(TRAITS) - 1
_FIRST_LOST = _FIRST_KEPT + len(_KEPT_DA)


class Fragments(NamedTuple):
    """Those of one cleavage come first. `cuts` are positions in `Graph.breaks`, padded with -1."""

    mask: Array
    mass: Array
    hydrogens: Array
    traits: Array
    cuts: Array
    complete: bool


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
def _distinct(mass: Array, bonds: Array) -> tuple[Array, Array, int, bool]:
    """Each fragment's mask and mass once, how many need one cleavage, and whether that is all of them."""
    adjacent, degree = np.full((len(mass), 6), -1), np.zeros(len(mass), np.int64)
    for bond in range(len(bonds)):
        for side in range(2):
            atom = bonds[bond, side]
            adjacent[atom, degree[atom] % 6] = bonds[bond, 1 - side]
            degree[atom] += 1
    room = len(mass) * len(mass) + 4
    masks, masses = np.empty((2, room), np.int64), np.empty((2, room))
    first = cleave((1 << len(mass)) - 1, adjacent, mass, masks[0], masses[0])
    most = min(first * room, MAX_FRAGMENTS)
    out_mask, out_mass, found, shallow = np.empty(most, np.int64), np.empty(most), 0, 0
    slots = 1024
    while slots < 2 * min(most, first * first):
        slots *= 2
    most, seen = min(most, slots * 3 // 4), np.zeros(slots, np.int64)  # a hash set with linear probing
    for origin in range(-1, first):
        depth = 0 if origin < 0 else 1
        for at in range(
            first if origin < 0 else cleave(masks[0, origin], adjacent, mass, masks[1], masses[1])
        ):
            mask = masks[depth, at]
            slot = ((mask ^ mask >> 29) * 0x2545F4914F6CDD1D >> 40) & (slots - 1)
            while seen[slot] and seen[slot] != mask:
                slot = (slot + 1) & (slots - 1)
            if not seen[slot]:
                if found == most:
                    return out_mask, out_mass[:found], shallow, False
                seen[slot], out_mask[found], out_mass[found] = mask, mask, masses[depth, at]
                found += 1
        shallow = found if origin < 0 else shallow
    return out_mask, out_mass[:found], shallow, True


@kernel
def _describe(
    masks: Array, masses: Array, shallow: int, whole_da: float, hydrogens: Array, sites: Array, bonds: Array
) -> tuple[Array, Array, Array]:
    count = len(masses)
    own_h, traits = np.zeros(count, np.int16), np.empty(count, np.int64)
    cuts = np.full((count, MAX_CUTS), -1, np.int16)
    for at in range(count):
        mask, kept, lost, held, cut = masks[at], 0, 0, 0, 0
        for atom in range(len(sites)):
            inside = -(mask >> atom & 1)
            kept, lost, held = (
                kept | sites[atom] & inside,
                lost | sites[atom] & ~inside,
                held + (hydrogens[atom] & inside),
            )
        for bond in range(len(bonds)):
            side = mask >> bonds[bond, 1] & 1
            if side != mask >> bonds[bond, 0] & 1 and cut < MAX_CUTS:
                cuts[at, cut] = 2 * bond + side
                cut += 1
        size, loss = _FIRST_KEPT - 1, _FIRST_LOST - 1
        for edge in _KEPT_DA:
            size += masses[at] >= edge
        for edge in _LOST_DA:
            loss += whole_da - masses[at] >= edge
        own_h[at] = held
        traits[at] = kept | lost << _SITES | 1 << size | 1 << loss | SECOND_CLEAVAGE * (at >= shallow)
    return own_h, traits, cuts


def fragments_of(graph: Graph) -> Fragments:
    masks, masses, shallow, complete = _distinct(graph.mass, graph.bonds)
    described = _describe(masks, masses, shallow, graph.mass.sum(), graph.hydrogens, graph.sites, graph.bonds)
    return Fragments(masks[: len(masses)], masses, *described, complete)
