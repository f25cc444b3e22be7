"""The standards in a GC run, as TMS and methoxime derivatives, by the ions that show a derivative's mass."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.derivatives import METHOXIME, TMS
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import molecule, pattern
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.cleaning import nominal_mass
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.standards.ions import isotopes_fit
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import Fragments, IonPeak, Sighting, Survey
from mzlore.pipeline.standards.surveying import ALL_STANDARDS

UNKNOWN_DERIVATIVE = "EI"
MOST_TMS, MOST_METHOXIMES = 14, 2
LEAST_SNR = 30
LEAST_ION = 0.0005  # of the base peak
HEAVIER_SHARE = 0.3  # of the ions at M and M-15: more above them, and the molecule is heavier
CLEAR_LOSS = 0.02  # of the base peak
TALLEST_UNPROVEN = 3
_TMS_ION, _METHYL = Formula.parse("C3H9Si"), Formula.parse("CH3")
# Trimethylsilanol, alone and with a methyl; a methyl with CO; the TMS ester; the TMS ether with its carbon.
_TMS_LOSSES = tuple(map(Formula.parse, ("C3H10OSi", "C4H13OSi", "C2H3O", "C4H9O2Si", "C4H11OSi")))
_METHOXY = Formula.parse("CH3O")
_HYDROXYL, _AMINE = "[OX2H,SX2H]", "[#7;!H0]"
_CARBONYL = (
    "[$([CX3](=O)([#6])[#6]),$([CX3H1](=O)[#6]),$([CX4;R]([OX2H])[OX2;R])]"  # and hemiacetals, which open
)


@dataclass(frozen=True, slots=True)
class Derivative:
    formula: Formula
    tms: int
    methoximes: int

    @property
    def label(self) -> str:
        groups = [
            f"{count}{group}" for count, group in ((self.methoximes, "MeOX"), (self.tms, "TMS")) if count
        ]
        return " ".join(groups) or "underivatised"

    def losses(self) -> list[Formula]:
        usual = [*_TMS_LOSSES * bool(self.formula["Si"]), *[_METHOXY] * bool(self.methoximes)]
        return [loss for loss in usual if (self.formula - loss).is_possible]


def derivatives_of(standard: Standard) -> list[Derivative]:
    """The compound as it is, and with every hydroxyl and any of its amines silylated. A formula allows more."""
    formula = standard.formula
    if formula["Si"]:
        return [Derivative(formula, 0, 0)]
    if standard.structure:
        parsed = molecule(standard.structure.smiles)
        hydroxyls, amines, carbonyls = (
            [parsed.GetAtomWithIdx(at) for at, *_ in parsed.GetSubstructMatches(pattern(smarts))]
            for smarts in (_HYDROXYL, _AMINE, _CARBONYL)
        )
        fewest, most = len(hydroxyls), len(hydroxyls) + sum(atom.GetTotalNumHs() for atom in amines)
        oximes = len(carbonyls)
    else:
        fewest, most = 1, min(formula["O"] + formula["S"] + 2 * formula["N"], formula["H"])
        oximes = min(formula["O"], 1)
    counts = {(0, 0)} | {
        (tms, methoximes)
        for tms in range(fewest, min(most, MOST_TMS) + 1)
        for methoximes in range(min(oximes, MOST_METHOXIMES) + 1)
    }
    return [Derivative(formula + TMS * tms + METHOXIME * n, tms, n) for tms, n in sorted(counts)]


class GcRun:
    """The deconvoluted compounds of one run."""

    def __init__(self, survey: Survey, ladder: Ladder | None, method: Method) -> None:
        self.survey, self.method = survey, method
        self.spectra, self.raw = spectra_of(survey.peaks), spectra_of(survey.peaks, "raw")
        self.column = {
            name: floats(survey.peaks, name) for name in ("mz", "rt_s", "start_s", "end_s", "fwhm_s", "snr")
        }
        self.ri = ladder(self.column["rt_s"]) if ladder else None
        self.markers = ladder.rt_s if ladder else np.empty(0)
        self.base, self.owners = self.spectra.base_intensity, self.spectra.owners
        self.order = np.argsort(self.spectra.mz, kind="stable")
        self.sorted_mz = self.spectra.mz[self.order]
        self.is_silylated = self._at(self._mz(_TMS_ION)) + self._at(self._mz(Formula.parse("C2H7OSi"))) > 0.05

    def _mz(self, ion: Formula) -> float:
        mz = ion.mass - ELECTRON_DA
        return mz if self.method.accurate_mass else float(nominal_mass(np.array(mz)))

    def _between(self, low: float, high: float) -> Array:
        """Each compound's intensity in a range of masses, as a share of its base peak."""
        peaks = self.order[slice(*np.searchsorted(self.sorted_mz, (low, high)))]
        return np.bincount(self.owners[peaks], self.spectra.intensity[peaks], len(self.base)) / self.base

    def _at(self, mz: float, slack: float = 0) -> Array:
        low, high = self.method.ms1_tolerance.bounds(mz)
        return self._between(low - slack, high + slack)

    def _ion(self, ion: Formula) -> Array:
        """As `_at`, where the peak is more than an isotope peak of the masses below."""
        mz = self._mz(ion)
        share = self._at(mz)
        return np.asarray(share * (share >= LEAST_ION) * (share > self._between(mz - 2.5, mz - 0.5)))

    def _evidence(self, derivative: Derivative) -> tuple[Array, Array]:
        """For each compound: whether its spectrum ends at M or M-15, and how many of the usual losses it shows."""
        formula, is_silylated = derivative.formula, bool(derivative.formula["Si"])
        mz, molecular = self._mz(formula), self._ion(formula)
        demethylated = self._ion(formula - _METHYL) * is_silylated
        heavier = self._between(mz + 4.5 + 2 * (formula["Cl"] + formula["Br"]), np.inf)
        if is_silylated:  # nothing lies between M and M-15, so a peak there is another molecule's M-15
            heavier = heavier + self._between(mz - 10.5, mz - 2.5)
        ends = molecular + demethylated
        shows_mass = (demethylated > 0 if is_silylated else molecular > 0) & (heavier <= HEAVIER_SHARE * ends)
        losses = sum(self._ion(formula - loss) >= CLEAR_LOSS for loss in derivative.losses())
        alike = self.is_silylated == is_silylated
        support = (
            losses + ((molecular > 0) & (demethylated > 0)) + (not is_silylated) * (molecular >= CLEAR_LOSS)
        )
        return shows_mass & alike, support * (
            alike & (heavier <= np.maximum(HEAVIER_SHARE * ends, CLEAR_LOSS))
        )

    def _isotopes(self, row: int, derivative: Derivative) -> tuple[list[float], list[float], float]:
        """Of the heaviest telling ion: M+1 and M+2 as measured and as expected, and its signal over the noise."""
        ion = derivative.formula - _METHYL * bool(derivative.formula["Si"])
        m0, m1, m2 = (self._at(self._mz(ion) + n * CARBON_13_SHIFT_DA, 0.005 * n)[row] for n in range(3))
        if not m0:
            return [], [], 0.0
        return (
            [float(m1 / m0), float(m2 / m0)],
            ion.isotope_pattern()[:2].tolist(),
            m0 * self.column["snr"][row],
        )

    def _sighting(self, number: int, row: int, derivative: Derivative | None, doubt: str) -> Sighting:
        value = {name: float(column[row]) for name, column in self.column.items()}
        time_s = self.survey.chromatograms[ALL_STANDARDS][0].rt_s
        scans = self.survey.scan_ids[
            slice(*np.searchsorted(time_s, (value["start_s"], value["end_s"] + 1e-6)))
        ]
        spectrum = self.spectra[row]
        measured, expected, snr = self._isotopes(row, derivative) if derivative else ([], [], 0.0)
        if derivative:
            possible = spectrum.mz <= derivative.formula.mass + 8.5
            spectrum = Spectrum(spectrum.mz[possible], spectrum.intensity[possible])
        if not isotopes_fit(measured, expected, snr):
            doubt = doubt or "the isotope peaks of its heaviest ion do not fit the formula"
        peak = IonPeak(
            derivative.label if derivative else UNKNOWN_DERIVATIVE,
            None,
            derivative.formula if derivative else None,
            1,
            *(value["mz"], value["rt_s"], value["fwhm_s"], float(self.base[row]), value["snr"]),
            scans=scans,
            spectra=[Fragments(np.nan, spectrum, self.raw[row], scans)],
            isotopes=measured,
            expected_isotopes=expected,
        )
        flaw = f"weak peak: its signal is {peak.snr:.0f} times the noise" * (peak.snr < LEAST_SNR)
        return Sighting(
            number, [peak], ri=None if self.ri is None else float(self.ri[row]), doubt=doubt, flaw=flaw
        )

    def sightings(
        self, number: int, standard: Standard, window_s: tuple[float, float] | None
    ) -> Iterator[Sighting]:
        """The compounds that show a derivative's mass, and then the tallest in the window that show none.

        At unit resolution one ion proves little, so it takes a usual loss too, or the sheet's time.
        """
        if not len(self.base):
            return
        derivatives = derivatives_of(standard)
        shows_mass, support = map(np.array, zip(*map(self._evidence, derivatives), strict=True))
        best, rows = (10 * shows_mass + support).argmax(axis=0), np.arange(len(self.base))
        shows_mass, support = shows_mass[best, rows], support[best, rows]
        needed = 0 if window_s or self.method.accurate_mass else 1 if standard.structure else 2
        for row in np.flatnonzero(shows_mass).tolist():
            doubt = "only one ion shows its mass" * bool(support[row] < needed)
            yield self._sighting(number, row, derivatives[best[row]], doubt)
        rt_s, (low, high) = self.column["rt_s"], window_s or (0, np.inf)
        is_marker = np.abs(rt_s[:, None] - self.markers).min(axis=1, initial=np.inf) < 0.5
        others = np.flatnonzero(~shows_mass & ~is_marker & (rt_s >= low) & (rt_s <= high))
        for row in others[np.argsort(-self.base[others], kind="stable")[:TALLEST_UNPROVEN]].tolist():
            yield self._sighting(number, row, None, "no ion shows its mass")
