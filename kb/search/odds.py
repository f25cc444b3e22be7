"""The model that turns a contender's evidence into odds against "none of these compounds"."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from mzlore.kb.search.contenders import EVIDENCE, Kind
from mzlore.kb.spectra.spectrum import Array

MODEL_FILE = "probability.tsv"
COLUMNS = ("output", "bias", *EVIDENCE)


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    """Log-odds = a linear term + the sum over units of output x tanh(bias + weights . evidence).

    `weights` has COLUMNS. Its first row is the linear term, and each other one a unit. The odds
    are those of a batch in which the library holds half of the queries.
    """

    weights: Array

    def log_odds(self, evidence: Array) -> Array:
        weights = self.weights.astype(np.float32)
        sums = weights[:, 2:] @ evidence.T + weights[:, 1:2]
        return np.asarray(sums[0] + weights[1:, 0] @ np.tanh(sums[1:]), np.float64)


@cache
def shipped_model(kind: Kind) -> Model:
    """The model that tools/fit_probability.py fitted on MassBank."""
    lines = files("mzlore.libraries").joinpath(MODEL_FILE).read_text("utf-8").splitlines()
    return Model(
        np.array([line.split("\t")[1:] for line in lines if line.startswith(f"{kind}\t")], np.float64)
    )
