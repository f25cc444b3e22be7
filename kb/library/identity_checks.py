"""Whether a record's structure, formula, adduct and precursor agree."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TypedDict

from mzlore.kb.chem.adducts import COMMON, RARE, Adduct, adduct_or_none
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, largest_part
from mzlore.kb.formats.columns import POLARITY_SIGNS
from mzlore.kb.library.problems import Repair
from mzlore.kb.spectra import Tolerance

ACCURATE = Tolerance(da=0.01, ppm=25)
UNIT_RESOLUTION = Tolerance(da=0.6)
_BARE = {1: ("[M]+",), -1: ("[M]-",)}


class _Facts(TypedDict):
    """What the checks read of a record. `shown` says that its stated precursor is among its peaks."""

    id: int
    formula: str | None
    smiles: str | None
    inchi: str | None
    inchikey: str | None
    precursor_mz: float | None
    adduct: str | None
    polarity: str | None
    charge: int | None
    ms_level: int | None
    shown: bool


@lru_cache(maxsize=65536)
def _mass(formula: str | None) -> float | None:
    return parsed.mass if (parsed := formula_or_none(formula)) else None


def precursor_tolerance(mz: float) -> float:
    """A precursor that is written to two decimals or fewer may come from a unit-resolution instrument."""
    return (UNIT_RESOLUTION if abs(mz * 100 - round(mz * 100)) < 1e-6 else ACCURATE).half_width(mz)


@lru_cache(maxsize=65536)
def _explaining_adduct(mass: float, mz: float, polarity: int, charged: bool) -> Adduct | None:
    """At unit resolution some rare adduct always fits, so there only a charged molecule's bare ion is tried."""
    tables: tuple[Mapping[int, Sequence[str]], ...] = (
        COMMON,
        RARE if precursor_tolerance(mz) < UNIT_RESOLUTION.da else _BARE if charged else {},
    )
    names = [name for table in tables for sign in table if sign * polarity >= 0 for name in table[sign]]
    for name in sorted(names, key=lambda name: not (charged and name.startswith("[M]"))):
        if (adduct := adduct_or_none(name)) and abs(adduct.mz(mass) - mz) <= precursor_tolerance(mz):
            return adduct
    return None


def _fits(row: _Facts, formula: str | None) -> bool:
    mass = _mass(formula)
    mz = row["precursor_mz"]
    adduct = adduct_or_none(row["adduct"])
    return bool(mass and mz and adduct and abs(adduct.mz(mass) - mz) <= precursor_tolerance(mz))


def check_structure(row: _Facts) -> Iterator[tuple[str, str, Repair]]:
    if row["formula"] and _mass(row["formula"]) is None:
        yield "bad-formula", f'"{row["formula"]}" is not a formula', {}
    if not row["smiles"]:
        return
    if (structure := describe(row["smiles"])) is None:
        rescue = describe(row["inchi"] or "")
        yield (
            "bad-structure",
            f'"{row["smiles"]}" is not a SMILES',
            {"smiles": rescue.smiles} if rescue else {},
        )
        return
    if (mass := _mass(structure.formula)) is None:
        yield "bad-structure", f'"{row["smiles"]}" has atoms that are not specified', {}
        return
    if "." in structure.smiles and (part := describe(largest_part(structure.smiles) or "")):
        repair: Repair = {
            "smiles": part.smiles,
            "inchikey": part.inchikey,
            "formula": part.formula,
            "inchi": None,
        }
        yield "salt", "the structure has several parts", {} if _fits(row, structure.formula) else repair
        return
    # The structure is trusted, unless the precursor sides with the stated formula or cannot be its ion at all.
    mz = row["precursor_mz"]
    polarity = POLARITY_SIGNS.get(row["polarity"] or "", 0)
    possible = not mz or _explaining_adduct(mass, mz, polarity, bool(structure.charge))
    trusted = _fits(row, structure.formula) or (possible and not _fits(row, row["formula"]))
    if _mass(row["formula"]) and formula_or_none(row["formula"]) != formula_or_none(structure.formula):
        yield (
            "formula-mismatch",
            f"stated {row['formula']}; the structure is {structure.formula}",
            {"formula": structure.formula} if trusted else {},
        )
    if (
        row["inchikey"]
        and structure.inchikey
        and row["inchikey"][:SKELETON_CHARS] != structure.inchikey[:SKELETON_CHARS]
    ):
        yield (
            "inchikey-mismatch",
            f"stated {row['inchikey']}; the structure is {structure.inchikey}",
            {"inchikey": structure.inchikey} if trusted else {},
        )


def check_precursor(row: _Facts) -> Iterator[tuple[str, str, Repair]]:
    polarity = POLARITY_SIGNS.get(row["polarity"] or "", 0)
    mz = row["precursor_mz"]
    mass = _mass(row["formula"])
    adduct = adduct_or_none(row["adduct"], polarity)
    structure = describe(row["smiles"] or "")
    charged = bool(structure and structure.charge)
    better = _explaining_adduct(mass, mz, polarity, charged) if mass and mz else None
    repair: Repair = {"adduct": better.name, "charge": better.charge} if better else {}
    if row["adduct"] and not adduct:
        yield "bad-adduct", f'"{row["adduct"]}" is not an adduct', repair
    elif adduct and adduct.polarity * polarity < 0 and (_fits(row, row["formula"]) or not better):
        flipped: Repair = {
            "polarity": "positive" if adduct.polarity > 0 else "negative",
            "charge": adduct.charge,
        }
        yield (
            "polarity-mismatch",
            f"{adduct.name} in {row['polarity']} mode",
            flipped if _fits(row, row["formula"]) else {},
        )
    elif not (mass and mz) or _fits(row, row["formula"]):
        return
    elif (
        abs(mz - mass) <= ACCURATE.half_width(mz)
        and not (charged or row["shown"])
        and (adduct or row["ms_level"] == 2)
    ):
        proposed = adduct or adduct_or_none({1: "[M+H]+", -1: "[M-H]-"}.get(polarity))
        fixed: Repair = (
            {"precursor_mz": round(proposed.mz(mass), 5), "adduct": proposed.name} if proposed else {}
        )
        yield "neutral-precursor", f"{round(mz, 5)} is the neutral mass", fixed
    elif better:
        yield (
            "wrong-adduct" if adduct else "missing-adduct",
            f"{round(mz, 5)} is {better.name} of {row['formula']}",
            repair,
        )
    else:
        expected = f"{adduct.name} is {adduct.mz(mass):.4f}" if adduct else "no usual adduct fits"
        yield "precursor-mismatch", f"stated {round(mz, 5)}; for {row['formula']}, {expected}", {}
