"""Retention time from structure, by partial least squares on RDKit descriptors (Tsugawa et al. 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mzlore.kb.chem.structures import SKELETON_CHARS, describe, molecule, pattern
from mzlore.kb.errors import InputError, log
from mzlore.kb.spectra.spectrum import Array

FOLDS = 7
MAX_COMPONENTS = 20
MIN_COMPOUNDS = 21
DOMAIN_QUANTILE = 0.99
DOMAIN_SLACK = 1.5
_DESCRIPTORS = (
    "MolWt MolLogP MolMR TPSA LabuteASA FractionCSP3 NumRotatableBonds NumHDonors "
    "NumHAcceptors NumHeteroatoms RingCount NumAromaticRings Chi0v Chi1v Chi2v Kappa1 Kappa2 HallKierAlpha"
)
_GROUPS = (
    "[#6] [#7] [#8] [#15] [#16] [F,Cl,Br,I] [CH2] [CH3] C=C C=CCC=C [OH][CX4] [OH]c "
    "C(=O)[OH] C(=O)O[#6] C(=O)N [NH2] [N+] [CX4]O[CX4] P[OH] n"
)


@cache
def _calculators() -> list[Any]:
    from rdkit.Chem import Descriptors

    counters = [
        lambda mol, query=query: len(mol.GetSubstructMatches(query))
        for query in map(pattern, _GROUPS.split())
    ]
    return [getattr(Descriptors, name) for name in _DESCRIPTORS.split()] + counters


def descriptors(smiles: Sequence[str]) -> Array:
    """Each descriptor and its root, since retention levels off along a series. NaN for a bad structure."""
    rows = {
        text: [f(mol) if mol else np.nan for f in _calculators()]
        for text in set(smiles)
        for mol in [molecule(text)]
    }
    plain = np.array([rows[text] for text in smiles], np.float64).reshape(len(smiles), len(_calculators()))
    return np.hstack([plain, np.sign(plain) * np.sqrt(np.abs(plain))])


def pls(x: Array, y: Array, components: int) -> tuple[Array, Array, Array]:
    """NIPALS for centred data: coefficients for each count of components, and the rotations and loadings."""
    rest = x.copy()
    rotations = np.empty((x.shape[1], 0))
    loadings = np.empty((x.shape[1], 0))
    steps = []
    for _ in range(components):
        weight = rest.T @ y
        scores = rest @ weight
        if scores @ scores <= 1e-18 * (y @ y) or weight @ weight < 1e-12:
            steps.append(np.zeros(x.shape[1]))
            continue
        rotation = weight - rotations @ (loadings.T @ weight)
        loading = rest.T @ scores / (scores @ scores)
        rest -= np.outer(scores, loading)
        rotations = np.column_stack([rotations, rotation])
        loadings = np.column_stack([loadings, loading])
        steps.append(rotation * (scores @ y) / (scores @ scores))
    return np.cumsum(steps, axis=0), rotations, loadings


def _scale(x: Array) -> tuple[Array, Array]:
    return x.mean(axis=0), np.where(x.std(axis=0) > 1e-9, x.std(axis=0), 1)


def _folds(count: int) -> list[Array]:
    fold = np.random.default_rng(0).permutation(count) % FOLDS
    return [fold == number for number in range(FOLDS)]


def _bend(fitted: Array, y: Array, new: Array) -> Array:
    """A gradient bends the scale of time, so a cubic maps the linear fit onto it. Beyond the fit it runs straight."""
    if len(np.unique(fitted.round(6))) < MIN_COMPOUNDS:
        return new
    inside = np.clip(new, fitted.min(), fitted.max())
    return np.asarray(np.polynomial.Polynomial.fit(fitted, y, 3)(inside) + new - inside)


def _predictions(x: Array, y: Array, left_out: Array) -> Array:
    mean, spread = _scale(x[~left_out])
    known = y[~left_out] - y[~left_out].mean()
    linear = pls((x[~left_out] - mean) / spread, known, MAX_COMPONENTS)[0] @ ((x - mean) / spread).T
    return np.array(
        [_bend(fitted[~left_out], known, fitted[left_out]) + y[~left_out].mean() for fitted in linear]
    )


def _best_components(x: Array, y: Array) -> int:
    return 1 + int(
        np.argmin(
            sum(
                ((_predictions(x, y, left_out) - y[left_out]) ** 2).sum(axis=1) for left_out in _folds(len(y))
            )
        )
    )


@dataclass(frozen=True, slots=True)
class RetentionModel:
    """`q2` is from seven folds of compounds, with the number of components chosen anew inside each."""

    compounds: int
    components: int
    q2: float
    rmse_s: float
    _x: Array
    _y: Array

    @classmethod
    def fit(cls, smiles: Sequence[str], rt_s: Sequence[float]) -> "RetentionModel":
        compounds: dict[str, tuple[str, list[float]]] = {}
        for text, time in zip(smiles, rt_s, strict=True):
            if structure := describe(text):
                compounds.setdefault((structure.inchikey or text)[:SKELETON_CHARS], (text, []))[1].append(
                    time
                )
            else:
                log.warning(f'"{text[:60]}" is not a structure; left out')
        x = descriptors([text for text, _ in compounds.values()])
        y = np.array([np.median(times) for _, times in compounds.values()])
        if len(y) < MIN_COMPOUNDS or not np.ptp(y):
            raise InputError(
                f"a model needs {MIN_COMPOUNDS} compounds with a structure and different times; there are {len(y)}"
            )
        press = sum(
            (
                (_predictions(x, y, left_out)[_best_components(x[~left_out], y[~left_out]) - 1] - y[left_out])
                ** 2
            ).sum()
            for left_out in _folds(len(y))
        )
        return cls(
            len(y),
            _best_components(x, y),
            float(1 - press / ((y - y.mean()) ** 2).sum()),
            float(np.sqrt(press / len(y))),
            x,
            y,
        )

    def predict(self, smiles: Sequence[str]) -> tuple[Array, Array]:
        """Times, and which structures lie in the model's domain: near the training set both in and off its plane."""
        mean, spread = _scale(self._x)
        known = (self._x - mean) / spread
        new = (descriptors(smiles) - mean) / spread
        coefficients, rotations, loadings = pls(known, self._y - self._y.mean(), self.components)

        def distances(x: Array) -> Array:
            scores = x @ rotations
            return np.stack(
                [
                    np.linalg.norm(scores / (known @ rotations).std(axis=0), axis=1),
                    np.linalg.norm(x - scores @ loadings.T, axis=1),
                ]
            )

        limits = DOMAIN_SLACK * np.quantile(distances(known), DOMAIN_QUANTILE, axis=1, keepdims=True) + 1e-6
        centred = self._y - self._y.mean()
        times = _bend(known @ coefficients[-1], centred, new @ coefficients[-1]) + self._y.mean()
        return times, np.asarray((distances(new) <= limits).all(axis=0))
