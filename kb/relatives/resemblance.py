"""Spectra that resemble each other although their compounds differ: finding and comparing them."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.ei_likeness import weighted
from mzlore.kb.methods.method import Method
from mzlore.kb.search.bin_search import likeliest_shifts
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.indexes import as_ei
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import HIGHEST_SCAN_START, above_fraction, strongest
from mzlore.kb.spectra.index import Index, Mode, build_index
from mzlore.kb.spectra.scores import Score, prepare, score_prepared
from mzlore.kb.spectra.spectrum import Array

DEFINITION = 1  # cached indexes are keyed by it
MOST_PEAKS = 100
INDEXED_EI_PEAKS = 20  # nearly all EI spectra share their weak ions, which would make the index a full scan
EI_NOISE = 0.003
NOTABLE = 0.15  # of the highest weight; the heaviest such ion stands in for an EI spectrum's mass


def kind_of(method: Method) -> Kind:
    return Kind.EI if method.kind == "gc" else Kind.of_msms(method.identification.fragment_tolerance)


def cleaned(spectra: Spectra, kind: Kind) -> Spectra:
    """MS/MS as for entropy, without the precursor. EI in whole masses, with heavy ions weighing more."""
    if kind == Kind.EI:
        ions = above_fraction(as_ei(spectra, nominal=True), EI_NOISE)
        return strongest(weighted(ions, 0.5, 0.75), MOST_PEAKS)
    return prepare(strongest(spectra, MOST_PEAKS), Score.ENTROPY, kind.tolerance)


def _indexed(spectra: Spectra, kind: Kind) -> tuple[Spectra, Score]:
    return (
        (strongest(spectra, INDEXED_EI_PEAKS), Score.COSINE) if kind == Kind.EI else (spectra, Score.ENTROPY)
    )


def index_arrays(spectra: Spectra, compound: Array, kind: Kind) -> dict[str, Array]:
    """For cleaned spectra."""
    return build_index(*_indexed(spectra, kind), np.full(len(spectra), np.nan), compound)


def nearest(index: Index, queries: Spectra, kind: Kind, top: int, least: float = 0.0) -> tuple[Array, Array]:
    """Pairs of a cleaned query and a row of the index: the best record of each of its `top` compounds."""
    if not (len(queries) and len(index.arrays["row"])):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    asked, score = _indexed(queries, kind)
    rows, _ = index.search(
        asked,
        mode=Mode.OPEN if kind == Kind.EI else Mode.HYBRID,
        score=score,
        top=top,
        tolerance=kind.tolerance,
        precursor_tolerance=kind.tolerance,
        min_score=least,
    )
    return np.nonzero(rows >= 0)[0], rows[rows >= 0]


def _lightest(spectra: Spectra) -> Array:
    return np.asarray(np.append(spectra.mz, 0)[spectra.offsets[:-1]])


def _heaviest_notable(spectra: Spectra) -> Array:
    notable = above_fraction(spectra, NOTABLE)
    return np.asarray(np.append(1, notable.mz)[notable.offsets[1:]])


@dataclass(frozen=True, slots=True, eq=False)
class Pairs:
    """Cleaned spectra side by side. The two precursors differ by the pair's shift, in EI too."""

    ours: Spectra
    theirs: Spectra
    kind: Kind

    @classmethod
    def of(cls, ours: Spectra, theirs: Spectra, kind: Kind) -> "Pairs":
        """EI pairs are cut to the masses that both have scanned, and get the shift that explains most."""
        if kind != Kind.EI:
            return cls(ours, theirs, kind)
        start = np.minimum(np.maximum(_lightest(ours), _lightest(theirs)), HIGHEST_SCAN_START)
        ours, theirs = (side.select_peaks(side.mz >= start[side.owners]) for side in (ours, theirs))
        mass = _heaviest_notable(ours)
        shift = likeliest_shifts(ours, theirs)
        return cls(replace(ours, precursor_mz=mass), replace(theirs, precursor_mz=mass - shift), kind)

    @property
    def shift(self) -> Array:
        """Ours less theirs. In EI it is NaN if no shift explains much."""
        shift = self.ours.precursor_mz - self.theirs.precursor_mz
        return np.where((shift == 0) & (self.kind == Kind.EI), np.nan, shift)

    @property
    def mass_gap(self) -> Array:
        theirs = _heaviest_notable(self.theirs) if self.kind == Kind.EI else self.theirs.precursor_mz
        return np.asarray(self.ours.precursor_mz - theirs)

    def cosine(self, shifted: bool, power: float = 1.0, mz_power: float = 0.0) -> Array:
        rows = np.arange(len(self.ours))
        ours, theirs = (weighted(side, power, mz_power) for side in (self.ours, self.theirs))
        score = Score.MODIFIED_COSINE if shifted else Score.COSINE
        return score_prepared(score, ours, theirs, rows, rows, self.kind.tolerance)

    def score(self) -> Array:
        """The modified cosine of the weights, which in MS/MS are square roots of the entropy weights."""
        return self.cosine(True, 1.0 if self.kind == Kind.EI else 0.5)

    def matches(self, shifted: bool = True) -> Array:
        """With all weights 1, the cosine's sum of products counts the matching peaks."""
        count = self.cosine(shifted, 0.0) * np.sqrt(self.ours.sizes * self.theirs.sizes)
        return np.asarray(np.rint(count), np.int64)
