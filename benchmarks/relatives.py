"""Analogues beside matchms's modified cosine, and the network of a large simulated store."""

import sys
import time

import matchms
import networkx
import numpy as np
from matchms import similarity
from rdkit import Chem, DataStructs

from benchmarks.harness import KNOWLEDGE, QUERIES, REFERENCE, contributors, report, skeletons, workspace
from mzlore.kb.bins.ei_likeness import weighted
from mzlore.kb.chem.identity import without_derivative_groups
from mzlore.kb.chem.structures import molecule
from mzlore.kb.formats.columns import floats, integers, spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.relatives.closeness import CLOSE, fingerprints, tanimoto
from mzlore.kb.search.indexes import as_ei
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.index import Index, Mode, build_index
from mzlore.kb.spectra.scores import Score, prepare
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample

SAMPLE, SHORTLIST, COMPOUNDS, FAMILY = (
    300,
    10,
    52_000,
    5,
)  # a few compounds are grouped, or taken for background, by chance
# matchms's tolerance and its powers of intensity and m/z: the defaults, and what its users often choose.
MSMS_PEERS = {"defaults": (0.1, 1.0, 0.0), "0.01 Da, square roots": (0.01, 0.5, 0.0)}
EI_PEERS = {"defaults": (0.1, 1.0, 0.0), "NIST's weights": (0.1, 0.53, 1.3)}


def one_of_each(records, rng):
    """A seeded sample of compounds with structures, with one spectrum of each."""
    rows = rng.permutation(
        np.flatnonzero(np.array(records["smiles"].is_valid()) & np.array(records["inchikey"].is_valid()))
    )
    first = np.unique(skeletons(records)[rows], return_index=True)[1]
    return records.take(np.sort(rng.permutation(rows[first])[:SAMPLE]))


def for_peer(spectrum):
    facts = {"precursor_mz": spectrum.precursor_mz} if spectrum.precursor_mz else {}
    return matchms.Spectrum(spectrum.mz, spectrum.intensity, facts, metadata_harmonization=False)


def peer_rows(queries, library, is_ei, da, power, mz_power):
    """matchms's best record of each query's polarity. A full scan would take hours, so it scores the
    records that an exact index of the same score puts first, and the two must agree on the best score."""
    score = Score.COSINE if is_ei else Score.MODIFIED_COSINE
    ours, theirs = (
        prepare(weighted(side, power, mz_power), score, Tolerance(da)) for side in (queries, library)
    )
    index = Index(build_index(theirs, score, np.full(len(library), np.nan), np.arange(len(library))))
    windows = {"tolerance": Tolerance(da), "precursor_tolerance": Tolerance(da)}
    shortlists, scores = index.search(ours, mode=Mode.OPEN, score=score, top=SHORTLIST, **windows)
    kind = similarity.CosineGreedy if is_ei else similarity.ModifiedCosineGreedy
    peer = kind(tolerance=da, intensity_power=power, mz_power=mz_power)
    judged = np.array(
        [
            [
                float(peer.pair(for_peer(library[row]), for_peer(query))["score"]) if row >= 0 else 0
                for row in rows
            ]
            for query, rows in zip(queries, shortlists, strict=True)
        ]
    )
    return shortlists[np.arange(len(queries)), judged.argmax(axis=1)], np.mean(
        np.abs(judged.max(axis=1) - scores[:, 0]) < 1e-3
    )


def similarities(ours, theirs):
    """By Morgan bits, and by RDKit's path fingerprint, which no model here was fitted to. No hit counts as 0."""
    pairs = [
        [molecule(without_derivative_groups(text or "") or "") for text in pair]
        for pair in zip(ours, theirs, strict=True)
    ]
    paths = [
        DataStructs.TanimotoSimilarity(*map(Chem.RDKFingerprint, pair)) if all(pair) else 0 for pair in pairs
    ]
    return tanimoto(fingerprints(ours), fingerprints(theirs)), np.array(paths)


def compare(title, store, library, queries, peers):
    records, truth, is_ei = store.libraries.records(library), queries["smiles"].to_pylist(), peers is EI_PEERS
    store.bins.analogues(queries[:1], libraries=[library])
    start = time.process_time()
    hits = store.bins.analogues(queries, libraries=[library], top=1)
    each_ms = 1000 * (time.process_time() - start) / len(queries)
    best = dict(zip(hits["query"].to_pylist(), hits["smiles"].to_pylist(), strict=True))
    morgan, paths = similarities(truth, [best.get(number) for number in queries["id"].to_pylist()])
    report(
        f"{title}, {len(queries)} compounds: mean Tanimoto, Morgan; paths",
        f"{morgan.mean():.3f}; {paths.mean():.3f}; {each_ms:.0f} ms of CPU a query",
    )
    sides = [as_ei(spectra_of(side), True) if is_ei else spectra_of(side) for side in (queries, records)]
    for name, settings in peers.items():
        rows, agreeing = peer_rows(*sides, is_ei, *settings)
        theirs, their_paths = similarities(
            truth, [records["smiles"][row].as_py() if row >= 0 else None for row in rows]
        )
        gain = morgan - theirs
        lead = f"ours leads by {gain.mean():.3f} +- {1.96 * gain.std() / len(gain) ** 0.5:.3f}"
        report(
            f"matchms, {name}",
            f"{theirs.mean():.3f}; {their_paths.mean():.3f}; {lead}; the index agrees for {agreeing:.0%}",
            "lower",
        )
    said, close = floats(hits, "probability"), morgan[np.isin(integers(queries, "id"), [*best])] >= CLOSE
    bands = [np.digitize(said, [0.2, 0.5, 0.8]) == band for band in range(4)]
    report(
        "Probability: said, observed (queries)",
        "; ".join(f"{said[b].mean():.0%}, {close[b].mean():.0%} ({b.sum()})" for b in bands if b.any()),
    )


def keep_only(store, library, keep):
    records = store.libraries.records(library)
    store.libraries.retire(library, records["id"].filter(~keep(records)).to_pylist())


def analogues(store):
    rng = np.random.default_rng(0)
    store.libraries.import_files(REFERENCE, "msms")
    queries = read_spectra(QUERIES).records
    queries = queries.filter(~np.isin(skeletons(queries), skeletons(store.libraries.records("msms"))))
    keep_only(store, "msms", lambda r: (floats(r, "precursor_mz") > 0) & np.array(r["smiles"].is_valid()))
    compare("MS/MS", store, "msms", one_of_each(queries, rng), MSMS_PEERS)
    store.libraries.import_files(KNOWLEDGE / "massbank" / "ei_gc.msp.gz", "ei")
    records = store.libraries.records("ei")
    queries = one_of_each(records.filter(contributors(records) == "Fac_Eng_Univ_Tokyo"), rng)  # in no fit
    keep_only(
        store, "ei", lambda r: ~np.isin(skeletons(r), skeletons(queries)) & np.array(r["smiles"].is_valid())
    )
    compare("EI", store, "ei", queries, EI_PEERS)


def simulated_features(rng):
    """Families share 30 fragments, a few of them common to many; each member moves some by its own mass."""
    common, weights = rng.uniform(50, 200, 2000), 1 / (np.arange(2000) + 10)
    for _ in range(COMPOUNDS // FAMILY):
        mass, heights = rng.uniform(250, 800), rng.lognormal(0, 1, 30)
        masses = np.append(
            rng.choice(common, 15, replace=False, p=weights / weights.sum()), rng.uniform(60, mass - 10, 15)
        )
        for shift in (0, 14.01565, 15.99491, 42.01057, 162.05282):
            peaks = Spectrum(
                masses + shift * (masses > mass / 2), heights * rng.lognormal(0, 0.3, 30), mass + shift
            )
            yield {
                "mz": mass + shift,
                "rt_s": rng.uniform(30, 1800),
                "polarity": "positive",
                "spectrum": peaks,
            }


def network(store, path):
    rng = np.random.default_rng(0)
    features = [*simulated_features(rng)]
    samples = [Sample(name, species=name, organ="leaf") for name in ("tomato", "maize")]
    store.studies.add("simulated", "lc", samples, features, rng.lognormal(12, 1, (len(features), 2)))
    start = time.process_time()
    store.bins.network().write_graphml(path)
    seconds = time.process_time() - start
    graph = networkx.read_graphml(path)
    report(
        f"Network of {len(graph):,} simulated compounds, with ranking and GraphML",
        f"{seconds:.1f} s of CPU; networkx reads {len(graph.edges):,} links",
        "60 s",
    )
    start = time.process_time()
    store.bins.neighbourhood(int(next(iter(graph.edges))[0]), steps=2)
    report("One neighbourhood after that", f"{1000 * (time.process_time() - start):.0f} ms of CPU")


if __name__ == "__main__":
    with workspace() as folder:
        if "network" not in sys.argv:
            analogues(Store(folder / "libraries"))
        if "analogues" not in sys.argv:
            network(Store(folder / "simulated"), folder / "network.graphml")
