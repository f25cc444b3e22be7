"""Structures that no database holds, predicted from known ones by common reactions, as MINE does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import molecule
from mzlore.kb.errors import InputError, not_found
from mzlore.kb.formats.tables import shipped_rows

MAX_STEPS = 2
MAX_PRODUCTS = 200


@dataclass(frozen=True, slots=True)
class Reaction:
    name: str
    change: Formula
    transform: Any


@cache
def reactions() -> dict[str, Reaction]:
    from rdkit.Chem.rdChemReactions import ReactionFromSmarts

    return {
        row["name"]: Reaction(
            row["name"],
            Formula.parse(row["change"].lstrip("-")) * (-1 if row["change"][0] == "-" else 1),
            ReactionFromSmarts(row["smarts"]),
        )
        for row in shipped_rows("reactions.tsv")
    }


def routes(steps: int, names: Sequence[str] = ()) -> Iterator[tuple[Reaction, ...]]:
    """Sequences of up to `steps` reactions that change the formula."""
    if not 0 <= steps <= MAX_STEPS:
        raise InputError(f"prediction goes {MAX_STEPS} steps at most")
    if unknown := [name for name in names if name not in reactions()]:
        raise not_found("reaction", unknown[0], reactions())
    for length in range(1, steps + 1):
        yield from (
            route
            for route in product([reactions()[name] for name in names or reactions()], repeat=length)
            if change_of(route).atoms
        )


def change_of(route: Sequence[Reaction]) -> Formula:
    return sum((step.change for step in route), Formula())


def products(smiles: str, route: Sequence[Reaction]) -> list[str]:
    """The distinct products, without stereochemistry; at most `MAX_PRODUCTS` at each step."""
    from rdkit import Chem, rdBase

    generation = [smiles]
    with rdBase.BlockLogs():
        for step in route:
            made = [
                product_mol
                for mol in map(molecule, generation)
                if mol
                for (product_mol,) in step.transform.RunReactants((mol,), MAX_PRODUCTS)
            ]
            for product_mol in made:
                for atom in product_mol.GetAtoms():  # an aromatic NH keeps its hydrogen unless told
                    if (
                        atom.HasProp("old_mapno")
                        and atom.GetSymbol() == "N"
                        and atom.GetIsAromatic()
                        and atom.GetDegree() == 3
                    ):
                        atom.SetNumExplicitHs(0)
            valid = (
                Chem.RemoveHs(product_mol)
                for product_mol in made
                if not Chem.SanitizeMol(product_mol, catchErrors=True)
            )
            generation = sorted(
                {Chem.MolToSmiles(product_mol, isomericSmiles=False) for product_mol in valid}
            )[:MAX_PRODUCTS]
    return generation
