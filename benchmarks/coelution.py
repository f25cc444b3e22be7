"""What MS2Dec gains on simulated SWATH co-elutions of real MassBank spectra."""

import numpy as np

from benchmarks.harness import QUERIES, report, workspace
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.methods.method import preset
from mzlore.kb.spectra.cleaning import above_fraction
from mzlore.kb.spectra.scores import compare
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Compound, Instrument, simulate_run

WINDOWS = tuple((low, low + 25.0) for low in range(150, 450, 25))
SEPARATIONS_S, RATIOS, SLOTS, SLOT_S = (0.6, 1.2, 1.8, 3.0), (1, 3, 10, 30), 64, 40

with workspace() as folder:
    rng, library = np.random.default_rng(0), above_fraction(spectra_of(read_spectra(QUERIES).records), 0.01)
    compounds, cases = [], []
    for low, high in WINDOWS:
        pool = np.flatnonzero(
            (library.precursor_mz > low + 1) & (library.precursor_mz < high - 3) & (library.sizes >= 4)
        )
        for slot in range(SLOTS):
            weak, strong = (library[row] for row in rng.choice(pool, 2))
            while abs(weak.precursor_mz - strong.precursor_mz) < 2.5:
                strong = library[rng.choice(pool)]
            apart_s, ratio = SEPARATIONS_S[slot % 4], RATIOS[slot // 4 % 4]
            rt_s, height, shape = (
                SLOT_S * (slot + 0.5) + rng.uniform(-3, 3),
                10 ** rng.uniform(4.3, 5),
                (rng.uniform(3.5, 6), rng.uniform(0, 0.25)),
            )
            compounds.append(Compound("weak", weak.precursor_mz, rt_s, height, *shape, weak))
            compounds.append(
                Compound(
                    "strong",
                    strong.precursor_mz,
                    rt_s + rng.choice([-1, 1]) * apart_s,
                    height * ratio,
                    *shape,
                    strong,
                )
            )
            cases.append((apart_s, ratio, compounds[-2]))
    simulate_run(folder / "a.mzML", compounds, Instrument("swath", SLOTS * SLOT_S, 0.64, windows=WINDOWS))
    peaks = lc_peaks(read_run(folder / "a.mzML"), preset("lc")).peaks.drop(["polarity"])
    spectra, scores = (spectra_of(peaks, "raw"), spectra_of(peaks)), {}
    for apart_s, ratio, weak in cases:
        rows = np.flatnonzero(
            (abs(floats(peaks, "mz") - weak.mz) < 0.005) & (abs(floats(peaks, "rt_s") - weak.rt_s) < 2)
        )
        pair = [compare(of_kind[rows[0]], weak.spectrum, "cosine") if len(rows) else 0 for of_kind in spectra]
        scores.setdefault(apart_s, {}).setdefault(ratio, []).append(pair)
    for apart_s, by_ratio in scores.items():
        cells = [
            "{}:1 {:.2f} to {:.2f}".format(ratio, *np.mean(pairs, axis=0))
            for ratio, pairs in by_ratio.items()
        ]
        report(f"Mean cosine of the weaker, raw to clean, {apart_s} s apart", "; ".join(cells))
    every = np.array([pair for by_ratio in scores.values() for pairs in by_ratio.values() for pair in pairs])
    report(
        f"All {len(every)} co-elutions: mean; share at 0.9 or more",
        "{:.2f} to {:.2f}; {:.0%} to {:.0%}".format(*every.mean(axis=0), *(every >= 0.9).mean(axis=0)),
    )
