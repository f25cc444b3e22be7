"""The files of a small simulated laboratory, written without the code under test."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from builders import bell, msp, mzml, mzml_scan


@dataclass(frozen=True)
class Compound:
    name: str
    mz: float
    rt_s: float
    peaks: dict[float, float]
    smiles: str = ""


# Real compounds, with invented times and intensities.
STANDARDS = [
    Compound(
        "tryptophan", 205.0972, 15, {118.0651: 30, 146.06: 80, 188.0706: 100}, "NC(Cc1c[nH]c2ccccc12)C(=O)O"
    ),
    Compound(
        "phenylalanine", 166.0863, 25, {103.0542: 35, 120.0808: 100, 131.0491: 20}, "NC(Cc1ccccc1)C(=O)O"
    ),
    Compound(
        "caffeine", 195.0877, 35, {83.0604: 15, 110.0713: 30, 138.0662: 100}, "Cn1cnc2c1c(=O)n(C)c(=O)n2C"
    ),
    Compound(
        "esculin",
        341.0867,
        45,
        {123.0441: 15, 133.0284: 20, 179.0339: 100},
        "OCC1OC(Oc2cc3ccc(=O)oc3cc2O)C(O)C(O)C1O",
    ),
]
HEXOSIDE = Compound(
    "isoquercitrin",
    465.1028,
    55,
    {133.0284: 15, 257.0444: 20, 285.0394: 30, 303.0499: 100},
    "OCC1OC(Oc2c(-c3ccc(O)c(O)c3)oc3cc(O)cc(O)c3c2=O)C(O)C(O)C1O",
)
INVENTED = [
    Compound(
        f"simulated {n}",
        500.2 + 11.03 * n,
        12 + 3 * n,
        {60.05 + 7.01 * n + 41 * k: 100 - 12 * k for k in range(6)},
    )
    for n in range(18)
]
FAMES = [
    Compound(
        f"FAME C{carbons}",
        0,
        10 + (index - 262_320) / 7000,
        {
            55: 25,
            69: 12,
            74: 100,
            87: 65,
            101: 7,
            129: 6,
            143: 15,
            14 * carbons + 3: 10,
            14 * carbons + 15: 6,
            14 * carbons + 46: 8,
        },
    )
    for carbons, index in zip(
        (8, 9, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30),
        (
            262320,
            323120,
            381020,
            487220,
            582620,
            668720,
            747420,
            819620,
            886620,
            948820,
            1006900,
            1061700,
            1113100,
        ),
        strict=True,
    )
]
DERIVATIVES = [
    Compound(f"derivative {n}", 0, rt_s, {73: 80, 147: 30, 116 + n: 100, 190 + 3 * n: 40, 218 + 5 * n: 25})
    for n, rt_s in enumerate((34, 49, 62))
]
TABLES = {
    "compounds.csv": "name,smiles\n" + "".join(f"{c.name},{c.smiles}\n" for c in (*STANDARDS, HEXOSIDE)),
    "rules.csv": "name,kind,formula,polarity,smarts\n"
    "glucoside,loss,C6H10O5,both,OCC1OC(O)C(O)C(O)C1O\namine,loss,NH3,positive,[NH2]\n",
    "more-rules.csv": "name,kind,formula,smarts\nwater,loss,H2O,[OH]\n",
    "terms.csv": "kind,term,parent,synonyms\nspecies,duckweed,plants,lemna minor\n",
    "edits.csv": "id,rt_s\n3,36\n",
    "spikes.csv": "compound,sample\ntryptophan,leaf-4;leaf-5;leaf-6\n",
    "pairs.csv": "score,agrees\n" + "".join(f"{n},{str(n > 12).lower()}\n" for n in range(1, 25)),
    "times.csv": "smiles,rt_s\n"
    + "".join(
        f"{'C' * n}{end},{20 * n + late}\n"
        for n in range(3, 15)
        for end, late in (("O", 5), ("N", 0), ("C(=O)O", 12))
    ),
    "acids.msp": msp("octanoic acid", SMILES="CCCCCCCC(=O)O")
    + msp("nonanol", "55 10; 69 100", SMILES="CCCCCCCCCO"),
    "phenols.msp": "".join(
        msp(
            f"{kind} {n}",
            f"{ion} 100; {120 + n} 20",
            SMILES="C" * n + ring,
            PrecursorMZ=round(mz + 14.01565 * n, 4),
            Precursor_type="[M+H]+",
        )
        for n in range(1, 21)
        for kind, ring, mz, ion in (
            ("phenol", "c1ccc(O)cc1", 95.0491, 107.0491),
            ("aniline", "c1ccc(N)cc1", 94.0651, 106.0651),
        )
    ),
    "lipid.msp": msp("a lipid", "184.0733 999; 760.5851 100", PrecursorMZ=760.5851, Ion_mode="positive"),
    "ei.msp": msp(
        "glycine 2TMS", "73.0468 60; 102.0734 100; 147.0656 40; 176.0921 8; 204.0871 12", Ion_mode="positive"
    ),
    "hilic.toml": 'extends = "lc"\ndescription = "Simulated"\n[peaks]\nmin_snr = 6\n',
}


def record(compound, name=None, kept_peaks=None):
    """With `kept_peaks`, the peaks after the first so many are moved, as in a look-alike."""
    peaks = [
        f"{mz + 2.5 * (kept_peaks is not None and at >= kept_peaks):.4f} {height}"
        for at, (mz, height) in enumerate(compound.peaks.items())
    ]
    fields = {"PrecursorMZ": compound.mz, "Precursor_type": "[M+H]+", "RTINSECONDS": compound.rt_s}
    structure = {"SMILES": compound.smiles} if compound.smiles else {}
    return msp(name or compound.name, "; ".join(peaks), **fields, **structure, Comment="simulated")


def scan(time, ions, rng, **options):
    """`ions` are pairs of m/z and height. Those under 50 are lost."""
    seen = sorted((mz, height * rng.normal(1, 0.01)) for mz, height in ions if height > 50)
    return mzml_scan(time, [mz for mz, _ in seen], [height for _, height in seen], **options)


def fragments(eluting):
    return [
        (mz, height * share / 200) for compound, height in eluting for mz, share in compound.peaks.items()
    ]


def lc_scans(amounts, rng, windows=()):
    """DDA scans, or SWATH scans if there are `windows` of (centre, half width)."""
    for time in np.arange(0, 80, 0.5):
        eluting = [(compound, bell(time, compound.rt_s, top, 1.7)) for compound, top in amounts]
        yield scan(time, [(60.0, 300), (900.0, 300), *((c.mz, height) for c, height in eluting)], rng)
        isolated = windows or [(c.mz, 0.5) for c, _ in eluting if abs(time - c.rt_s) < 1]
        for at, (centre, half) in enumerate(isolated, 1):
            inside = [(c, height) for c, height in eluting if abs(c.mz - centre) <= half]
            yield scan(time + 0.05 * at, fragments(inside), rng, level=2, window=(centre, half, half))


def gc_scans(rng):
    for time in np.arange(0, 140, 0.25):
        eluting = [(compound, bell(time, compound.rt_s, 2e6, 0.8)) for compound in FAMES + DERIVATIVES]
        yield scan(time, [(50.0, 300), (500.0, 300), *fragments(eluting)], rng)


def write_study(folder, species, organ, runs, blank=None):
    folder.mkdir()
    sheet = "file,species,organ,group,plot,type\n"
    for number, scans in enumerate(runs, 1):
        (folder / f"{folder.name}-{number}.mzML").write_text(mzml(scans))
        group = "treated" if number > len(runs) / 2 else "control"
        sheet += f"{folder.name}-{number}.mzML,{species},{organ},{group},{'AB'[number % 2]},sample\n"
    if blank:
        (folder / "blank.mzML").write_text(mzml(blank))
        sheet += "blank.mzML,,,,,blank\n"
    (folder / "samples.csv").write_text(sheet)


def write_lab(folder: Path):
    """Four studies' runs, libraries and tables. Only leaves have the hexoside; treated ones gain tryptophan."""
    rng = np.random.default_rng(9835)

    def amounts(compounds, tryptophan=1):
        return [
            (c, 2e5 * rng.uniform(0.9, 1.1) * (tryptophan if c is STANDARDS[0] else 1)) for c in compounds
        ]

    leaf = [lc_scans(amounts([*STANDARDS, HEXOSIDE, *INVENTED], fold), rng) for fold in (1, 1, 1, 5, 5, 5)]
    liver = [lc_scans(amounts(STANDARDS + INVENTED[:9]), rng) for _ in range(2)]
    swath = [lc_scans(amounts(STANDARDS), rng, [(175, 25), (225, 25), (325, 75)]) for _ in range(2)]
    write_study(folder / "leaf", "tomato", "leaf", leaf, lc_scans(amounts([STANDARDS[2], INVENTED[-1]]), rng))
    write_study(folder / "liver", "Mus musculus", "liver", liver)
    write_study(folder / "swath", "human", "plasma", swath)
    write_study(folder / "gc", "human", "urine", [gc_scans(rng) for _ in range(2)])
    decoys = [Compound(c.name, c.mz, c.rt_s, dict.fromkeys(list(c.peaks)[:1], 50)) for c in STANDARDS]
    (folder / "null.mzML").write_text(mzml(lc_scans(amounts(decoys), rng, [(175, 25), (225, 25), (325, 75)])))
    (folder / "standards.msp").write_text("".join(map(record, STANDARDS)))
    (folder / "delivery.msp").write_text(record(HEXOSIDE).replace("[M+H]+", "[M+Na]+"))
    for letter in "ab":
        rough = [
            record(c) if at % 3 else record(c, f"{c.name}, isomer {letter}", kept_peaks=2)
            for at, c in enumerate(INVENTED)
        ]
        (folder / f"rough-{letter}.msp").write_text("".join(rough))
    for name, text in TABLES.items():
        (folder / name).write_text(text)
