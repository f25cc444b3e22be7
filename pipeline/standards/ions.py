"""The ions that a standard may give in LC-MS, and how the peaks of one run group into sightings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.adducts import COMMON, Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import Fragments, IonPeak, Sighting

# Any other ion supports a compound, but hardly shows it alone.
USUAL = ("[M+H]+", "[M+Na]+", "[M+NH4]+", "[M-H]-", "[M+HCOO]-", "[M+CH3COO]-", "[M+Cl]-")
_OF_CHARGED = {1: ("[M]+", "[M-2H]-"), -1: ("[M]-", "[M+2H]+"), 2: ("[M]2+", "[M-H]+")}
LEAST_SNR, TELLING_FRAGMENTS = 10, 3
LEAST_EXPLAINED, LEAST_PURITY = 0.6, 0.5
ISOTOPE_SHARE, ISOTOPE_SLACK, ISOTOPE_NOISES = 0.5, 0.05, 3  # the allowed error is the sum of these three


@dataclass(frozen=True, slots=True)
class Ion:
    standard: int
    adduct: Adduct
    formula: Formula
    mz: float
    is_usual: bool


def ions_of(number: int, standard: Standard, polarities: Sequence[int]) -> list[Ion]:
    """The sheet's adducts, or else the common ones. A run that states no polarity may have either."""
    names = _OF_CHARGED.get(standard.charge) or (*COMMON[1], *COMMON[-1])
    ions = []
    for adduct in standard.adducts or map(Adduct.parse, names):
        if adduct.polarity not in polarities and 0 not in polarities:
            continue
        if (formula := adduct.ion_formula(standard.formula)).is_possible:
            is_usual = bool(standard.adducts or standard.charge) or adduct.name in USUAL
            ions.append(Ion(number, adduct, formula, adduct.mz(standard.formula.mass), is_usual))
    return ions


def isotopes_fit(measured: Sequence[float], expected: Sequence[float], snr: float) -> bool:
    allowed = ISOTOPE_SHARE * np.array(expected) + ISOTOPE_SLACK + ISOTOPE_NOISES / max(snr, 1)
    return not np.any(np.abs(np.array(measured) - expected) > allowed)


def _has_its_isotopes(peak: IonPeak) -> bool:
    """Another ion can add to an isotope peak, so where fragments bear the formula out, only a lack counts."""
    borne_out = any(len(one.clean) >= TELLING_FRAGMENTS and not spectrum_problem(one) for one in peak.spectra)
    measured = np.minimum(peak.isotopes, peak.expected_isotopes).tolist() if borne_out else peak.isotopes
    return isotopes_fit(measured, peak.expected_isotopes, peak.snr)


def spectrum_problem(spectrum: Fragments) -> str:
    if spectrum.purity < LEAST_PURITY:
        return f"mixed spectrum: other ions were {1 - spectrum.purity:.0%} of the isolation window"
    if not len(spectrum.clean):
        return "weak spectrum: no fragment co-elutes and has a sub-formula"
    if spectrum.explained < LEAST_EXPLAINED:
        return f"mixed spectrum: only {spectrum.explained:.0%} of its intensity has a sub-formula"
    return ""


def _judged(sighting: Sighting, has_usual_ion: bool) -> Sighting:
    """What speaks against a sighting in its own signals."""
    lead, spectra = sighting.lead, [spectrum for ion in sighting.ions for spectrum in ion.spectra]
    if not has_usual_ion:
        sighting.doubt = f"it shows only as {lead.label}"
    elif not _has_its_isotopes(lead):
        measured, expected = (
            " and ".join(f"{r:.0%}" for r in rs) for rs in (lead.isotopes, lead.expected_isotopes)
        )
        sighting.doubt = f"its M+1 and M+2 are {measured}, where the formula gives {expected}"
    if lead.spectra and all(map(spectrum_problem, spectra)):
        sighting.flaw = spectrum_problem(spectra[0])
        if spectra[0].explained < LEAST_EXPLAINED / 2 and not spectra[0].purity < LEAST_PURITY:
            sighting.doubt = sighting.doubt or sighting.flaw
    elif lead.snr < LEAST_SNR:
        sighting.flaw = f"weak peak: its signal is {lead.snr:.0f} times the noise"
    return sighting


def sightings_of(matches: Sequence[tuple[Ion, IonPeak]]) -> list[Sighting]:
    """Each peak of a standard joins a stronger one of the same shape and time, usual ions going first."""
    groups: dict[int, list[tuple[Sighting, bool]]] = {}
    for ion, peak in sorted(matches, key=lambda match: (not match[0].is_usual, -match[1].height)):
        known = groups.setdefault(ion.standard, [])
        group = next((sighting for sighting, _ in known if sighting.lead.coelutes(peak)), None)
        if group is None:
            known.append((Sighting(ion.standard, [peak]), ion.is_usual))
        elif all(other.label != peak.label for other in group.ions):
            group.ions.append(peak)
    return [_judged(*group) for number in sorted(groups) for group in groups[number]]
