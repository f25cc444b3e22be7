"""Match a study's features to a method's bins: learn the study's errors, then weigh every candidate pair."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.gc_calibration import calibrate_gc, unlearned_gc
from mzlore.kb.bins.gc_matching import GcMatcher
from mzlore.kb.bins.lc_calibration import calibrate_lc, unlearned
from mzlore.kb.bins.lc_matching import LcMatcher
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import MIN_LANDMARKS
from mzlore.kb.spectra.spectrum import Array


class Matcher(Protocol):
    """Both lists are on the bins' scales."""

    def pairs(self, features: Signatures, bins: Signatures) -> Candidates:
        """The odds of each pair by itself."""

    def candidates(self, features: Signatures, bins: Signatures) -> Candidates:
        """The same for the features of one study, which may speak for each other."""


def matcher(method: Method, errors: Calibration, crowd: Signatures) -> Matcher:
    return (LcMatcher if method.kind == "lc" else GcMatcher)(method, errors, crowd)


def no_calibration(method: Method) -> Calibration:
    return unlearned(method) if method.kind == "lc" else unlearned_gc(method)


@dataclass(frozen=True, slots=True)
class Placement:
    """Where a study stands among a method's bins.

    A frame is a set of bins with one time axis. A method has a single one, until a study fits none of its bins.
    """

    frame: int
    errors: Calibration


def place(features: Signatures, bins: Signatures, frames: Array, method: Method) -> Placement:
    """The frame that the features fit best, or a new one if they were seen to fit none."""
    calibrate = calibrate_lc if method.kind == "lc" else calibrate_gc
    tried = [
        Placement(frame, calibrate(features, bins.take(np.flatnonzero(frames == frame)), method))
        for frame in np.unique(frames).tolist()
    ]
    if not tried:
        return Placement(0, no_calibration(method))
    best = max(tried, key=lambda one: (one.errors.fits, one.errors.fit or 0, one.errors.landmarks))
    misfits = [one.errors for one in tried if not one.errors.fits]
    if misfits and (not best.errors.fits or best.errors.landmarks < MIN_LANDMARKS):
        return Placement(
            int(frames.max()) + 1, replace(no_calibration(method), fit=misfits[0].fit, fits=False)
        )
    return best
