"""A library version's search indexes, which are built once and then cached."""

from dataclasses import replace

import numpy as np

from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.search.contenders import RECORD_COLUMNS, Shelf
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import MIN_SPACING_DA, is_nominal, to_nominal
from mzlore.kb.spectra.index import Index, build_index
from mzlore.kb.spectra.scores import DEFINITION, Score, prepare
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.versions import Version, Versions

LAYOUT = 3  # raise it when the arrays of an index change


def as_ei(spectra: Spectra, nominal: bool) -> Spectra:
    """The molecular ion of an EI spectrum is a peak like any other."""
    spectra = replace(spectra, precursor_mz=np.full(len(spectra), np.nan))
    return to_nominal(spectra) if nominal else spectra


def load_index(
    versions: Versions,
    version: Version,
    score: Score,
    tolerance: Tolerance,
    ei: bool = False,
    nominal: bool = False,
) -> Index:
    """A version's index. That of the combined score also holds what a probability needs."""

    def build() -> dict[str, Array]:
        records = versions.records(version, [*RECORD_COLUMNS, "ri", "rt_s"])
        spectra = as_ei(spectra_of(records), nominal) if ei else spectra_of(records)
        shelf = Shelf.of(records) if score == Score.COMBINED else None
        compound = shelf.compound if shelf else compound_keys(records)
        arrays = build_index(prepare(spectra, score, tolerance), score, floats(records, "ri"), compound)
        row = arrays["row"]
        if shelf is None:
            return arrays | {"nominal": is_nominal(spectra)[row]}
        traits = {"replicates": shelf.replicates, "elements": shelf.elements, "rt_s": floats(records, "rt_s")}
        return arrays | {name: values[row] for name, values in traits.items()} | {"place": np.argsort(row)}

    is_weighted = score in (Score.ENTROPY, Score.COMBINED)
    view = ((score.label, max(tolerance.da, MIN_SPACING_DA / 2)) if is_weighted else None), ei, nominal
    key = digest(versions.content_key(version), view, DEFINITION, LAYOUT)
    storage, use = versions.storage, f"index {score == Score.COMBINED} {ei} {nominal}"
    return storage.remembered(use, key, lambda: Index(storage.cache.arrays("index", key, build)))


def shelf_of(index: Index) -> Shelf:
    """For an index of the combined score, in the index's own order."""
    compound = index.arrays["compound"]
    return Shelf(
        compound, index.arrays["replicates"], index.arrays["elements"], int(compound.max(initial=-1)) + 1
    )
