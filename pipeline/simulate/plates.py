"""A simulated plate of standards in mixes, with isomers, carry-over, in-source fragments and absent compounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.formats.table_writer import write_rows
from mzlore.kb.spectra import Spectrum
from mzlore.pipeline.simulate.compounds import Compound, random_compounds
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

FWHM_S = 2.5
ABSENT, CARRIED_OVER = 0.1, 0.02
_PROTONATED, _WATER = Adduct.parse("[M+H]+"), Formula.parse("H2O")
_LOSSES = tuple(map(Formula.parse, ("H2O", "CO", "NH3", "CH2O", "C2H4", "C2H2O", "CO2", "C3H6", "CHN")))


@dataclass(frozen=True, slots=True)
class PlateStandard:
    """`is_findable` unless it is absent, or an isomer is listed in its mix."""

    compound: Compound
    formula: Formula
    mix: int
    is_present: bool
    is_findable: bool


@dataclass(frozen=True, slots=True)
class Plate:
    runs: Path
    sheet: Path
    standards: list[PlateStandard]


def _formula(rng: np.random.Generator) -> Formula:
    carbons, nitrogens = int(rng.integers(7, 28)), int(rng.integers(0, 4))
    hydrogens = 2 * (carbons - int(rng.integers(1, carbons // 2 + 1))) + 2 + nitrogens
    return Formula.of(
        {"C": carbons, "H": hydrogens, "N": nitrogens, "O": int(rng.integers(2, 3 + carbons // 3))}
    )


def _fragments(formula: Formula, rng: np.random.Generator) -> Spectrum:
    """A chain of small losses from the protonated molecule."""
    ion, mz = formula, []
    for loss in rng.choice(len(_LOSSES), 14).tolist():
        rest = ion - _LOSSES[loss]
        if rest.is_possible and rest["C"] >= 4 and 2 <= rest["H"] <= 2 * rest["C"] + 2 + rest["N"]:
            ion = rest
            mz.append(_PROTONATED.mz(ion.mass))
    return Spectrum(mz, rng.lognormal(0, 0.8, len(mz)))


def _compound(name: str, formula: Formula, duration_s: float, rng: np.random.Generator) -> Compound:
    adducts = [("[M+H]+", 1.0)]
    adducts += [(ion, rng.uniform(0.05, 0.6)) for ion in ("[M+Na]+", "[M+H-H2O]+") if rng.random() < 0.35]
    rt_s, height = rng.uniform(8, duration_s - 10), 10 ** rng.uniform(4.3, 6.3)
    shape = FWHM_S * rng.uniform(0.8, 1.3), rng.uniform(0, 0.2)
    return Compound(
        name, _PROTONATED.mz(formula.mass), rt_s, height, *shape, _fragments(formula, rng), tuple(adducts)
    )


def _standards(count: int, per_mix: int, duration_s: float, rng: np.random.Generator) -> list[PlateStandard]:
    """In each twenty, one has an isomer in its mix, two in the mix before, and one is another's loss of water."""
    formulas: list[Formula] = []
    compounds: list[Compound] = []
    for at in range(count):
        formula = _formula(rng)
        if at % 20 == 3:
            formula = formulas[-1]
        elif at % 20 in (6, 16) and at >= per_mix:
            formula = formulas[at - per_mix + 1]
        elif at % 20 == 9:
            formula = formulas[-1] - _WATER
            compounds[-1] = replace(compounds[-1], adducts=(("[M+H]+", 1.0), ("[M+H-H2O]+", 0.8)))
        formulas.append(formula)
        compounds.append(_compound(f"standard {at + 1}", formula, duration_s, rng))
    absent = set(rng.choice(count, round(ABSENT * count), replace=False).tolist())
    standards = []
    for at, (compound, formula) in enumerate(zip(compounds, formulas, strict=True)):
        mix = at // per_mix
        is_alone = formulas[mix * per_mix : (mix + 1) * per_mix].count(formula) == 1
        standards.append(
            PlateStandard(compound, formula, mix, at not in absent, at not in absent and is_alone)
        )
    return standards


def _contaminants(
    standards: Sequence[PlateStandard], duration_s: float, rng: np.random.Generator
) -> list[Compound]:
    """In every run. Some have the formula of a standard."""
    twins = [_compound("contaminant", one.formula, duration_s, rng) for one in standards[11::20]]
    others = random_compounds(15, int(rng.integers(1 << 30)), duration_s=duration_s, fwhm_s=FWHM_S)
    return [replace(one, height=min(one.height, 1e5)) for one in twins + others]


def write_plate(folder: Path, count: int, per_mix: int = 20, duration_s: float = 90, seed: int = 0) -> Plate:
    """Write a blank and the mixes as DDA runs in `folder/runs`, and their sheet as `folder/compounds.csv`."""
    rng = np.random.default_rng(seed)
    standards = _standards(count, per_mix, duration_s, rng)
    background = _contaminants(standards, duration_s, rng)
    instrument = Instrument("dda", duration_s, spikes=25)
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    simulate_run(folder / "runs" / "blank.mzML", background, instrument, seed)
    before: list[Compound] = []
    for mix in range(standards[-1].mix + 1):
        present = [one.compound for one in standards if one.mix == mix and one.is_present]
        left_over = [
            replace(one, height=one.height * CARRIED_OVER * rng.uniform(0.25, 1.5)) for one in before
        ]
        drifting = replace(instrument, drift_s=rng.uniform(-0.5, 0.5))
        simulate_run(
            folder / "runs" / f"mix-{mix + 1}.mzML",
            present + left_over + background,
            drifting,
            seed + mix + 1,
        )
        before = present
    rows = [[one.compound.name, str(one.formula), f"mix-{one.mix + 1}.mzML"] for one in standards]
    write_rows([["name", "formula", "file"], *rows], folder / "compounds.csv")
    return Plate(folder / "runs", folder / "compounds.csv", standards)
