"""Rule scanning beside MassQL, and the MS2Analyzer paper's Table 2 beside ours on MassBank."""

import contextlib
import io
from time import process_time

import numpy as np
from massql import msql_engine, msql_fileloading, msql_parser

from benchmarks.harness import QUERIES, REFERENCE, report, timed, workspace
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.rules.expressions import parse, queries_in
from mzlore.kb.rules.ms2analyzer import Query, scan_spectra
from mzlore.kb.rules.rule_files import default_rules
from mzlore.kb.spectra import Spectra, Spectrum
from mzlore.kb.store import Store

# Sensitivity and specificity in percent, from Ma et al. 2014: Table 2 (NIST11), then its glycosides (MassBank).
PAPER = {
    "ammonia": "69.5, 85.5",
    "water": "84.9, 42.9",
    "formaldehyde": "44.4, 94.8",
    "methanol": "72.0, 95.6",
    "hydrogen-sulfide": "66.0, 98.0",
    "hydrogen-chloride": "15.4, 93.2",
    "ketene": "69.0, 89.7",
    "nitrogen-dioxide": "23.5, 90.7",
    "formic-acid": "34.8, 78.4",
    "methanethiol": "33.6, 97.7",
    "acetic-acid": "53.8, 82.7",
    "phosphoric-acid": "42.9, 98.0",
    "cysteine": "33.0, 98.2",
    "hexose": "80.0, 94.6; on MassBank 34.7, 99.8",
    "deoxyhexose": "62.2, 99.4",
    "glucuronide": "85.7, 99.3",
}

with workspace() as folder, Store(folder / "store") as store:
    spectra = spectra_of(read_spectra(QUERIES).records)
    with (folder / "q.mgf").open("w") as file:
        for at, spectrum in enumerate(spectra):
            peaks = "".join(
                f"{mz} {height}\n" for mz, height in zip(spectrum.mz, spectrum.intensity, strict=True)
            )
            file.write(
                f"BEGIN IONS\nPEPMASS={spectrum.precursor_mz}\nSCANS={at}\nRTINSECONDS=1\nCHARGE=1\n{peaks}END IONS\n"
            )
    rules = default_rules().to_pylist()
    texts = [f"MS2NL={rule['mass']}:TOLERANCEMZ=0.005" for rule in rules[:40]]
    texts += [f"MS2PROD={rule['mass']}:TOLERANCEPPM=20:INTENSITYPERCENT=5" for rule in rules[-16:]]
    texts += [f"MS2PREC={mz:.3f}:TOLERANCEMZ=0.01" for mz in spectra.precursor_mz[::1800]]
    queries = [query for text in texts for query in queries_in(parse(text, {}, Query("", "loss", 0)))]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        ms1, ms2 = msql_fileloading.load_data(str(folder / "q.mgf"))
        parsing_s, asked = timed(
            lambda: [msql_parser.parse_msql(f"QUERY scannum(MS2DATA) WHERE {text}") for text in texts],
            1,
            process_time,
        )
        peer_s, theirs = timed(  # what `process_query` does after parsing
            lambda: [
                msql_engine._evalute_variable_query(query, str(folder / "q.mgf"), ms1_df=ms1, ms2_df=ms2)
                for query in asked
            ],
            1,
            process_time,
        )
    ours_s, (peak_at, _) = timed(lambda: scan_spectra(spectra, queries), 5, process_time)
    ours = [set(np.flatnonzero(column >= 0).tolist()) for column in peak_at.T]
    differing = sum(
        len(rows ^ set(map(int, frame["scan"] if len(frame) else ())))
        for rows, frame in zip(ours, theirs, strict=True)
    )
    report(
        f"{len(queries)} rules over ms2_queries, scanning only, in CPU time: mzlore; MassQL",
        f"{1000 * ours_s:.0f} ms; {peer_s:.2f} s; {peer_s / ours_s:,.0f} times",
    )
    report("MassQL's parsing of those rules, which is left out", f"{parsing_s:.1f} s")
    report("Spectra a minute", f"{60 * len(spectra) / ours_s:,.0f}", "the paper: 40,000")
    report(
        "Hits; those that only one of the two returns", f"{sum(map(len, ours)):,}; {differing}", "0 differ"
    )
    costs = []
    for count in (1000, 10_000):
        crowded = Spectra.pack(
            [Spectrum(np.random.default_rng(0).uniform(50, 2000, count), np.ones(count))] * 20
        )
        costs.append(
            timed(
                lambda batch=crowded: scan_spectra(
                    batch, [Query("", "difference", 14 + n) for n in range(60)]
                ),
                5,
            )[0]
        )
    report("Differences: 10,000 peaks over 1,000", f"{costs[1] / costs[0]:.1f} times", "about 10")

    store.libraries.import_files(REFERENCE, "massbank")
    rows = {
        row["rule"]: row for row in store.rules.validate("default", "massbank", adduct="[M+H]+").to_pylist()
    }
    for name, published in PAPER.items():
        rates = ", ".join(
            f"{100 * rows[name][rate]:.1f}" for rate in ("sensitivity", "specificity", "precision")
        )
        counts = ", ".join(f"{key.upper()} {rows[name][key]:,}" for key in ("tp", "fn", "fp", "tn"))
        report(
            f"Loss of {name}: sensitivity, specificity, precision",
            f"{rates} ({counts})",
            f"the paper: {published}",
        )
