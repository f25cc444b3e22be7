"""What one run shows of the standards."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.library.findings import Chromatogram
from mzlore.kb.spectra import Spectrum

ALL_STANDARDS = -1
COELUTION_SHARE = 0.3  # of the peak width: the ions of one compound have their tops so close
WIDTH_RATIO = 2.5  # and widths that differ by no more


@dataclass(frozen=True, slots=True, eq=False)
class Fragments:
    """One ion's spectrum at one energy in one run. `raw` is its best scan as the file has it.

    `explained` is the share of the co-eluting intensity that has a sub-formula, and `purity` the ion's share of
    what was isolated. `energy` and `purity` are NaN where unknown.
    """

    energy: float
    clean: Spectrum
    raw: Spectrum
    scans: list[str]
    explained: float = 1.0
    purity: float = np.nan


@dataclass(frozen=True, slots=True, eq=False)
class IonPeak:
    """One chromatographic peak of one ion. In GC it has no adduct, and `formula` is the derivative's, if known."""

    label: str
    adduct: Adduct | None
    formula: Formula | None
    polarity: int
    mz: float
    rt_s: float
    fwhm_s: float
    height: float
    snr: float
    scans: list[str]
    spectra: list[Fragments] = field(default_factory=list)
    isotopes: list[float] = field(default_factory=list)
    expected_isotopes: list[float] = field(default_factory=list)

    def coelutes(self, other: "IonPeak") -> bool:
        narrow, wide = sorted((self.fwhm_s, other.fwhm_s))
        return abs(self.rt_s - other.rt_s) <= COELUTION_SHARE * wide and wide <= WIDTH_RATIO * narrow


@dataclass(slots=True, eq=False)
class Sighting:
    """The co-eluting ions, strongest first, that may be a standard in one run. `run` is a place among the runs.

    What speaks against it has three grades. With a `veto` it is not the compound. With a `doubt` it gives
    way to a peak that has none. A `flaw` says nothing of what it is, but makes it too poor to add unseen.
    """

    standard: int
    ions: list[IonPeak]
    run: int = 0
    ri: float | None = None
    veto: str = ""
    doubt: str = ""
    flaw: str = ""

    @property
    def lead(self) -> IonPeak:
        return self.ions[0]

    @property
    def rt_s(self) -> float:
        return self.lead.rt_s


@dataclass(slots=True, eq=False)
class Survey:
    """`peaks` has all of the run's peaks, against which the sightings of other runs are checked.

    `chromatograms` are by standard, and in GC there is one for all under `ALL_STANDARDS`.
    """

    name: str
    peaks: pa.Table
    sightings: list[Sighting]
    chromatograms: dict[int, list[Chromatogram]]
    polarities: list[int]
    end_s: float
    notes: list[str]
    scan_ids: list[str] = field(default_factory=list)
    key: str = ""
    file_hash: str = ""
    is_blank: bool = False
