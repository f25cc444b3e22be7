"""A molecule as the fragmenter sees it: kinds of atom, and the features of each bond that may break."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mzlore.kb.chem.elements import atom_mass
from mzlore.kb.chem.structures import pattern
from mzlore.kb.spectra.spectrum import Array

MAX_ATOMS = 62  # a fragment is a bit mask in one integer
HYDROGEN_DA = 1.00782503
# Typical single-bond enthalpies in kJ/mol, as textbooks list them.
_ENTHALPY = {"CC": 348, "CN": 305, "CO": 358, "CS": 272, "CP": 264, "CF": 485, "CCl": 339, "BrC": 276}
_ENTHALPY |= {"CI": 240, "CSi": 318, "NN": 163, "NO": 201, "NS": 250, "OP": 335, "OS": 265, "OSi": 452}
_ENTHALPY |= {"NSi": 355, "SS": 266, "PS": 230}
_OTHER_ENTHALPY = 300
# Each kind of atom with its SMARTS, and the kind of site that it offers a charge. A later kind overrules.
_KINDS = """
    CH3 [CH3] -; CH2 [CH2X4] -; CH [CH1X4] -; C [CH0X4] -; acetal [CX4;$(C([O,N,n])O)] -; CF [CX4;$(CF)] -;
    alkene [CX3] alkene; imine_C [CX3;$(C=[N,S])] -; triple_C [CX2] -; ketone [CX3;$(C=O)] carbonyl;
    amide_C [CX3;$(C(=O)[#7])] -; ester_C [CX3;$(C(=O)O)] carbonyl; acid_C [CX3;$(C(=O)[OH,O-])] acid;
    cH [cH] arene; c [cH0] arene; cC [c;$(c-[#6])] arene; cN [c;$(c-[#7,#16])] arene; cO [c;$(c-O)] arene;
    cX [c;$(c-[F,Cl,Br,I])] arene; c_oxo [c;$(c=*)] carbonyl;
    NH2 [NX3H2] amine; NH [NX3H1] amine; N [NX3H0] amine; aniline_N [NX3;$(Na)] aniline;
    imine_N [NX2] imine; nitrile_N [NX1] -; amide_N [NX3;$(N[C,S,P]=[O,S])] amide;
    amide_NH [NX3;!H0;$(N[C,S,P]=[O,S])] amide; N+ [N+] amine; nitro [N;$(N(~[OX1])~[OX1])] nitro;
    n [nX2] imine; nH [nH] azole; nR [nX3H0] -;
    O [OX2] ether; ester_O [OX2;$(O*=O)] -; OH [OH] hydroxyl; phenol [OH;$(Oa)] phenol;
    acid_OH [OH;$(O*=O)] acid; oxo [OX1] -; o [o] ether;
    S [S] sulfur; s [s] sulfur; thione [SX1] sulfur; SO [S;$(S~[OX1])] oxoacid; P [#15] oxoacid;
    F [F] halogen; Cl [Cl] halogen; Br [Br,I] halogen; Si [Si] -
"""
_ROWS = [row.split() for row in _KINDS.replace("; ", "\n").replace(";\n", "\n").strip().splitlines()]
SITES = tuple(dict.fromkeys(site for _, _, site in _ROWS if site != "-"))
CARBON_KINDS = frozenset(kind for kind, smarts, _ in _ROWS if smarts[1] in "Cc" and kind != "Cl")
SULFUR_KINDS = frozenset(kind for kind, smarts, _ in _ROWS if smarts[1] in "Ss" and kind != "Si")
_SITE_BIT = {kind: 1 << SITES.index(site) for kind, _, site in _ROWS if site != "-"}

# The kinds of the atom that stays in the ion and of the one that leaves, the bond's own kind, the kinds
# of each atom's other neighbours, and the bond's energy in kJ/mol.
Surroundings = tuple[str, str, str, tuple[str, ...], tuple[str, ...], float]


def bond_features(bond: Surroundings) -> list[tuple[str, float]]:
    """The names that a table of weights may hold for one way to break a bond, each with its value."""
    kept, lost, kind, beside_kept, beside_lost, energy = bond
    names = [f"bond {kind}", f"keep {kept}", f"lose {lost}", f"keep {kept} lose {lost}"]
    names += [f"bond {kind} keep {kept}", f"bond {kind} lose {lost}"]
    for side, atom, others in (("keep", kept, beside_kept), ("lose", lost, beside_lost)):
        names += [name for other in others for name in (f"{side} by {other}", f"{side} {atom} by {other}")]
    return [("energy", energy / 1000), *((name, 1.0) for name in names)]


@cache
def _patterns() -> list[tuple[str, Any]]:
    return [(kind, pattern(smarts)) for kind, smarts, _ in _ROWS]


def _bond_kind(order: float, ring: int) -> str:
    if order == 1.5:
        return f"aromatic_{min(ring, 6)}"
    return ("single" if order == 1 else "multiple") + (f"_ring_{min(max(ring, 4), 7)}" if ring else "")


@dataclass(frozen=True, slots=True)
class Graph:
    """Nodes with their mass, hydrogens and sites, and the pairs of them that are bonded.

    `breaks[2 b + side]` describes bond `b` breaking so that its node `side` stays in the ion. `node`
    maps atoms to nodes. They are the same, except that in a large molecule end atoms join their neighbours.
    """

    mass: Array
    hydrogens: Array
    sites: Array
    bonds: Array
    breaks: list[Surroundings]
    node: Array

    @classmethod
    def of(cls, mol: Any) -> "Graph | None":
        """None for a molecule that has too many nodes even so."""
        count = mol.GetNumAtoms()
        rings = mol.GetRingInfo()
        atoms = [mol.GetAtomWithIdx(at) for at in range(count)]
        symbols = [atom.GetSymbol() for atom in atoms]
        kinds = ["other"] * count
        for kind, query in _patterns():
            for (at,) in mol.GetSubstructMatches(query):
                kinds[at] = kind
        bonds = [
            (
                mol_bond.GetBeginAtomIdx(),
                mol_bond.GetEndAtomIdx(),
                mol_bond.GetBondTypeAsDouble(),
                rings.MinBondRingSize(at),
            )
            for at, mol_bond in enumerate(map(mol.GetBondWithIdx, range(mol.GetNumBonds())))
        ]
        beside: list[list[int]] = [[] for _ in atoms]
        for i, j, _, _ in bonds:
            beside[i].append(j)
            beside[j].append(i)
        host = np.arange(count)
        if count > MAX_ATOMS:
            ends = [at for at in range(count) if len(beside[at]) == 1]
            host[ends] = [beside[at][0] for at in ends]
        node = np.unique(host, return_inverse=True)[1]
        if node.max() >= MAX_ATOMS:
            return None
        bonds = [bond for bond in bonds if host[bond[0]] != host[bond[1]]]

        def others(atom: int, but: int) -> tuple[str, ...]:
            return tuple(sorted(kinds[other] for other in beside[atom] if other != but))

        breaks = []
        for i, j, order, ring in bonds:
            energy = order * _ENTHALPY.get("".join(sorted((symbols[i], symbols[j]))), _OTHER_ENTHALPY)
            kind = _bond_kind(order, ring)
            near_i = others(i, j)
            near_j = others(j, i)
            breaks.append((kinds[i], kinds[j], kind, near_i, near_j, energy))
            breaks.append((kinds[j], kinds[i], kind, near_j, near_i, energy))
        hydrogens = np.array([atom.GetTotalNumHs() for atom in atoms])
        sites = np.zeros(node.max() + 1, np.int64)
        np.bitwise_or.at(sites, node, [_SITE_BIT.get(kind, 0) for kind in kinds])
        return cls(
            np.bincount(node, np.array([atom_mass(symbol) for symbol in symbols]) + hydrogens * HYDROGEN_DA),
            np.bincount(node, hydrogens).astype(np.int64),
            sites,
            node[np.array([bond[:2] for bond in bonds], np.int64).reshape(-1, 2)],
            breaks,
            node,
        )
