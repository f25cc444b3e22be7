"""Fit the model behind an analogue's `probability`, and write libraries/analogues.tsv.

    python tools/fit_analogues.py ms2_reference.msp.gz ei_gc.msp.gz

Some compounds are taken out of the library and searched against the rest. That is repeated for smaller
libraries, for libraries of other contributors only, for libraries that lack structures, and for poor
queries. Only records under an open licence are used, as queries or as library.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from fit_probability import at_unit_resolution, field, open_records, with_few_peaks
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPRegressor

from mzlore.kb.formats.columns import columns_of, conform, spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.relatives.analogues import candidates_of
from mzlore.kb.relatives.closeness import CLOSE, EVIDENCE, MODEL_FILE, evidence_of, fingerprints, tanimoto
from mzlore.kb.relatives.references import FACTS, References, of_kind, reference_arrays
from mzlore.kb.relatives.resemblance import cleaned
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.odds import Model
from mzlore.kb.spectra import Spectra, Spectrum
from mzlore.kb.spectra.cleaning import HIGHEST_SCAN_START
from mzlore.kb.spectra.spectrum import Array

# Each round's share of the compounds in the library, and whether the queries' contributors are left out of it.
ROUNDS = ((1, True), (1, False), (1, True), (0.2, True), (0.2, False), (0.03, True), (0.01, False))
QUERIES = {Kind.MSMS: 800, Kind.UNIT_MSMS: 150, Kind.EI: 200}
UNITS = {Kind.MSMS: 16, Kind.UNIT_MSMS: 8, Kind.EI: 8}
FEW_PEAKS = {Kind.MSMS: (2, 4), Kind.UNIT_MSMS: (2, 4), Kind.EI: (3, 10)}
LISTED = 3  # the logistic curve is fitted on the first ranks, which are what people read


class Round(NamedTuple):
    """A row for each candidate. `compound` is the query's, and `truth` the similarity of the two structures."""

    query: Array
    compound: Array
    among_strangers: Array
    evidence: Array
    truth: Array


def with_noise(spectrum: Spectrum, rng: np.random.Generator) -> Spectrum:
    """Simulated weak spectra: up to 80 random peaks, at 0.3% to 5% of the highest."""
    count, level = rng.integers(5, 80), spectrum.intensity.max(initial=0) * 10 ** rng.uniform(-2.5, -1.3)
    mz = np.append(spectrum.mz, rng.uniform(50, max(spectrum.precursor_mz or 500, 60), count))
    heights = np.append(spectrum.intensity, level * rng.lognormal(0, 0.4, count))
    return Spectrum(mz, heights, spectrum.precursor_mz, spectrum.polarity)


def as_measured(queries: Spectra, kind: Kind, rng: np.random.Generator) -> Spectra:
    """Simulated flaws: a quarter get noise, a tenth keep only a few peaks, and a third of the EI spectra start late."""
    queries = Spectra.pack([with_noise(one, rng) if at % 4 == 3 else one for at, one in enumerate(queries)])
    if kind == Kind.UNIT_MSMS:
        queries = at_unit_resolution(queries, rng)
    if kind == Kind.EI:
        queries = queries.select_peaks((queries.owners % 3 > 0) | (queries.mz >= HIGHEST_SCAN_START))
    poor, good = np.split(np.arange(len(queries)), [len(queries) // 10])
    return Spectra.joined([with_few_peaks(queries.take(poor), FEW_PEAKS[kind]), queries.take(good)])


def rounds_of(kind: Kind, records: pa.Table, rng: np.random.Generator) -> Iterator[Round]:
    records = records.filter(of_kind(records, kind) & np.array(records["smiles"].is_valid()))
    source = np.unique(field(records, "Contributor"), return_inverse=True)[1]
    spectra, compound = spectra_of(records), compound_keys(records)
    facts = conform(columns_of(records), FACTS, len(records))
    bits = fingerprints(records["smiles"].to_pylist())
    bare = np.unique(bits, axis=0, return_inverse=True)[1]  # derivatives of one compound share their bits
    for number, (share, strangers) in enumerate(ROUNDS):
        asking = rng.permutation(source.max() + 1)[source] % 3 == 0 if strangers else source >= 0
        shuffled = rng.permutation(np.flatnonzero(asking & bits.any(axis=1)))
        one_each = shuffled[np.unique(compound[shuffled], return_index=True)[1]]
        asked = rng.permutation(one_each)[: QUERIES[kind]]
        stocked = (rng.random(compound.max() + 1) < share)[compound] & ~(asking & strangers)
        rows = np.flatnonzero(stocked & ~np.isin(compound, compound[asked]) & ~np.isin(bare, bare[asked]))
        arrays = reference_arrays(spectra.take(rows), np.ones(len(rows), bool), compound[rows], kind)
        queries = cleaned(as_measured(spectra.take(asked), kind, rng), kind)
        if found := candidates_of(queries, [References.of_arrays(facts.take(rows), arrays)], kind):
            theirs = fingerprints(found.facts["smiles"].to_pylist())
            hidden = (found.query % 12 == 0) | ((found.query % 12 == 1) & (rng.random(len(theirs)) < 0.5))
            evidence = evidence_of(found.pairs, found.query, theirs * ~hidden[:, None])
            truth = tanimoto(bits[asked][found.query], theirs)
            query = found.query + number * len(records)
            yield Round(query, compound[asked][found.query], np.full(len(query), strangers), evidence, truth)


def fit_similarity(evidence: Array, truth: Array, units: int) -> Model:
    mean, spread = evidence.mean(axis=0), evidence.std(axis=0) + 1e-6
    net = MLPRegressor(
        hidden_layer_sizes=(units,),
        activation="tanh",
        alpha=0.02,
        batch_size=512,
        learning_rate_init=0.004,
        max_iter=60,
        tol=1e-5,
        n_iter_no_change=5,
        random_state=0,
    ).fit((evidence - mean) / spread, truth)
    inner = net.coefs_[0].T / spread
    hidden = np.column_stack([net.coefs_[1][:, 0], net.intercepts_[0] - inner @ mean, inner])
    return Model(np.vstack([[1, net.intercepts_[1][0], *np.zeros(len(EVIDENCE))], hidden]))


def fitted_rows(kind: Kind, records: pa.Table) -> list[list[float]]:
    """The logistic curve, and then the network.

    The curve is fitted on compounds that the network has not seen, searched among other contributors' records.
    """
    rounds = rounds_of(kind, records, np.random.default_rng(0))
    query, compound, among_strangers, evidence, truth = map(np.concatenate, zip(*rounds, strict=True))
    unseen = compound % 4 == 0
    model = fit_similarity(evidence[~unseen], truth[~unseen], UNITS[kind])
    held_out = unseen & among_strangers
    query, expected, truth = query[held_out], model.log_odds(evidence[held_out]), truth[held_out]
    order = np.lexsort((-expected, query))
    place = np.arange(len(order)) - np.searchsorted(query[order], query[order])
    listed = order[place < LISTED]
    curve = LogisticRegression(C=100).fit(np.log(expected[listed, None].clip(0.01)), truth[listed] >= CLOSE)
    by_score = truth[np.unique(query, return_index=True)[1]].mean()
    print(
        f"{kind}: mean similarity of the first {truth[order[place == 0]].mean():.3f}; by score {by_score:.3f}"
    )
    return [[curve.coef_[0, 0], curve.intercept_[0]], *model.weights.tolist()]


def write_models(msms: pa.Table, ei: pa.Table) -> None:
    lines = ["\t".join(("kind", "output", "bias", *EVIDENCE))]
    for kind in Kind:
        rows = fitted_rows(kind, ei if kind == Kind.EI else msms)
        lines += ["\t".join((kind, *(f"{value:.5g}" for value in row))) for row in rows]
    (Path(__file__).parents[1] / "libraries" / MODEL_FILE).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msms")
    parser.add_argument("ei")
    arguments = parser.parse_args()
    write_models(*(open_records(read_spectra(path).records) for path in (arguments.msms, arguments.ei)))
