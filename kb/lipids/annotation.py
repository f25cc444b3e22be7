"""Lipid annotation by head-group and chain fragments, to the level that the evidence supports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, floats, spectra_of, table_of
from mzlore.kb.lipids.templates import Ions
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array

NOISE_FRACTION = 0.005
LEAST_EXPLAINED = 0.02  # of the fragments' intensity; a chance match of noise explains less
ROW_SPAN = 1e5  # spectra are laid end to end on one mass axis, this far apart
TREND_SPECIES, TREND_SPREADS, LEAST_SPREAD_S = 6, 3.5, 3.0


def _candidates(
    spectra: Spectra, ions: Ions, precursor: Tolerance, fragment: Tolerance
) -> list[dict[str, Any]]:
    """The best supported species of one class and adduct, for each spectrum that has one."""
    query, species = pairs_within(
        spectra.precursor_mz, ions.precursor_mz, half_widths(precursor, spectra.precursor_mz)
    )
    same = spectra.polarity[query] * ions.adduct.polarity >= 0
    if not same.any():
        return []
    query, species, owners = query[same], species[same], spectra.owners
    mz, own = ions.fragment_mz(species), ions.lipid_class
    is_fragment = spectra.mz < spectra.precursor_mz[owners] * abs(ions.adduct.charge) - 2
    axis, running = (
        spectra.mz + ROW_SPAN * owners,
        np.append(0, np.cumsum(spectra.intensity * is_fragment / spectra.base_intensity[owners])),
    )
    low, high = (
        np.searchsorted(axis, mz + side * half_widths(fragment, mz) + ROW_SPAN * query[:, None])
        for side in (-1, 1)
    )
    height = running[high] - running[low]
    seen, marks, slots = (
        height > 0,
        np.array([f.marks_class for f in ions.fragments]),
        np.array([-1 if f.slot is None else f.slot for f in ions.fragments]),
    )
    by_slot = np.stack([seen[:, slots == slot].any(axis=1) for slot in range(len(own.slots))], 1)
    # A base or the acyl beside an ether fixes the other chain by difference.
    chains = np.asarray(by_slot.any(axis=1) if own.slots[0] in "be" else by_slot.all(axis=1))
    supported = seen[:, marks].any(axis=1) if marks.any() else chains
    distinct = ~np.tril(np.abs(mz[:, :, None] - mz[:, None, :]) < 1e-4, -1).any(axis=2)
    total = np.diff(running[spectra.offsets])[query]
    explained = (height * distinct * (chains[:, None] | (slots < 0))).sum(axis=1) / np.maximum(total, 1e-12)
    rank = (
        explained
        + 0.1 * chains
        + 0.05 * marks.any()
        - 0.01 * np.array([sum(c.carbons % 2 + c.oxygens % 2 for c in ions.species[at]) for at in species])
    )
    rows = np.flatnonzero(supported & (explained >= LEAST_EXPLAINED))
    found = []
    for at in rows[best_of_each(query[rows], rank[rows])].tolist():
        chosen, resolved = ions.species[species[at]], bool(chains[at]) or len(own.slots) == 1
        evidence = dict.fromkeys(
            f.label
            for f, hit in zip(ions.fragments, seen[at], strict=True)
            if hit and (resolved or f.slot is None)
        )
        found.append(
            {
                "row": int(query[at]),
                "rank": rank[at],
                "score": min(explained[at], 1.0),
                "class": own.name,
                "adduct": ions.adduct.name,
            }
            | {
                "name": (own.label if resolved else own.sum_label)(chosen),
                "species": own.sum_label(chosen),
                "level": "chains" if resolved else "sum",
            }
            | {
                "evidence": ", ".join(evidence),
                "carbons": sum(c.carbons for c in chosen),
                "bonds": sum(c.bonds for c in chosen),
                "oxygens": sum(c.oxygens for c in chosen),
            }
        )
    return found


def off_trend(carbons: Array, bonds: Array, rt_s: Array) -> tuple[Array, Array]:
    """The time that a plane through carbons and double bonds expects, and which lie far from it. The fit is robust."""
    design, weight = np.stack([np.ones(len(rt_s)), carbons, bonds], 1), np.ones(len(rt_s))
    for _ in range(30):  # least absolute deviations, by reweighting
        expected = design @ np.linalg.lstsq(design * weight[:, None], rt_s * weight)[0]
        weight = np.maximum(np.abs(rt_s - expected), 0.1) ** -0.5
    spread = max(1.4826 * float(np.median(np.sort(np.abs(rt_s - expected))[3:])), LEAST_SPREAD_S)
    return expected, np.abs(rt_s - expected) > TREND_SPREADS * spread


def annotate_lipids(
    records: pa.Table, all_ions: Sequence[Ions], precursor: Tolerance, fragment: Tolerance
) -> pa.Table:
    """A row for each spectrum that shows a lipid. `score` is the share of fragment intensity explained."""
    spectra, best = above_fraction(spectra_of(records), NOISE_FRACTION), dict[int, dict[str, Any]]()
    for ions in all_ions:
        for hit in _candidates(spectra, ions, precursor, fragment):
            best[hit["row"]] = max(best.get(hit["row"], hit), hit, key=lambda own: own["rank"])
    ids, rt_s, families = (
        records["id"].to_pylist(),
        floats(records, "rt_s"),
        dict[tuple[str, int], list[dict[str, Any]]](),
    )
    for row, hit in best.items():
        hit |= {"query": ids[row], "precursor_mz": spectra.precursor_mz[row]}
        if not np.isnan(rt_s[row]):
            hit["rt_s"] = rt_s[row]
            families.setdefault((hit["class"], hit["oxygens"]), []).append(hit)
    for hits in families.values():
        if len({hit["species"] for hit in hits}) >= TREND_SPECIES:
            for hit, expected, far in zip(
                hits,
                *off_trend(*(np.array([own[key] for own in hits]) for key in ("carbons", "bonds", "rt_s"))),
                strict=True,
            ):
                hit |= {"expected_rt_s": expected, "off_trend": bool(far)}
    texts = dict.fromkeys(("name", "species", "class", "level", "adduct"), TEXT)
    numbers = dict.fromkeys(("precursor_mz", "rt_s", "score", "expected_rt_s"), FLOAT)
    return table_of(
        [best[row] for row in sorted(best)], query=INT, **texts, **numbers, off_trend=BOOL, evidence=TEXT
    )
