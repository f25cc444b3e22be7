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
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.standards.ions import isotopes_fit
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import ALL_STANDARDS, Fragments, IonPeak, Sighting, Survey
from mzlore.pipeline.standards.verdicts import MINOR

UNKNOWN_DERIVATIVE = "EI"
MOST_TMS, MOST_METHOXIMES = 14, 2
LEAST_SNR = 30
LEAST_ION = 0.0005  # of the base peak
HEAVIER_SHARE = 0.3  # of the ions at M and M-15: more above them, and the molecule is heavier
CLEAR_LOSS = 0.02  # of the base peak
STRAY_SHARE = 0.04  # of the base peak: heavier ions that co-eluting siloxanes may leave in a spectrum
STRICT_ISOTOPE_SHARE, STRICT_ISOTOPE_SLACK = 0.25, 0.02
LEAST_UNTIMED_SHARE = 0.25  # of the typical height of as many peaks as the run has standards
SILYL_SHARE = 0.05
TALLEST_UNPROVEN = 3
_SILANOL_ION = Formula.parse("C2H7OSi")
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
    """The deconvoluted compounds of one run, in which the sheet expects `listed` standards."""

    def __init__(self, survey: Survey, ladder: Ladder | None, method: Method, listed: int) -> None:
        self.survey, self.method = survey, method
        self.spectra, self.raw = spectra_of(survey.peaks), spectra_of(survey.peaks, "raw")
        self.column = {
            name: floats(survey.peaks, name) for name in ("mz", "rt_s", "start_s", "end_s", "fwhm_s", "snr")
        }
        self.ri = ladder(self.column["rt_s"]) if ladder else None
        rt_s, markers_s = self.column["rt_s"], ladder.rt_s if ladder else np.empty(0)
        self.is_marker = np.abs(rt_s[:, None] - markers_s).min(axis=1, initial=np.inf) < 0.5
        self.is_early = rt_s < (markers_s[0] if ladder else 0)
        self.base, self.owners = self.spectra.base_intensity, self.spectra.owners
        tallest = np.sort(self.base[~self.is_marker & ~self.is_early])[::-1][:listed]
        self.typical_standard = float(np.median(tallest)) if len(tallest) else 0.0
        self.order = np.argsort(self.spectra.mz, kind="stable")
        self.sorted_mz = self.spectra.mz[self.order]
        silyl = self._in_raw(_TMS_ION) + self._in_raw(
            _SILANOL_ION
        )  # neighbours share these, so they may be unmixed away
        self.is_silylated = silyl > SILYL_SHARE * self.raw.base_intensity

    def _in_raw(self, ion: Formula) -> Array:
        mz = np.full(len(self.base), self._mz(ion))
        return self.raw.intensity_at(mz, half_widths(self.method.ms1_tolerance, mz))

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
        """As `_at`, where the peak starts a cluster of isotope peaks."""
        mz = self._mz(ion)
        share, around = (
            self._at(mz),
            np.maximum(self._between(mz - 2.5, mz - 0.5), self._at(mz + CARBON_13_SHIFT_DA)),
        )
        return np.asarray(share * (share >= LEAST_ION) * (share > around))

    def _evidence(self, derivative: Derivative, is_timed: bool) -> tuple[Array, Array]:
        """For each compound: whether it shows the derivative's mass, and how many further ions support that.

        The spectrum must end at M or M-15. At an expected time it may end at the usual losses, as sugars do.
        """
        formula, is_silylated = derivative.formula, bool(derivative.formula["Si"])
        mz, molecular = self._mz(formula), self._ion(formula)
        demethylated = self._ion(formula - _METHYL) * is_silylated
        heavier = self._between(mz + 4.5 + 2 * (formula["Cl"] + formula["Br"]), np.inf)
        if is_silylated:  # nothing lies between M and M-15, so a peak there is another molecule's M-15
            heavier = heavier + self._between(mz - 10.5, mz - 2.5)
        losses = np.array([self._ion(formula - loss) for loss in derivative.losses()]).reshape(
            -1, len(self.base)
        )
        clear = np.count_nonzero(losses >= CLEAR_LOSS, axis=0)
        has_end = (demethylated > 0) | (molecular >= (CLEAR_LOSS if is_silylated else LEAST_ION))
        allowed = HEAVIER_SHARE * (molecular + demethylated)
        if is_timed:
            by_losses = ((clear > 0) | (np.count_nonzero(losses, axis=0) > 1)) & (
                self._between(mz - 30, np.inf) < LEAST_ION * 10
            )
            shows_mass = (has_end & (heavier <= np.maximum(allowed, STRAY_SHARE))) | by_losses
        else:
            shows_mass = has_end & (heavier <= np.minimum(allowed, STRAY_SHARE))
        both_ends = (molecular > 0) & (demethylated > 0) if is_silylated else molecular >= CLEAR_LOSS
        return shows_mass & (self.is_silylated == is_silylated), clear + both_ends + has_end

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

    def _unconvincing(self, row: int, derivative: Derivative) -> str:
        """With no time to go by, a few whole masses fit some peak of any crowded run. So more is asked."""
        measured, expected, _ = self._isotopes(row, derivative)
        error = np.abs(np.array(measured) - expected)
        if not measured or np.any(error > STRICT_ISOTOPE_SHARE * np.array(expected) + STRICT_ISOTOPE_SLACK):
            return "its isotope peaks do not prove the formula, and the sheet gives no time"
        if self.base[row] < LEAST_UNTIMED_SHARE * self.typical_standard:
            return "it is a minor peak of the run, and the sheet gives no time"
        return "it elutes before the ladder, among the reagents" * bool(self.is_early[row])

    def sightings(
        self, number: int, standard: Standard, window_s: tuple[float, float] | None
    ) -> Iterator[Sighting]:
        """The compounds that show a derivative's mass, and then the tallest in the window that show none."""
        if not len(self.base):
            return
        derivatives = derivatives_of(standard)
        evidence = [self._evidence(derivative, bool(window_s)) for derivative in derivatives]
        shows_mass, support = map(np.array, zip(*evidence, strict=True))
        best, rows = (10 * shows_mass + support).argmax(axis=0), np.arange(len(self.base))
        shows_mass, support = shows_mass[best, rows], support[best, rows]
        rt_s = self.column["rt_s"]
        on_time = (rt_s >= window_s[0]) & (rt_s <= window_s[1]) if window_s else ~self.is_early
        major = shows_mass & on_time & (self.base >= MINOR * self.base[shows_mass & on_time].max(initial=0))
        is_loose = not (window_s or self.method.accurate_mass)
        needed = (2 if standard.structure else 3) if is_loose else min(support[major].max(initial=0), 2)
        for row in np.flatnonzero(shows_mass).tolist():
            doubt = "too few ions show its mass" * bool(support[row] < needed)
            doubt = doubt or (self._unconvincing(row, derivatives[best[row]]) if is_loose else "")
            sighting = self._sighting(number, row, derivatives[best[row]], doubt)
            if is_loose and derivatives[best[row]].methoximes and not standard.structure:
                # Not a doubt, which would leave the peak to any other standard that fits it.
                sighting.flaw = "it fits only as a methoxime, and the sheet gives no structure or time"
            yield sighting
        others = np.flatnonzero(~shows_mass & ~self.is_marker & on_time)
        for row in others[np.argsort(-self.base[others], kind="stable")[:TALLEST_UNPROVEN]].tolist():
            yield self._sighting(number, row, None, "no ion shows its mass")
