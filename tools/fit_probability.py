"""Fit the model behind `probability`, and write libraries/probability.tsv.

    python tools/fit_probability.py ms2_reference.msp.gz ei_gc.msp.gz

Each contributor's records are searched against those of the other contributors, once with their
compound in the library and once without. That is repeated for smaller libraries, for queries that are
noisy or cut down to a few peaks, and for records simplified as in-silico ones are. Only records under an open
licence are used, as queries or as library.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.search.contenders import Kind, Shelf
from mzlore.kb.search.odds import COLUMNS, MODEL_FILE, Model
from mzlore.kb.spectra import Spectra, Spectrum
from mzlore.kb.spectra.cleaning import nominal_mass, strongest, to_nominal
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.thresholds.fitting import first_guess, fit
from mzlore.kb.thresholds.trials import Rehearsal, Trial, is_shared

LICENCES = ("CC0", "CC BY", "CC BY-SA", "dl-de/by-2-0")
QUERIES_PER_CONTRIBUTOR = {Kind.MSMS: 1200, Kind.UNIT_MSMS: 100, Kind.EI: 500}
SIZES = {Kind.MSMS: (1, 0.3, 0.05), Kind.UNIT_MSMS: (1, 0.1, 0.01), Kind.EI: (1, 0.3, 0.1, 0.02)}
# A draw of distorted queries for each entry. Many open MS/MS records share an instrument, and match too easily.
ROUGH_SIZES = {Kind.MSMS: [(1, 0.3), (1,), (1,)], Kind.UNIT_MSMS: [(1,)], Kind.EI: [SIZES[Kind.EI]]}
FEW_PEAKS = {Kind.MSMS: (1, 2, 4), Kind.UNIT_MSMS: (1, 2, 4), Kind.EI: (1, 2, 5, 15)}
UNITS = {Kind.MSMS: 10, Kind.UNIT_MSMS: 6, Kind.EI: 4}
PULL = {
    Kind.MSMS: 1.0,
    Kind.UNIT_MSMS: 3.0,
    Kind.EI: 10.0,
}  # towards zero; more where there are fewer records
STEPS = 150


def field(records: pa.Table, key: str) -> Array:
    return np.array(
        [
            next((f["value"] for f in fields if f["key"] == key), "")
            for fields in records["fields"].to_pylist()
        ]
    )


def open_records(records: pa.Table) -> pa.Table:
    is_open = np.array([licence in LICENCES for licence in records["licence"].to_pylist()])
    return records.filter(is_open & np.array(records["inchikey"].is_valid()))


def choose_queries(source: Array, compound: Array, most: int, rng: np.random.Generator) -> Array:
    """Up to `most` records of each contributor, spread over its compounds."""
    weight = 1 / np.bincount(key := source * (compound.max() + 1) + compound)[key]
    order = np.argsort(rng.exponential(size=len(source)) / weight)
    return np.sort(np.concatenate([order[source[order] == one][:most] for one in np.unique(source)]))


def with_few_peaks(spectra: Spectra, counts: tuple[int, ...]) -> Spectra:
    """Simulated poor spectra: each keeps only its strongest peaks, by one of `counts` in turn."""
    cut = Spectra.joined([strongest(spectra, count) for count in counts])
    rows = np.arange(len(spectra))
    return cut.take(rows % len(counts) * len(spectra) + rows)


def as_if_predicted(spectra: Spectra, peaks: int) -> Spectra:
    """Simulated in-silico records: a few peaks, at three levels of intensity."""
    few = strongest(spectra, peaks)
    relative = few.intensity / few.base_intensity[few.owners]
    return replace(few, intensity=np.select([relative > 0.5, relative > 0.1], [1.0, 0.5], 0.2))


def on_another_instrument(spectra: Spectra, kind: Kind, rng: np.random.Generator) -> Spectra:
    """Simulated sample spectra: tilted by mass, uneven, with background peaks; half of EI ones start at m/z 85."""
    distorted = []
    for spectrum in spectra:
        height = spectrum.intensity * spectrum.mz ** rng.normal(0, 0.8) * rng.lognormal(0, 0.3, len(spectrum))
        scanned = spectrum.mz >= (rng.choice([0, 85]) if kind == Kind.EI else 0)
        top, count = (500, rng.integers(200)) if kind == Kind.EI else (spectrum.mz.max(), rng.integers(20))
        background_mz = rng.uniform(spectrum.mz[scanned].min(initial=85), max(top, 86), count)
        level = height[scanned].max(initial=0) * 10 ** rng.uniform(-3, -1.7)
        mz = np.append(spectrum.mz[scanned], background_mz)
        intensity = np.append(height[scanned], level * rng.lognormal(0, 1, count))
        distorted.append(Spectrum(mz, intensity, spectrum.precursor_mz, spectrum.polarity))
    return Spectra.pack(distorted)


def at_unit_resolution(spectra: Spectra, rng: np.random.Generator) -> Spectra:
    """Simulated ion-trap spectra: whole masses, and precursors a tenth of a dalton off."""
    precursor_mz = nominal_mass(spectra.precursor_mz) + rng.normal(0.1, 0.1, len(spectra))
    return replace(to_nominal(spectra), precursor_mz=precursor_mz)


def trials_of(kind: Kind, records: pa.Table, rng: np.random.Generator) -> Iterator[Trial]:
    source = np.unique(field(records, "Contributor"), return_inverse=True)[1]
    shelf, spectra = Shelf.of(records), spectra_of(records)
    asked = choose_queries(source, shelf.compound, QUERIES_PER_CONTRIBUTOR[kind], rng)
    if kind == Kind.EI:  # the others are of other chemistry, and would make any TMS spectrum look held
        asked = asked[is_shared(shelf.compound, source)[asked]]
    queries = spectra.take(asked)
    if kind == Kind.UNIT_MSMS:
        queries = at_unit_resolution(queries, rng)
    plain = Rehearsal.of(kind, shelf, queries, spectra, asked, source)
    yield from plain.at_sizes(SIZES[kind], rng)
    no_formulas = replace(shelf, elements=0 * shelf.elements)
    yield from replace(plain, shelf=no_formulas).with_one_record_each(rng).at_sizes(SIZES[kind][:2], rng)
    for sizes in ROUGH_SIZES[kind]:
        rough = on_another_instrument(queries, kind, rng)
        yield from Rehearsal.of(kind, shelf, rough, spectra, asked, source).at_sizes(sizes, rng)
    half = np.arange(0, len(asked), 2)
    poor = with_few_peaks(queries.take(half), FEW_PEAKS[kind])
    yield from Rehearsal.of(kind, shelf, poor, spectra, asked[half], source).at_sizes(SIZES[kind][::2], rng)
    predicted = as_if_predicted(spectra, 20 if kind == Kind.EI else 6)
    simple = Rehearsal.of(kind, shelf, queries.take(half), predicted, asked[half], source)
    yield from simple.with_one_record_each(rng).at_sizes((1,), rng)


def importance_of(records: pa.Table) -> Array:
    """A compound with many spectra would otherwise count too much."""
    compound = Shelf.of(records).compound
    return np.asarray(np.bincount(compound)[compound] ** -0.25)


def fitted(kind: Kind, records: pa.Table) -> Model:
    trials = [
        part for trial in trials_of(kind, records, np.random.default_rng(0)) for part in trial.by_family(kind)
    ]
    start = first_guess(UNITS[kind])
    return fit(trials, importance_of(records), start, 0 * start.weights, PULL[kind], STEPS)


def write(models: dict[Kind, Model], sources: dict[str, pa.Table]) -> None:
    lines = ["# Written by tools/fit_probability.py; kb/search/odds.py says how the weights are used."]
    for name, records in sources.items():
        contributors = ", ".join(np.unique(field(records, "Contributor")))
        lines.append(f"# {name}: {len(records):,} MassBank records ({', '.join(LICENCES)}) by {contributors}")
    lines.append("\t".join(["kind", *COLUMNS]))
    for kind, model in models.items():
        lines += ["\t".join([kind, *(f"{value:.4f}" for value in row)]) for row in model.weights]
    (Path(__file__).parents[1] / "libraries" / MODEL_FILE).write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msms", type=Path)
    parser.add_argument("ei", type=Path)
    arguments = parser.parse_args()
    msms, ei = (open_records(read_spectra(path).records) for path in (arguments.msms, arguments.ei))
    write({kind: fitted(kind, ei if kind == Kind.EI else msms) for kind in Kind}, {"MS/MS": msms, "EI": ei})


if __name__ == "__main__":
    main()
