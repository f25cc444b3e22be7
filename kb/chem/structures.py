"""Structures, through RDKit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzlore.kb.errors import InputError

MAX_STRUCTURE_CHARS = 5000
SKELETON_CHARS = 14  # the first InChIKey block: connectivity without stereochemistry


def molecule(text: str) -> Any:
    """The RDKit molecule of a SMILES or InChI, or None."""
    from rdkit import Chem, rdBase

    if not text or len(text) > MAX_STRUCTURE_CHARS or not text.isascii():
        return None
    with rdBase.BlockLogs():
        parsed = Chem.MolFromInchi(text) if text.startswith("InChI=") else Chem.MolFromSmiles(text)
    return parsed if parsed is not None and parsed.GetNumAtoms() else None


@dataclass(frozen=True, slots=True)
class Structure:
    """What follows from a structure. `formula` leaves the charge out."""

    smiles: str
    inchikey: str | None
    formula: str
    charge: int


@lru_cache(maxsize=65536)
def describe(text: str) -> Structure | None:
    """The canonical SMILES, InChIKey, formula and net charge of a SMILES or InChI."""
    from rdkit import Chem, rdBase
    from rdkit.Chem.rdMolDescriptors import CalcMolFormula

    if (parsed := molecule(text)) is None:
        return None
    with rdBase.BlockLogs():
        inchikey = Chem.MolToInchiKey(parsed)
    formula = CalcMolFormula(parsed, True, True).split("+")[0].split("-")[0]
    return Structure(Chem.MolToSmiles(parsed), inchikey or None, formula, Chem.GetFormalCharge(parsed))


def inchi_of(smiles: str) -> str | None:
    from rdkit import Chem, rdBase

    if (parsed := molecule(smiles)) is None:
        return None
    with rdBase.BlockLogs():
        return str(Chem.MolToInchi(parsed)) or None


def largest_part(smiles: str) -> str | None:
    """A salt's or mixture's heaviest component, neutralised where a proton can do it."""
    from rdkit import Chem, rdBase
    from rdkit.Chem.MolStandardize.rdMolStandardize import Uncharger

    if (parsed := molecule(smiles)) is None:
        return None
    with rdBase.BlockLogs():
        part = max(Chem.GetMolFrags(parsed, asMols=True), key=lambda piece: piece.GetNumHeavyAtoms())
        return str(Chem.MolToSmiles(Uncharger().uncharge(part)))


def pattern(smarts: str) -> Any:
    from rdkit import Chem, rdBase

    usable = 0 < len(smarts) <= MAX_STRUCTURE_CHARS and smarts.isascii() and len(smarts.split()) == 1
    with rdBase.BlockLogs():
        if not usable or (parsed := Chem.MolFromSmarts(smarts)) is None:
            raise InputError(f'"{smarts[:80]}" is not a SMARTS')
    return parsed


@cache
def _imidic_acid() -> Any:
    return pattern("[OX2H]-[CX3]=[NX2]")


def with_amides(mol: Any) -> Any:
    """Structures made from an InChI draw amides as imidic acids, which would break otherwise."""
    from rdkit import Chem

    while mol.HasSubstructMatch(_imidic_acid()):
        oxygen, carbon, nitrogen = mol.GetSubstructMatch(_imidic_acid())
        edited = Chem.RWMol(mol)
        for end, order in ((oxygen, Chem.BondType.DOUBLE), (nitrogen, Chem.BondType.SINGLE)):
            edited.GetBondBetweenAtoms(carbon, end).SetBondType(order)
            edited.GetAtomWithIdx(end).SetNoImplicit(False)
            edited.GetAtomWithIdx(end).SetNumExplicitHs(0)
        if Chem.SanitizeMol(edited, catchErrors=True):
            break
        mol = edited.GetMol()
    return mol


def substructure_matrix(smiles: Sequence[str], smarts: Sequence[str]) -> NDArray[np.bool_]:
    """Patterns by structures: which holds which. A structure that cannot be read holds none."""
    unique, place = np.unique(np.array(smiles, str), return_inverse=True)
    patterns = {text: pattern(text) for text in smarts}
    molecules = [molecule(text) for text in unique.tolist()]
    rows = {
        text: [mol is not None and mol.HasSubstructMatch(query) for mol in molecules]
        for text, query in patterns.items()
    }
    return np.array([rows[text] for text in smarts], bool).reshape(len(smarts), len(unique))[:, place]
