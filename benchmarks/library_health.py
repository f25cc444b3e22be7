"""What `library check` flags in public libraries and finds of planted faults, and how well `calibrate` moves times."""

import time
from collections import Counter

import numpy as np
import pyarrow as pa

from benchmarks.harness import DATA, KNOWLEDGE, REFERENCE, contributors, report, workspace
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import floats, integers, with_columns
from mzlore.kb.formats.library_tables.meanings import TableOptions
from mzlore.kb.library.calibrating import Landmark, Landmarks, fit_landmarks
from mzlore.kb.library.checks import findings
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.library.sources import read_library

TABLES = DATA / "truth" / "libraries"
PLANTED = 100
SPECTRAL = ("unexplained", "other-compound")


def libraries() -> dict[str, pa.Table]:
    files = {
        "Snyder RPLC": [TABLES / "snyder_rplc.csv", TABLES / "snyder_rplc_ms2.csv.gz"],
        "RECETOX EI": [KNOWLEDGE / "other_libraries" / "recetox_gc_orbitrap_ei.msp.gz"],
        "MassBank lipids": [KNOWLEDGE / "massbank" / "lipids.msp.gz"],
        "MassBank MS2": [REFERENCE],
    }
    tables = {name: read_library(paths, TableOptions(), False).records for name, paths in files.items()}
    massbank = tables.pop("MassBank MS2")
    laboratory = contributors(massbank)
    return tables | {name: massbank.filter(laboratory == name) for name in ("Eawag", "UFZ")}


def with_other_spectra(records: pa.Table, rows: np.ndarray, rng: np.random.Generator) -> pa.Table:
    """Each row trades its peaks for those of another compound of its polarity, among the 20 nearest in mass."""
    compound = compound_keys(records)
    mass = np.nan_to_num(floats(records, "precursor_mz"))
    polarity = np.array(records["polarity"].to_pylist())
    has_peaks = np.array(records["splash"].is_valid().to_pylist())
    source = np.arange(len(records))
    for row in rows:
        others = rng.permutation(
            np.flatnonzero((compound != compound[row]) & (polarity == polarity[row]) & has_peaks)
        )
        source[row] = rng.choice(others[np.argsort(np.abs(mass[others] - mass[row]), kind="stable")[:20]])
    return with_columns(
        records, **{c: records[c].take(source) for c in ("peak_mz", "peak_intensity", "peak_comments")}
    )


def checks(name: str, records: pa.Table) -> None:
    rng = np.random.default_rng(0)
    start = time.process_time()
    counts = Counter(finding.problem for finding in findings(records))
    flagged = ", ".join(f"{counts[problem]} {problem}" for problem in (*SPECTRAL, "retention-outlier"))
    report(
        f"{name}: {len(records):,} records as published",
        f"{flagged}; {time.process_time() - start:.1f} CPU s",
    )
    rt_s = floats(records, "rt_s")
    count = min(PLANTED, len(records) // 20)
    spectra = rng.choice(np.flatnonzero(records["splash"].is_valid().to_pylist()), count, replace=False)
    timed = np.flatnonzero(~np.isnan(rt_s))
    times = rng.permutation(timed)[:count]
    rt_s[times] = rt_s[rng.permutation(timed)[:count]]
    found = findings(with_columns(with_other_spectra(records, spectra, rng), rt_s=rt_s))
    for what, rows, problems in (("spectra", spectra, SPECTRAL), ("times", times, ("retention-outlier",))):
        caught = np.isin(integers(records, "id")[rows], [f.id for f in found if f.problem in problems])
        report(f"{name}: planted {what} of other compounds", f"{caught.sum()} of {len(rows)} found")


def calibration(first: pa.Table, second: pa.Table) -> None:
    """Two laboratories' C18 times of the same compounds. The error is that of the compounds that were not standards."""
    old, new = (
        {
            row["inchikey"]: row["rt_s"]
            for row in table.select(["inchikey", "rt_s"]).to_pylist()
            if all(row.values())
        }
        for table in (first, second)
    )
    x, y = np.array(sorted((old[key], new[key]) for key in old.keys() & new.keys())).T
    rng = np.random.default_rng(0)
    for count in (5, 10, 40):
        errors, residuals = [], []
        for _ in range(20):
            chosen = [rng.choice(part) for part in np.array_split(np.arange(len(x)), count)]
            try:
                fit, table = fit_landmarks(
                    Landmarks("rt_s", "", [Landmark(at, None, x[at], y[at]) for at in chosen])
                )
            except InputError:
                continue
            errors.append(np.median(np.delete(np.abs(fit.curve(x) - y), chosen)))
            residuals.append(np.median(np.abs(floats(table, "residual"))))
        report(
            f"Eawag to UFZ, {count} standards of {len(x)} compounds",
            f"median error {np.median(errors):.0f} s, reported {np.median(residuals):.0f} s, "
            f"unmoved {np.median(np.abs(x - y)):.0f} s; {20 - len(errors)} of 20 draws refused",
        )


if __name__ == "__main__":
    with workspace():
        tables = libraries()
        for name, records in tables.items():
            checks(name, records)
        calibration(tables["Eawag"], tables["UFZ"])
