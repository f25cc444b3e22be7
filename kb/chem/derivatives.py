"""GC derivatives: the molecular ion, TMS and methoxime groups in formulas, and derivatised structures."""

from collections.abc import Sequence

from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import molecule, pattern
from mzlore.kb.errors import InputError

# What each group adds.
TMS = Formula.parse("C3H8Si")
METHOXIME = Formula.parse("CH3N")
_CI_IONS = (("CH3", -1), ("H", 1), ("C2H5", 1), ("C3H5", 1))  # methane chemical ionisation
# In the order of Lai et al. 2018: OH, COOH, NH2, SH, NHR; and ketones before aldehydes.
_ACIDIC = ("[OX2H;!$(OC=O)]", "[OX2H;$(OC=O)]", "[NX3H2]", "[SX2H]", "[#7;X3;H1]", "[NX3H2]", "[#15;!H0]")
_CARBONYLS = ("O=[CX3]([#6])[#6]", "O=[CX3H1][#6]")


def molecular_mass(
    mz: Sequence[float], tolerance_da: float = 0.01, labelled: bool = False
) -> tuple[float, int] | None:
    """The mass that most of [M-CH3]+, [M+H]+, [M+C2H5]+ and [M+C3H5]+ agree on, and how many do; two at least."""
    ions = (("CD3", -1), *_CI_IONS[1:]) if labelled else _CI_IONS  # a d9-TMS group loses a labelled methyl
    guesses = [[peak + ELECTRON_DA - sign * Formula.parse(part).mass for peak in mz] for part, sign in ions]
    best = (0, 0.0)
    for mass in (*guesses[0], *guesses[1]):
        near = [
            nearest
            for nearest in (min(kind, key=lambda guess: abs(guess - mass)) for kind in guesses)
            if abs(nearest - mass) <= tolerance_da
        ]
        best = max(best, (len(near), sum(near) / len(near)))
    return (best[1], best[0]) if best[0] >= 2 else None


def count_tms(mass: float, labelled_mass: float) -> int:
    """From the molecular masses with plain and with d9-labelled TMS."""
    groups = (labelled_mass - mass) / (9 * (atom_mass("D") - atom_mass("H")))
    if groups < -0.5 or abs(groups - round(groups)) > 0.02:
        raise InputError(
            f"a shift of {labelled_mass - mass:.3f} Da is not a whole number of d9-TMS groups (9.056 Da each)"
        )
    return round(groups)


def underivatised(formula: Formula) -> list[tuple[Formula, int, int]]:
    """(formula, TMS, methoximes): every Si is a TMS group, and any N may be a methoxime."""
    bare = formula - TMS * formula["Si"]
    options = [(bare - METHOXIME * count, formula["Si"], count) for count in range(formula["N"] + 1)]
    return [option for option in options if option[0].is_possible and option[0]["C"]]


def derivatise(smiles: str, tms: int, methoximes: int = 0) -> str | None:
    """None if there are too few acidic protons or carbonyls. Like groups react in the order of their atoms."""
    from rdkit import Chem

    if (mol := molecule(smiles)) is None:
        return None
    sites, carbonyls = (
        [
            at
            for text in group
            for at in sorted({match[0] for match in mol.GetSubstructMatches(pattern(text))})
        ]
        for group in (_ACIDIC, _CARBONYLS)
    )
    if len(sites) < tms or len(carbonyls) < methoximes:
        return None
    edited = Chem.RWMol(mol)

    def attach(to: int, element: int) -> int:
        added: int = edited.AddAtom(Chem.Atom(element))
        edited.AddBond(to, added, Chem.BondType.SINGLE)
        return added

    for site in sites[:tms]:
        atom = edited.GetAtomWithIdx(site)
        silicon = attach(site, 14)
        atom.SetNumExplicitHs(max(atom.GetNumExplicitHs() - 1, 0))
        for _ in range(3):
            attach(silicon, 6)
    for oxygen in carbonyls[:methoximes]:
        edited.GetAtomWithIdx(oxygen).SetAtomicNum(7)
        attach(attach(oxygen, 8), 6)
    return None if Chem.SanitizeMol(edited, catchErrors=True) else str(Chem.MolToSmiles(edited))
