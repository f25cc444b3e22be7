"""What was learned of one study's errors: how to bring it onto its method's bins, and how far it then scatters."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mzlore.kb.bins.curves import Curve
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_fiehn, as_kovats
from mzlore.kb.formats.details import Detail
from mzlore.kb.spectra.spectrum import Array


@dataclass(frozen=True, slots=True)
class Calibration:
    """Shifts are added to the study's values, and are curves over those values. The default changes nothing.

    A spread is the typical size of what remains, over the bins' m/z or retention. Retention is in seconds for LC
    and in Fiehn units for GC. `landmarks` is the number of matches that it was learned from. `fit` is the share
    of unambiguous features that lie on the retention curve, or None if they were too few to tell.
    `spectrum_loss` is what a GC match usually lacks of full similarity, as a share of what the method allows.
    `index_tail` is Student's degrees of freedom for its retention: the fewer, the commoner are large errors.
    """

    time_shift_s: Curve = field(default_factory=Curve)
    index_shift: Curve = field(default_factory=Curve)
    mass_shift_da: Curve = field(default_factory=Curve)
    level_shift: Curve = field(default_factory=Curve)
    retention_spread: Curve = field(default_factory=Curve)
    mass_spread_da: Curve = field(default_factory=Curve)
    level_spread: float = 1.0
    index_tail: int = 4
    spectrum_loss: float = 1 / 3
    landmarks: int = 0
    fit: float | None = None
    fits: bool = True

    def time(self, rt_s: Array) -> Array:
        return np.asarray(rt_s + self.time_shift_s(rt_s))

    def index(self, ri: Array) -> Array:
        """An index stays on its own scale, Kovats or Fiehn."""
        fiehn = as_fiehn(ri)
        moved = fiehn + self.index_shift(fiehn)
        return np.where(ri >= LEAST_FIEHN, moved, ri + as_kovats(moved) - as_kovats(fiehn))

    def apply(self, features: Signatures) -> Signatures:
        return replace(
            features,
            mz=features.mz + self.mass_shift_da(features.mz),
            rt_s=self.time(features.rt_s),
            ri=self.index(features.ri),
            level=features.level + self.level_shift(np.nan_to_num(features.rt_s)),
        )

    def as_detail(self) -> Detail:
        return asdict(self)

    @classmethod
    def from_detail(cls, detail: Mapping[str, Any]) -> "Calibration":
        curves = {
            name: Curve(tuple(value["knots"]), tuple(value["values"]))
            for name, value in detail.items()
            if isinstance(value, dict)
        }
        return cls(**{**detail, **curves})
