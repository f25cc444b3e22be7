"""Whether two names or structures mean one compound. Synonyms, stereoisomers and GC derivatives do."""

import re
from functools import lru_cache

from mzlore.kb.chem.lipid_names import looks_like_a_lipid, parse_lipid
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, molecule, pattern

_GROUP = r"(?:tms|tbdms|meox|meo?xime|methoxime|trimethylsilyl(?: (?:ester|ether))?)"
_NOT_THE_COMPOUND = re.compile(
    rf"[\s,;_(\[-]+(?:\d+ ?|(?:mono|bis|di|tris?|tetra(?:kis)?)-?)?{_GROUP}(?: ?\d+x?)?(?: derivative)?\b[)\]]?"  # 2TMS
    r"|[\s,;_(]+(?:major|minor|main|nist|bp|mp)\b\)?"  # which peak, or whose spectrum
    r"|(?:\s+\d|\s+\[\d*m[^\]]*\]\d?[+-]?)$"  # the peak's number; an adduct
    r"|(?<![a-z0-9'])(?:d|l|dl|\((?:[0-9]*[rsez],?)+\)|\([+±/-]+\))-"  # stereochemistry
)
_SILYL_LINK, _METHOXIME = "[O,N,n,S;!$(O([Si])[Si])]-[Si]([CH3])([CH3])[CH3,CH0]", "[CX3]=N-O-[CH3]"


@lru_cache(maxsize=65536)
def plain_name(name: str) -> str:
    """`L-Glutamic acid, 3TMS` and `glutamate` have the same one. A lipid's is its class and sum."""
    if looks_like_a_lipid(name) and (lipid := parse_lipid(name)):
        return lipid.species
    text, before = name.casefold().strip(), None
    while text != before:
        text, before = _NOT_THE_COMPOUND.sub("", text).strip(), text
    text = re.sub(r"ic acid\b", "ate", text)
    return re.sub(r"[\s_,;()\[\]-]+", "", text) or name


@lru_cache(maxsize=65536)
def without_derivative_groups(smiles: str) -> str | None:
    """The structure before silylation. Methoximes become carbonyls again only in a silylated one."""
    from rdkit import Chem

    if "Si" not in smiles or (mol := molecule(smiles)) is None:
        return smiles
    edited = Chem.RWMol(mol)
    links, oximes = (mol.GetSubstructMatches(pattern(group)) for group in (_SILYL_LINK, _METHOXIME))
    for atom, silicon in {match[:2] for match in links}:
        edited.RemoveBond(atom, silicon)
        freed = edited.GetAtomWithIdx(atom)
        freed.SetNumExplicitHs(freed.GetNumExplicitHs() + 1)
    for _, nitrogen, oxygen, _ in oximes:
        edited.RemoveBond(nitrogen, oxygen)
        edited.GetAtomWithIdx(nitrogen).SetAtomicNum(8)
    cut_off = {match[1] for match in links} | {match[2] for match in oximes}
    core = {atom for piece in Chem.GetMolFrags(edited) if not cut_off & set(piece) for atom in piece}
    if not core or not cut_off:
        return smiles
    for atom in sorted(set(range(mol.GetNumAtoms())) - core, reverse=True):
        edited.RemoveAtom(atom)
    return None if Chem.SanitizeMol(edited, catchErrors=True) else str(Chem.MolToSmiles(edited))


def skeletons(inchikey: str | None, smiles: str | None) -> set[str]:
    """The first InChIKey block as given, and that of the underivatised structure."""
    keys = {inchikey}
    if (
        smiles
        and ("Si" in smiles or not inchikey)
        and (bare := describe(without_derivative_groups(smiles) or ""))
    ):
        keys.add(bare.inchikey)
    return {key[:SKELETON_CHARS] for key in keys if key}
