"""Structures, through RDKit."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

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


def largest_part(smiles: str) -> str | None:
    """A salt's or mixture's heaviest component, neutralised where a proton can do it."""
    from rdkit import Chem, rdBase
    from rdkit.Chem.MolStandardize.rdMolStandardize import Uncharger

    if (parsed := molecule(smiles)) is None:
        return None
    with rdBase.BlockLogs():
        part = max(Chem.GetMolFrags(parsed, asMols=True), key=lambda piece: piece.GetNumHeavyAtoms())
        return str(Chem.MolToSmiles(Uncharger().uncharge(part)))
