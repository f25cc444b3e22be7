"""Lipid annotation by head-group and chain fragments, to the level that the evidence supports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, floats, spectra_of, table_of
from mzlore.kb.lipids.templates import Chain, Ions
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array

NOISE_FRACTION = 0.005
LEAST_EXPLAINED = 0.02  # of the fragments' intensity; a chance match of noise explains less
ROW_SPAN = 1e5  # spectra are laid end to end on one mass axis, this far apart
TREND_SPECIES = 6
TREND_SPREADS = 3.5
LEAST_SPREAD_S = 3.0


@dataclass(frozen=True, slots=True)
class _Hit:
    """`merit` chooses among a spectrum's hits. `resolved` says that the chains are shown, not only their sum."""

    row: int
    ions: Ions
    chains: tuple[Chain, ...]
    resolved: bool
    explained: float
    merit: float
    fragments_seen: Array

    @property
    def species(self) -> str:
        return self.ions.lipid_class.sum_label(self.chains)

    @property
    def name(self) -> str:
        return self.ions.lipid_class.label(self.chains) if self.resolved else self.species

    @property
    def evidence(self) -> str:
        labels = (
            fragment.label
            for fragment, seen in zip(self.ions.fragments, self.fragments_seen, strict=True)
            if seen and (self.resolved or fragment.slot is None)
        )
        return ", ".join(dict.fromkeys(labels))


class _Trend(NamedTuple):
    expected_rt_s: float | None = None
    off_trend: bool | None = None


def _precursor_matches(spectra: Spectra, ions: Ions, tolerance: Tolerance) -> tuple[Array, Array]:
    """Pairs of a spectrum and a species that agree in precursor and polarity."""
    query, species = pairs_within(
        spectra.precursor_mz, ions.precursor_mz, half_widths(tolerance, spectra.precursor_mz)
    )
    same_polarity = spectra.polarity[query] * ions.adduct.polarity >= 0
    return query[same_polarity], species[same_polarity]


def _fragment_heights(
    spectra: Spectra, query: Array, mz: Array, charge: int, tolerance: Tolerance
) -> tuple[Array, Array]:
    """For each pair, the intensity at each expected `mz` and that of all fragments, relative to the base peak."""
    owners = spectra.owners
    is_fragment = spectra.mz < spectra.precursor_mz[owners] * abs(charge) - 2
    axis = spectra.mz + ROW_SPAN * owners
    running = np.append(0, np.cumsum(spectra.intensity * is_fragment / spectra.base_intensity[owners]))
    half = half_widths(tolerance, mz)
    low = np.searchsorted(axis, mz - half + ROW_SPAN * query[:, None])
    high = np.searchsorted(axis, mz + half + ROW_SPAN * query[:, None])
    return running[high] - running[low], np.diff(running[spectra.offsets])[query]


def _shows_chains(ions: Ions, seen: Array) -> Array:
    slots = ions.lipid_class.slots
    of_slot = [[fragment.slot == slot for fragment in ions.fragments] for slot in range(len(slots))]
    by_slot = np.stack([seen[:, fragments].any(axis=1) for fragments in of_slot], 1)
    # A base or the acyl beside an ether fixes the other chain by difference.
    return np.asarray(by_slot.any(axis=1) if slots[0] in "be" else by_slot.all(axis=1))


def _explained_share(ions: Ions, mz: Array, height: Array, total: Array, shows_chains: Array) -> Array:
    """Two fragments of one mass count once, and those of chains only where the chains are shown."""
    distinct = ~np.tril(np.abs(mz[:, :, None] - mz[:, None, :]) < 1e-4, -1).any(axis=2)
    counted = shows_chains[:, None] | np.array([fragment.slot is None for fragment in ions.fragments])
    return np.asarray((height * distinct * counted).sum(axis=1) / np.maximum(total, 1e-12))


def _oddities(ions: Ions, species: Array) -> Array:
    """How many odd counts of carbons or oxygens the chains of each species have; nature prefers even ones."""
    return np.array(
        [sum(chain.carbons % 2 + chain.oxygens % 2 for chain in ions.species[at]) for at in species]
    )


def _candidates(spectra: Spectra, ions: Ions, precursor: Tolerance, fragment: Tolerance) -> list[_Hit]:
    """The best supported species of one class and adduct, for each spectrum that has one."""
    query, species = _precursor_matches(spectra, ions, precursor)
    if not len(query):
        return []
    mz = ions.fragment_mz(species)
    height, total = _fragment_heights(spectra, query, mz, ions.adduct.charge, fragment)
    seen = height > 0
    shows_chains = _shows_chains(ions, seen)
    marks_class = np.array([expected.marks_class for expected in ions.fragments])
    supported = seen[:, marks_class].any(axis=1) if marks_class.any() else shows_chains
    explained = _explained_share(ions, mz, height, total, shows_chains)
    merit = explained + 0.1 * shows_chains + 0.05 * marks_class.any() - 0.01 * _oddities(ions, species)
    pairs = np.flatnonzero(supported & (explained >= LEAST_EXPLAINED))
    resolved = shows_chains | (len(ions.lipid_class.slots) == 1)
    return [
        _Hit(
            int(query[at]),
            ions,
            ions.species[species[at]],
            bool(resolved[at]),
            explained[at],
            merit[at],
            seen[at],
        )
        for at in pairs[best_of_each(query[pairs], merit[pairs])].tolist()
    ]


def off_trend(carbons: Array, bonds: Array, rt_s: Array) -> tuple[Array, Array]:
    """The time that a plane through carbons and double bonds expects, and which lie far from it. The fit is robust."""
    design = np.stack([np.ones(len(rt_s)), carbons, bonds], 1)
    weight = np.ones(len(rt_s))
    for _ in range(30):  # least absolute deviations, by reweighting
        expected = design @ np.linalg.lstsq(design * weight[:, None], rt_s * weight)[0]
        weight = np.maximum(np.abs(rt_s - expected), 0.1) ** -0.5
    spread = max(1.4826 * float(np.median(np.sort(np.abs(rt_s - expected))[3:])), LEAST_SPREAD_S)
    return expected, np.abs(rt_s - expected) > TREND_SPREADS * spread


def _trends(hits: Sequence[_Hit], rt_s: Array) -> dict[int, _Trend]:
    """By row, for the hits whose class and count of oxygens has enough species with a time."""
    families: dict[tuple[str, int], list[_Hit]] = {}
    for hit in hits:
        if not np.isnan(rt_s[hit.row]):
            oxygens = sum(chain.oxygens for chain in hit.chains)
            families.setdefault((hit.ions.lipid_class.name, oxygens), []).append(hit)
    trends = {}
    for family in families.values():
        if len({hit.species for hit in family}) >= TREND_SPECIES:
            rows = [hit.row for hit in family]
            carbons = np.array([sum(chain.carbons for chain in hit.chains) for hit in family])
            bonds = np.array([sum(chain.bonds for chain in hit.chains) for hit in family])
            for row, expected, far in zip(rows, *off_trend(carbons, bonds, rt_s[rows]), strict=True):
                trends[row] = _Trend(expected, bool(far))
    return trends


def annotate_lipids(
    records: pa.Table, all_ions: Sequence[Ions], precursor: Tolerance, fragment: Tolerance
) -> pa.Table:
    """A row for each spectrum that shows a lipid. `score` is the share of fragment intensity explained."""
    spectra = above_fraction(spectra_of(records), NOISE_FRACTION)
    best: dict[int, _Hit] = {}
    for ions in all_ions:
        for hit in _candidates(spectra, ions, precursor, fragment):
            if hit.row not in best or hit.merit > best[hit.row].merit:
                best[hit.row] = hit
    ids = records["id"].to_pylist()
    rt_s = floats(records, "rt_s")
    trends = _trends(list(best.values()), rt_s)
    rows = [
        {
            "query": ids[row],
            "name": hit.name,
            "species": hit.species,
            "class": hit.ions.lipid_class.name,
            "level": "chains" if hit.resolved else "sum",
            "adduct": hit.ions.adduct.name,
            "precursor_mz": spectra.precursor_mz[row],
            "rt_s": None if np.isnan(rt_s[row]) else rt_s[row],
            "score": min(hit.explained, 1.0),
            "expected_rt_s": trends.get(row, _Trend()).expected_rt_s,
            "off_trend": trends.get(row, _Trend()).off_trend,
            "evidence": hit.evidence,
        }
        for row, hit in sorted(best.items())
    ]
    texts = dict.fromkeys(("name", "species", "class", "level", "adduct"), TEXT)
    numbers = dict.fromkeys(("precursor_mz", "rt_s", "score", "expected_rt_s"), FLOAT)
    return table_of(rows, query=INT, **texts, **numbers, off_trend=BOOL, evidence=TEXT)
