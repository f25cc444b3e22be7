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
_SITES = len(SITES)
_FIRST_KEPT = 2 * len(SITES)
SECOND_CLEAVAGE = 1 << len(TRAITS) - 1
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
    work = np.zeros((4, len(mass)), np.int64)
    weight = mass.copy()
    order = work[0]
    parent = work[1]
    label = work[2]
    below = work[3]
    while not whole >> order[0] & 1:
        order[0] += 1
    size = 1
    seen = 1 << order[0]
    closures = 0
    done = 0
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
                order[size] = other
                parent[other] = atom
                size += 1
                seen = seen | 1 << other
            elif not done >> other & 1:
                label[atom] ^= 1 << closures % 62
                label[other] ^= 1 << closures % 62
                closures += 1
        done |= 1 << atom
    for at in range(size - 1, 0, -1):
        atom = order[at]
        label[parent[atom]] ^= label[atom]
        below[parent[atom]] |= below[atom]
        weight[parent[atom]] += weight[atom]
    written = 0
    total = weight[order[0]]
    for at in range(1, size):
        atom = order[at]
        for earlier in range(at + 1 if label[atom] else 1):
            other = order[earlier]
            if (
                earlier == 0 and label[atom] & (label[atom] - 1) == 0
            ):  # a chain bond, or a ring bond with its closure
                mask = below[atom]
                side_da = weight[atom]
            elif 0 < earlier < at and label[other] == label[atom]:
                mask = below[atom] ^ below[other]
                side_da = weight[other] + (-weight[atom] if below[atom] & below[other] else weight[atom])
            else:
                continue
            masks[written] = mask
            masses[written] = side_da
            masks[written + 1] = whole ^ mask
            masses[written + 1] = total - side_da
            written += 2
    return written


@kernel
def _distinct(mass: Array, bonds: Array) -> tuple[Array, Array, int, bool]:
    """Each fragment's mask and mass once, how many need one cleavage, and whether that is all of them."""
    adjacent = np.full((len(mass), 6), -1)
    degree = np.zeros(len(mass), np.int64)
    for bond in range(len(bonds)):
        for side in range(2):
            atom = bonds[bond, side]
            adjacent[atom, degree[atom] % 6] = bonds[bond, 1 - side]
            degree[atom] += 1
    room = len(mass) * len(mass) + 4
    masks = np.empty((2, room), np.int64)
    masses = np.empty((2, room))
    first = cleave((1 << len(mass)) - 1, adjacent, mass, masks[0], masses[0])
    most = min(first * room, MAX_FRAGMENTS)
    out_mask = np.empty(most, np.int64)
    out_mass = np.empty(most)
    count = 0
    shallow = 0
    slots = 1024
    while slots < 2 * min(most, first * first):
        slots *= 2
    most = min(most, slots * 3 // 4)
    seen = np.zeros(slots, np.int64)  # a hash set with linear probing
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
                if count == most:
                    return out_mask, out_mass[:count], shallow, False
                seen[slot] = mask
                out_mask[count] = mask
                out_mass[count] = masses[depth, at]
                count += 1
        shallow = count if origin < 0 else shallow
    return out_mask, out_mass[:count], shallow, True


@kernel
def _describe(
    masks: Array, masses: Array, shallow: int, whole_da: float, hydrogens: Array, sites: Array, bonds: Array
) -> tuple[Array, Array, Array]:
    count = len(masses)
    fragment_hydrogens = np.zeros(count, np.int16)
    traits = np.empty(count, np.int64)
    cuts = np.full((count, MAX_CUTS), -1, np.int16)
    for at in range(count):
        mask = masks[at]
        kept = 0
        lost = 0
        hydrogen_count = 0
        cut = 0
        for atom in range(len(sites)):
            inside = -(mask >> atom & 1)
            kept = kept | sites[atom] & inside
            lost = lost | sites[atom] & ~inside
            hydrogen_count = hydrogen_count + (hydrogens[atom] & inside)
        for bond in range(len(bonds)):
            side = mask >> bonds[bond, 1] & 1
            if side != mask >> bonds[bond, 0] & 1 and cut < MAX_CUTS:
                cuts[at, cut] = 2 * bond + side
                cut += 1
        size = _FIRST_KEPT - 1
        loss = _FIRST_LOST - 1
        for edge in _KEPT_DA:
            size += masses[at] >= edge
        for edge in _LOST_DA:
            loss += whole_da - masses[at] >= edge
        fragment_hydrogens[at] = hydrogen_count
        traits[at] = kept | lost << _SITES | 1 << size | 1 << loss | SECOND_CLEAVAGE * (at >= shallow)
    return fragment_hydrogens, traits, cuts


def fragments_of(graph: Graph) -> Fragments:
    masks, masses, shallow, complete = _distinct(graph.mass, graph.bonds)
    described = _describe(masks, masses, shallow, graph.mass.sum(), graph.hydrogens, graph.sites, graph.bonds)
    return Fragments(masks[: len(masses)], masses, *described, complete)
