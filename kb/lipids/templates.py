"""Lipid classes as data, and the species, masses and fragments that follow from them."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError, not_found
from mzlore.kb.spectra.spectrum import Array

MAX_CHAINS = 150
MAX_CARBONS = 44
COMMON_CARBONS = range(14, 23)  # classes with three or more chains keep to these, unless chains are chosen


class Chain(NamedTuple):
    carbons: int
    bonds: int
    oxygens: int = 0

    def __str__(self) -> str:
        return f"{self.carbons}:{self.bonds}" + {0: "", 1: ";O"}.get(self.oxygens, f";O{self.oxygens}")


def parse_chains(texts: Sequence[str]) -> list[Chain]:
    """`18:1`, `20:4;O`, or ranges such as `14-18:0-2`."""
    chains = set()
    for text in (part for listed in texts for part in re.split(r"[,\s]+", listed) if part):
        if not (match := re.fullmatch(r"(\d\d?)(?:-(\d\d?))?:(\d)(?:-(\d))?(;O)?", text)):
            raise InputError(f'"{text}" is not a chain; write 18:1, 20:4;O or a range such as 14-18:0-2')
        spans = (range(int(match[at]), int(match[at + 1] or match[at]) + 1) for at in (1, 3))
        listed = {
            Chain(n, bonds, bool(match[5]))
            for n, bonds in product(*spans)
            if 2 <= n <= MAX_CARBONS and 2 * bonds + 2 + bool(match[5]) <= n
        }
        if not listed:
            raise InputError(
                f'no chain "{text}" can exist; chains have 2 to {MAX_CARBONS} carbons, and room for their bonds'
            )
        chains |= listed
    if len(chains) > MAX_CHAINS:
        raise InputError(f"{len(chains)} chains are over the limit of {MAX_CHAINS}")
    return sorted(chains)


ACYLS = parse_chains(["12-26:0", "14-24:1", "26:1", "16:2-4", "17:2", "18:2-5", "20:2-5", "22:2-6", "24:2"])
OXIDISED = parse_chains(["18:2;O", "20:4-5;O", "22:6;O"])
ETHERS = parse_chains(["15-18:0-1", "18:2", "20:0-1", "22:0-1"])
BASES = [Chain(*counts, 2) for counts in ((16, 1), (17, 1), (18, 0), (18, 1), (18, 2), (20, 0), (20, 1))] + [
    Chain(18, 0, 3),
    Chain(20, 0, 3),
]


def _tail(carbons: int, bonds: int) -> str:
    """Double bonds sit where they usually do, counted from the methyl end; the places are representative."""
    for last, step in (({1: 9, 2: 6, 3: 6, 4: 6}.get(bonds, 3), 3), (3, 3), (1, 2)):
        if last + step * (bonds - 1) < carbons or step == 2:
            places = {carbons - last - step * at for at in range(bonds)}
            return "".join("=C" if at in places else "C" for at in range(carbons))
    raise AssertionError("the last layout always fits")


@cache
def chain_smiles(slot: str, chain: Chain) -> str:
    carbons, bonds, oxygens = chain
    if slot == "e":
        return "C" + _tail(carbons - 1, bonds)
    if slot == "b":
        fourth = "C(O)C" if oxygens == 3 else "C=C" if bonds else "CC"
        return "C(O)" + fourth + _tail(carbons - 5, max(bonds - 1, 0))
    return "C(=O)" + ("C(O)" + _tail(carbons - 2, bonds) if oxygens else _tail(carbons - 1, bonds))


@cache
def chain_formula(slot: str, chain: Chain) -> Formula:
    """The free acid, alcohol or sphingoid base."""
    carbons, bonds, oxygens = chain
    extra_h, slot_oxygens = {"e": (2, 1), "b": (3, 0)}.get(slot, (0, 2))
    return Formula.of(
        {"C": carbons, "H": 2 * (carbons - bonds) + extra_h, "N": slot == "b", "O": slot_oxygens + oxygens}
    )


@dataclass(frozen=True, slots=True)
class Fragment:
    """m/z = `precursors` x the precursor + `sign` x the mass of the chain in `slot` + `shift`."""

    precursors: int
    slot: int | None
    sign: int
    shift: float
    intensity: float
    marks_class: bool
    label: str


@dataclass(frozen=True)
class LipidClass:
    name: str
    slots: str
    smiles: str
    ions: dict[str, str]

    @property
    def kinds(self) -> str:
        """What each slot holds: an acyl, ether, base or hydroxy acid."""
        return self.slots.translate(str.maketrans("xnA", "aaa"))

    def species(self, chosen: Sequence[Chain] | None) -> list[tuple[Chain, ...]]:
        acyls = [c for c in chosen or ACYLS if chosen or len(self.slots) < 3 or c.carbons in COMMON_CARBONS]
        plain = [c for c in acyls if not c.oxygens]
        oxidised = [c for c in chosen or OXIDISED if c.oxygens]
        amides = [c for c in plain if chosen or c.bonds <= 2]
        options = {
            "a": amides if "b" in self.slots else plain,
            "x": plain + oxidised,
            "n": amides + [c._replace(oxygens=1) for c in amides if c.bonds <= 1 and c.carbons > 4],
            "h": [c._replace(oxygens=1) for c in plain if c.bonds <= 1 and c.carbons in (16, 18)],
            "e": plain if chosen else ETHERS,
            "b": BASES,
        }
        if set(self.slots) <= set("aAx") and len(self.slots) > 1:  # positions are not told apart
            sets = list(combinations_with_replacement(plain, len(self.slots.replace("A", ""))))
            return [chain_set * (2 if "A" in self.slots else 1) for chain_set in sets] + list(
                product(plain, oxidised if "x" in self.slots else ())
            )
        return list(product(*(options[slot] for slot in self.slots)))

    def structure(self, chains: Sequence[Chain]) -> str:
        smiles = self.smiles
        if self.slots == "ah":
            acyl, hydroxy = chains
            return smiles.replace(
                "{h}",
                f"C(=O){'C' * 7}C(O{chain_smiles('a', acyl)}){_tail(hydroxy.carbons - 9, hydroxy.bonds)}",
            )
        for kind, chain in zip(self.kinds, chains, strict=True):
            smiles = smiles.replace(f"{{{kind}}}", chain_smiles(kind, chain), 1)
        return smiles

    @cached_property
    def core(self) -> Formula:
        """The formula less that of the free chains, found once from one structure."""
        chains = self.species(None)[0]
        if (structure := describe(self.structure(chains))) is None:
            raise InputError(f"the template of {self.name} gives no valid structure")
        return Formula.parse(structure.formula) - sum(map(chain_formula, self.kinds, chains), Formula())

    def label(self, chains: Sequence[Chain]) -> str:
        joint = "/" if self.slots[0] == "b" or self.slots == "ah" else "_"
        return self.name + " " * (self.name[-1] not in "-/") + joint.join(map(str, chains))

    def sum_label(self, chains: Sequence[Chain]) -> str:
        return self.label([Chain(*map(sum, zip(*chains, strict=True)))])

    def fragments(self, adduct: Adduct) -> list[Fragment]:
        """Read `M-NH3-a:999 C5H15NO4P:500!`. One with a chain's letter stands for each such slot."""
        fragments = []
        for item in self.ions[adduct.name].split():
            label, _, height = item.partition(":")
            terms = [(-1 if sign == "-" else 1, text) for sign, text in re.findall(r"([+-]?)([^+-]+)", label)]
            precursors = sum(sign for sign, text in terms if text == "M")
            sign, kind = next((term for term in terms if term[1].islower()), (0, ""))
            shift = sum(
                term_sign * Formula.parse(text).mass
                for term_sign, text in terms
                if text != "M" and not text.islower()
            )
            shift -= 0 if precursors else adduct.polarity * ELECTRON_DA
            slots: list[int | None] = [at for at, slot_kind in enumerate(self.kinds) if slot_kind == kind]
            for slot in slots or [None]:
                fragments.append(
                    Fragment(
                        precursors, slot, sign, shift, float(height.rstrip("!")), height.endswith("!"), label
                    )
                )
        return fragments


@dataclass(frozen=True, slots=True)
class Ions:
    """All species of one class as one adduct. `chain_mass` is species by slots."""

    lipid_class: LipidClass
    adduct: Adduct
    species: list[tuple[Chain, ...]]
    chain_mass: Array
    precursor_mz: Array
    fragments: list[Fragment]

    def fragment_mz(self, rows: Array) -> Array:
        columns = [
            f.precursors * self.precursor_mz[rows] + f.shift + f.sign * self.chain_mass[rows, f.slot or 0]
            for f in self.fragments
        ]
        return np.stack(columns, 1)


@cache
def lipid_classes() -> dict[str, LipidClass]:
    tables = tomllib.loads(files("mzlore.libraries").joinpath("lipids.toml").read_text("utf-8"))
    return {
        name: LipidClass(name, template.pop("slots"), template.pop("smiles"), template)
        for name, template in tables.items()
    }


def lipid_ions(
    classes: Sequence[str] = (), chains: Sequence[str] = (), adducts: Sequence[str] = ()
) -> list[Ions]:
    known = {name.rstrip("-").casefold(): lipid_class for name, lipid_class in lipid_classes().items()}
    if unknown := [name for name in classes if name.rstrip("-").casefold() not in known]:
        raise not_found("lipid class", unknown[0], lipid_classes())
    wanted = {Adduct.parse(text).name for text in adducts}
    chosen = parse_chains(chains) or None
    all_ions = []
    for lipid_class in [
        known[key] for key in dict.fromkeys(name.rstrip("-").casefold() for name in classes)
    ] or known.values():
        species = lipid_class.species(chosen)
        mass = {
            pair: chain_formula(*pair).mass
            for pair in {pair for chains in species for pair in zip(lipid_class.kinds, chains, strict=True)}
        }
        masses = np.array(
            [[mass[pair] for pair in zip(lipid_class.kinds, chains, strict=True)] for chains in species]
        ).reshape(-1, len(lipid_class.slots))
        for adduct in map(Adduct.parse, lipid_class.ions):
            # Cations of oxidised glycerophospholipids show no chain, and would shadow their common isomers.
            hidden = adduct.polarity > 0 and "x" in lipid_class.slots and not chosen
            kept = [at for at, chains in enumerate(species) if not (hidden and chains[-1].oxygens)]
            if kept and (not wanted or adduct.name in wanted):
                mz = (lipid_class.core.mass + masses[kept].sum(axis=1) + adduct.shift_da) / abs(adduct.charge)
                all_ions.append(
                    Ions(
                        lipid_class,
                        adduct,
                        [species[at] for at in kept],
                        masses[kept],
                        mz,
                        lipid_class.fragments(adduct),
                    )
                )
    if not all_ions:
        raise InputError("those classes have none of those adducts; `lipids classes` lists them")
    return all_ions
