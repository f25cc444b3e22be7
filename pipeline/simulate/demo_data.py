"""The demo's simulated laboratory: three small studies, and libraries to name, curate and compare."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.formats.record import Record
from mzlore.kb.formats.spectrum_writer import write_spectra
from mzlore.kb.formats.table_writer import write_rows
from mzlore.kb.spectra import Spectrum
from mzlore.pipeline.simulate.compounds import Compound, random_compounds
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

DURATION_S = 150
STUDIES = {
    "mouse-liver": ("mouse", "liver"),
    "human-plasma": ("human", "plasma"),
    "tomato-leaf": ("tomato", "leaf"),
}
# Real compounds with invented times and intensities. Fragments are the listed neutral losses.
_STANDARDS = (
    ("tryptophan", "NC(Cc1c[nH]c2ccccc12)C(=O)O", "C11H12N2O2", "NH3 C2H5NO CH5NO2 C3H5NO2"),
    ("phenylalanine", "NC(Cc1ccccc1)C(=O)O", "C9H11NO2", "NH3 CH2O2 CH5NO2 H5NO"),
    ("tyrosine", "NC(Cc1ccc(O)cc1)C(=O)O", "C9H11NO3", "NH3 CH2O2 C2H5NO CH5NO2"),
    ("methionine", "CSCCC(N)C(=O)O", "C5H11NO2S", "NH3 CH2O2 CH4S C2H6O2S"),
    ("glutamine", "NC(=O)CCC(N)C(=O)O", "C5H10N2O3", "NH3 CH2O2 CH5NO2"),
    ("caffeine", "Cn1cnc2c1c(=O)n(C)c(=O)n2C", "C8H10N4O2", "C2H3NO C3H3NO2 C3H6NO C4H4N2O2"),
    ("adenosine", "Nc1ncnc2c1ncn2C1OC(CO)C(O)C1O", "C10H13N5O4", "C5H8O4 C5H11NO4 C5H5N5"),
    ("pantothenic acid", "CC(C)(CO)C(O)C(=O)NCCC(=O)O", "C9H17NO5", "H2O H4O2 C6H10O3 C2H8O4"),
    ("esculin", "OCC1OC(Oc2cc3ccc(=O)oc3cc2O)C(O)C(O)C1O", "C15H16O9", "C6H10O5 C7H12O7 C8H10O7"),
    (
        "daidzin",
        "OCC1OC(Oc2ccc3c(=O)c(-c4ccc(O)cc4)coc3c2)C(O)C(O)C1O",
        "C21H20O9",
        "C6H10O5 C7H10O6 C8H10O7",
    ),
)
_HEXOSIDE = "C21H20O12", "C6H10O5 C6H12O6 C7H12O7 C8H12O8 C14H16O8"
# A second delivery of standards. Its first is the studies' unknown; the others get a mistake each.
_NEW_STANDARDS = (
    ("isoquercitrin", "OCC1OC(Oc2c(-c3ccc(O)c(O)c3)oc3cc(O)cc(O)c3c2=O)C(O)C(O)C1O", *_HEXOSIDE),
    ("leucine", "CC(C)CC(N)C(=O)O", "C6H13NO2", "CH2O2 CH5NO2 C4H8O2"),
    ("nicotinamide", "NC(=O)c1cccnc1", "C6H6N2O", "NH3 CHNO CH3NO"),
)


@dataclass(frozen=True, slots=True)
class DemoData:
    library: Path
    new_standards: Path
    predicted: dict[str, Path]
    studies: dict[str, Path]
    unknown_mz: float


def _compound(name: str, formula: str, losses: str, rt_s: float, rng: np.random.Generator) -> Compound:
    mz = Adduct.parse("[M+H]+").mz(Formula.parse(formula).mass)
    fragments = [mz - Formula.parse(loss).mass for loss in losses.split()]
    spectrum = Spectrum(fragments, np.sort(rng.uniform(10, 100, len(fragments)))[::-1], mz, 1)
    return Compound(name, mz, rt_s, 10 ** rng.uniform(4.7, 5.5), 4, 0.1, spectrum)


def _record(compound: Compound, formula: str | None = None, smiles: str | None = None) -> Record:
    peaks = compound.spectrum or Spectrum([], [])
    return Record(
        name=compound.name,
        precursor_mz=compound.mz,
        adduct="[M+H]+",
        rt_s=compound.rt_s,
        formula=formula,
        smiles=smiles,
        fields=[("Comment", "simulated")],
        peak_mz=peaks.mz,
        peak_intensity=peaks.intensity,
    )


def _new_standards(unknown: Compound) -> list[Record]:
    rng = np.random.default_rng(2016)
    (name, smiles, formula, _), *others = _NEW_STANDARDS
    neutral, mislabelled = (
        _record(_compound(name, formula, losses, 40 + 9 * at, rng), formula, smiles)
        for at, (name, smiles, formula, losses) in enumerate(others)
    )
    neutral.precursor_mz = round(Formula.parse(neutral.formula or "").mass, 4)
    mislabelled.adduct = "[M+Na]+"
    return [_record(replace(unknown, name=name), formula, smiles), neutral, mislabelled]


def _predicted(compounds: list[Compound], letter: str) -> list[Record]:
    """Rough spectra of the compounds. For every third, the library has only a look-alike of its own."""
    rng, records = np.random.default_rng(ord(letter)), []
    for at, compound in enumerate(compounds):
        record = replace(_record(compound), rt_s=None)
        record.peak_intensity = record.peak_intensity * rng.lognormal(0, 0.4, len(record.peak_mz))
        if at % 3 == 0:
            moved = rng.permutation(len(record.peak_mz)) >= len(record.peak_mz) // 3
            peaks = Spectrum(record.peak_mz + moved * rng.uniform(1, 9, len(moved)), record.peak_intensity)
            name = f"{compound.name}, isomer {letter}"
            record = replace(record, name=name, peak_mz=peaks.mz, peak_intensity=peaks.intensity)
        records.append(record)
    return records


def _write_standard_runs(folder: Path, known: list[Compound]) -> None:
    """A blank, two mixes and their sheet. The last mix lacks one compound and has a pair of isomers."""
    rng = np.random.default_rng(2020)
    rows = [(name, smiles) for name, smiles, *_ in _STANDARDS]
    rows += [
        ("leucine", "CC(C)CC(N)C(=O)O"),
        ("isoleucine", "CCC(C)C(N)C(=O)O"),
        ("proline", "OC(=O)C1CCCN1"),
    ]
    isomers = [
        _compound(name, "C6H13NO2", "CH2O2 CH5NO2", rt_s, rng)
        for name, rt_s in (("leucine", 45), ("isoleucine", 36))
    ]
    carried_over = [replace(compound, height=compound.height / 50) for compound in known[:5]]
    runs = {"blank": [], "mix-1": known[:5], "mix-2": known[5:] + isomers + carried_over}
    folder.mkdir(exist_ok=True)
    for seed, (name, present) in enumerate(runs.items()):
        simulate_run(
            folder / f"{name}.mzML", present, Instrument("dda", DURATION_S, spikes=25), seed=100 + seed
        )
    sheet = [(*row, "mix-1" if at < 5 else "mix-2") for at, row in enumerate(rows)]
    write_rows([("name", "smiles", "file"), *sheet], folder / "compounds.csv")


def _write_old_tables(folder: Path, common: list[Compound], of_plants: list[Compound]) -> None:
    """Two studies as another program left them: minutes on an older, slower column, with no spectra."""
    rng = np.random.default_rng(2012)
    folder.mkdir(exist_ok=True)
    for species, organ, present in (("rice", "root", common + of_plants), ("rat", "kidney", common)):
        samples = [f"{species}-{number}" for number in range(1, 5)]
        rows = []
        for at, compound in enumerate(present, 1):
            mz, rt_s = compound.mz + rng.normal(0.0005, 0.0003), 1.1 * compound.rt_s + rng.normal(5, 0.5)
            heights = compound.height * rng.lognormal(0, 0.2, len(samples))
            rows.append((f"F{at}", round(mz, 4), round(rt_s / 60, 3), *heights.round().tolist()))
        write_rows([("id", "mz", "rt_min", *samples), *rows], folder / f"{species}.csv")
        sheet = [("sample", "species", "organ"), *((name, species, organ) for name in samples)]
        write_rows(sheet, folder / f"{species}-samples.csv")


def write_demo_data(folder: Path) -> DemoData:
    rng = np.random.default_rng(2015)
    known = [
        _compound(name, formula, losses, 20 + 11 * at, rng)
        for at, (name, _, formula, losses) in enumerate(_STANDARDS)
    ]
    unknown = replace(_compound("a plant hexoside", *_HEXOSIDE, 92, rng), height=9e5)
    others = [
        replace(c, height=min(3 * c.height, 3e5))
        for c in random_compounds(40, 7, duration_s=DURATION_S, fwhm_s=4)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    records = [
        _record(c, formula, smiles) for c, (_, smiles, formula, _) in zip(known, _STANDARDS, strict=True)
    ]
    write_spectra(records, folder / "standards.msp")
    write_spectra(_new_standards(unknown), folder / "new-standards.msp")
    _write_standard_runs(folder / "standard-runs", known)
    _write_old_tables(folder / "old-tables", known + others[:28], [unknown, *others[36:38]])
    predicted = {f"predicted-{letter}": folder / f"predicted-{letter}.msp" for letter in "ab"}
    for name, path in predicted.items():
        write_spectra(_predicted(others, name[-1]), path)
    for number, (study, (species, organ)) in enumerate(STUDIES.items()):
        (folder / study).mkdir(exist_ok=True)
        present = known + others[:28] + others[28 + 4 * number :][:4] + [unknown] * (species == "tomato")
        sheet = [["file", "species", "organ", "group"]]
        for run, group in enumerate(["control"] * 3 + ["treated"] * 3):
            effect = [3 if group == "treated" and at % 7 == 0 else 1 for at in range(len(present))]
            sample = [
                replace(c, height=c.height * fold * rng.lognormal(0, 0.15))
                for c, fold in zip(present, effect, strict=True)
            ]
            instrument = Instrument("dda", DURATION_S, spikes=25, drift_s=3 * number + rng.uniform(-1, 1))
            sheet.append([f"{study}-{run + 1}.mzML", species, organ, group])
            simulate_run(folder / study / sheet[-1][0], sample, instrument, seed=10 * number + run)
        write_rows(sheet, folder / study / "samples.csv")
    studies = {study: folder / study for study in STUDIES}
    return DemoData(folder / "standards.msp", folder / "new-standards.msp", predicted, studies, unknown.mz)
