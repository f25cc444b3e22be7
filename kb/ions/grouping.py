"""Group the peaks of one polarity into compounds: isotopes, then adducts, then what follows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.ions.adducts import Family, Partner, find_families
from mzlore.kb.ions.fragments import LEAST_LOSS_DA, Attachments, following, in_spectra
from mzlore.kb.ions.isotopes import Isotopes
from mzlore.kb.ions.labels import COMPANION, FRAGMENT
from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.spectrum import Array

LEAST_PLAIN_RATIO = 0.05  # a plain ion below this share of another main ion does not lead
LEAST_ADDUCT_RATIO = 0.05  # one adduct that is lower than this may be a chance fit
BY_MASS, BY_SPECTRUM, BY_SAMPLES = "mass difference", "in the compound's MS/MS", "follows the compound"
BY_SPACING, BY_SOURCE = "isotope spacing and height", "grouped by the imported table"


@dataclass(frozen=True, slots=True, eq=False)
class Groups:
    """For each peak: its compound's leading peak, its form and why, and the compound's neutral mass or NaN."""

    lead: Array
    form: Array
    reason: Array
    mass_da: Array


def _is_molecule(family: Family, height: Array) -> bool:
    """It has a metal adduct or a multimer that is no chance fit."""
    whole = [ion for ion in family.ions if ion.form.shows_molecule or ion.form.is_main]
    if len(whole) < 2 or not any(ion.form.shows_molecule for ion in whole):
        return False
    lowest, highest = min(height[ion.peak] for ion in whole), max(height[ion.peak] for ion in family.ions)
    return len(whole) > 2 or bool(lowest >= LEAST_ADDUCT_RATIO * highest)


def _leading(family: Family, height: Array) -> Partner:
    whole = [ion for ion in family.ions if ion.form.is_main] or family.ions[:1]
    highest = max(whole, key=lambda ion: height[ion.peak])
    plain = next((ion for ion in whole if ion.form.is_plain), highest)
    return plain if height[plain.peak] >= LEAST_PLAIN_RATIO * height[highest.peak] else highest


class _Grouping:
    def __init__(self, scales: Scales, usable: Array) -> None:
        self.scales, self.peaks, self.usable = scales, scales.peaks, usable
        count = len(self.peaks)
        self.groups = Groups(
            np.arange(count), np.full(count, None), np.full(count, None), np.full(count, np.nan)
        )
        self.members = {peak: [peak] for peak in np.flatnonzero(usable).tolist()}
        self.is_molecule = np.zeros(count, bool)  # it has adducts of its own, so it is no other's fragment

    def add_family(self, family: Family) -> None:
        groups, leading = self.groups, _leading(family, self.peaks.height)
        for ion in family.ions:
            del self.members[ion.peak]
            groups.lead[ion.peak], groups.form[ion.peak] = leading.peak, ion.form.adduct.name
            groups.reason[ion.peak] = BY_MASS
        self.members[leading.peak] = [ion.peak for ion in family.ions]
        if family.is_clear:
            groups.mass_da[leading.peak] = leading.form.adduct.neutral_mass(self.peaks.mz[leading.peak])
        self.is_molecule[leading.peak] = _is_molecule(family, self.peaks.height)

    def attach(self, found: Attachments, reason: str) -> None:
        """The likeliest first. A peak brings its own group with it."""
        groups, mz = self.groups, self.peaks.mz
        order = np.argsort(-found.odds, kind="stable")
        for parent, peak in zip(found.parent[order].tolist(), found.peak[order].tolist(), strict=True):
            kept, gone = int(groups.lead[parent]), int(groups.lead[peak])
            if kept == gone or self.is_molecule[gone] or groups.reason[peak] in (BY_SPECTRUM, BY_SAMPLES):
                continue
            if reason == BY_SPECTRUM and mz[gone] > mz[parent]:
                continue
            for member in self.members.pop(gone):
                is_fragment = mz[member] < mz[kept] - LEAST_LOSS_DA or reason == BY_SPECTRUM
                groups.lead[member], groups.form[member] = kept, FRAGMENT if is_fragment else COMPANION
                groups.reason[member] = reason if member == peak else BY_SAMPLES
                self.members[kept].append(member)

    def attach_followers(self) -> None:
        """A group is judged by its highest ion, which is measured best."""
        height = self.peaks.height
        highest = np.array([max(ions, key=height.__getitem__) for ions in self.members.values()], np.int64)
        loose = highest[~self.is_molecule[self.groups.lead[highest]]]
        lead = self.groups.lead
        found = following(self.scales, highest, loose, self.peaks.mz[lead], np.bincount(lead)[lead])
        self.attach(found, BY_SAMPLES)

    def with_isotopes(self, isotopes: Isotopes) -> Groups:
        groups, parent = self.groups, isotopes.parent
        reason = np.where(isotopes.step > 0, BY_SPACING, groups.reason)
        return Groups(groups.lead[parent], groups.form[parent], reason, groups.mass_da[groups.lead[parent]])


def group_peaks(
    scales: Scales,
    isotopes: Isotopes,
    usable: Array,
    stated: Sequence[Adduct | None],
    spectra: Spectra,
    ms2_tolerance: Tolerance,
) -> Groups:
    """Only `usable` peaks are adducts or fragments. `stated` are an imported table's own labels."""
    usable = usable & (isotopes.step == 0)
    work = _Grouping(scales, usable)
    if scales.peaks.polarity:
        for family in find_families(scales, usable, isotopes.charge, stated):
            work.add_family(family)
    work.attach(in_spectra(scales, usable, spectra, ms2_tolerance), BY_SPECTRUM)
    work.attach_followers()
    return work.with_isotopes(isotopes)
