"""A library hit on a lipid names its chains only where the spectrum shows them."""

import re
from collections.abc import Sequence

import numpy as np

from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.lipid_names import parse_lipid
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array

NOISE_FRACTION = 0.005
TWO_CHAINS = r"\d:\d.*\d:\d"
_CHAIN = re.compile(r"([OP]-)?(\d+):(\d+)(?:;O(\d?))?")
_H, _WATER, _FORMALDEHYDE = (Formula.parse(text).mass for text in ("H", "H2O", "CH2O"))
# What a precursor may lose beside a chain: its adduct, and all or part of a head group.
_ALSO_LOST = np.array([0.0] + [
    Formula.parse(text).mass
    for text in (
        "H2O", "NH3", "NH5O", "C2H4O2", "C3H6O2", "CH2O2", "CH3Cl", "C3H9N", "C5H14NO4P", "C2H8NO4P", "C2H5N", "C3H5NO2",
        "C3H8NO6P", "C3H6O2", "C3H12NO6P", "C6H10O5", "C6H15NO6", "C12H25NO11", "C6H16NO9P",
    )
])  # fmt: skip
_SODIUM_FOR_H = Formula.parse("Na").mass - _H
# An acyl chain stays charged as an anion, an acylium ion, or with glycerol; in sphingolipids with part of the base.
_ACYL_IONS = np.array([-_H, _H - _WATER, *(Formula.parse(t).mass + s for t, s in (
    ("C3H5O", 0), ("C2H3N", -_H), ("C2H3N", -_H - _WATER + 2 * _H), ("NH3", _H - _WATER), ("NH3", -_H - _WATER),
))])  # fmt: skip
_BASE_IONS = np.array([_H - _WATER, _H - 2 * _WATER, _H - _WATER - _FORMALDEHYDE, _H - 3 * _WATER])
_BASE_ANIONS = np.array([-_H - Formula.parse(text).mass for text in ("C2H7NO", "C2H5NO", "H5NO")])


def _chain_fragments(chain: re.Match[str], is_base: bool, precursor_mz: float) -> Array:
    carbons, bonds = int(chain[2]), int(chain[3])
    oxygens = 0 if chain[4] is None else int(chain[4] or 1)
    if is_base:
        base = Formula.of({"C": carbons, "H": 2 * (carbons - bonds) + 3, "N": 1, "O": oxygens}).mass
        return np.concatenate([base + _BASE_IONS, base + _BASE_ANIONS])
    acid = Formula.of({"C": carbons, "H": 2 * (carbons - bonds), "O": 2 + oxygens}).mass
    lost = np.array([acid, acid - _WATER, acid + _SODIUM_FOR_H])
    return np.concatenate([acid + _ACYL_IONS, (precursor_mz - lost[:, None] - _ALSO_LOST).ravel()])


def _has(spectrum: Spectrum, mz: Array, tolerance: Tolerance) -> Array:
    peaks = spectrum.mz[spectrum.intensity >= NOISE_FRACTION * spectrum.intensity.max(initial=0)]
    return np.asarray((np.abs(mz[:, None] - peaks) <= half_widths(tolerance, mz)[:, None]).any(axis=1))


def _shows_chains(
    chains: Sequence[str], species: str, query: Spectrum, record: Spectrum, tolerance: Tolerance
) -> bool:
    """A chain is shown by a fragment that follows from it, and that both spectra have."""
    parsed = [match for chain in chains if (match := _CHAIN.match(chain))]
    is_sphingolipid = bool(re.match(r"\w*(Cer|SM)|G[MDT]\d", species))
    shown, by_difference = [], is_sphingolipid
    for chain in parsed:
        if chain[1]:  # an ether leaves no fragment of its own
            by_difference = True
            continue
        is_base = is_sphingolipid and int(chain[4] or 0) >= 2
        mz = _chain_fragments(chain, is_base, record.precursor_mz or query.precursor_mz or np.nan)
        shown.append(bool((_has(query, mz, tolerance) & _has(record, mz, tolerance)).any()))
    # A base, or the acyl beside an ether, fixes the other chain by difference.
    return len(parsed) == len(chains) and sum(shown) >= len(parsed) - by_difference


def may_name_chains(name: str | None) -> bool:
    return bool(name and re.search(TWO_CHAINS, name))


def is_sum(name: str | None) -> bool:
    """Whether a name is a lipid's class and sum, which several peaks may rightly have."""
    lipid = None if may_name_chains(name) else parse_lipid(name)
    return bool(lipid and lipid.chains is None)


def unproven_sum(name: str | None, query: Spectrum, record: Spectrum, tolerance: Tolerance) -> str | None:
    """The class and sum, such as `PC 34:1`, if the name gives chains that the spectrum does not show."""
    lipid = parse_lipid(name) if may_name_chains(name) else None
    if lipid is None or lipid.chains is None or len(lipid.chains) < 2:
        return None
    return None if _shows_chains(lipid.chains, lipid.species, query, record, tolerance) else lipid.species
