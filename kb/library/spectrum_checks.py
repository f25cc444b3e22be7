"""Spectra that are not of the compound that their record names."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import integers
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.library.explaining import UNEXPLAINED_BELOW, explained_shares, is_unit_resolution, numbered
from mzlore.kb.library.problems import Finding
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest, to_nominal
from mzlore.kb.spectra.pairing import best_of_each, pairs_within
from mzlore.kb.spectra.scores import FRAGMENT_TOLERANCE, Score, prepare, score_prepared
from mzlore.kb.spectra.spectrum import Array

# Entropy similarities.
UNLIKE_BELOW = 0.25
ALIKE_FROM = 0.75
BACKED_FROM = 0.5
TELLING_PEAKS = 5
NEAREST_SIBLINGS = 20  # records of one ion that each is compared with, on either side
SUSPECTS_AT_ONCE = 200
SAME_PRECURSOR_DA = 0.02


@dataclass(frozen=True, slots=True)
class _Siblings:
    """How each spectrum compares with the other records of its ion. `best` is NaN where there is none."""

    best: Array
    at_same_energy: Array


def _siblings(ready: Spectra, ion: Array, energy: Array) -> _Siblings:
    order = np.argsort(ion, kind="stable")
    order = order[ready.sizes[order] > 0]
    place = np.arange(len(order)) + ion[order] * 2.0 * NEAREST_SIBLINGS
    left, right = (order[side] for side in pairs_within(place, place, NEAREST_SIBLINGS))
    left, right = left[left < right], right[left < right]
    score = score_prepared(Score.ENTROPY, ready, ready, left, right, FRAGMENT_TOLERANCE)
    best = np.full(len(ready), np.nan)
    at_same_energy = np.zeros(len(ready), bool)
    for side in (left, right):
        np.fmax.at(best, side, score)
        at_same_energy[side[energy[left] == energy[right]]] = True
    return _Siblings(best, at_same_energy)


def _likest_others(ready: Spectra, suspects: Array, compound: Array) -> Iterator[tuple[int, int, float]]:
    """Each suspect's best match among other compounds that have its base peak as one of their three highest."""
    highest = strongest(ready, 3)
    for start in range(0, len(suspects), SUSPECTS_AT_ONCE):
        rows = suspects[start : start + SUSPECTS_AT_ONCE]
        base = strongest(ready.take(rows), 1)
        peak, other_peak = pairs_within(base.mz, highest.mz, FRAGMENT_TOLERANCE.da)
        left = rows[base.owners[peak]]
        right = highest.owners[other_peak]
        rivals = (compound[left] != compound[right]) & (ready.polarity[left] * ready.polarity[right] >= 0)
        left, right = left[rivals], right[rivals]
        score = score_prepared(Score.ENTROPY, ready, ready, left, right, FRAGMENT_TOLERANCE)
        best = best_of_each(left, score)
        yield from zip(left[best].tolist(), right[best].tolist(), score[best].tolist(), strict=True)


def _misfiled(records: pa.Table, spectra: Spectra, unexplained: Array) -> Iterator[Finding]:
    """A spectrum that is like another compound's, and that its own formula or its own other records disown.

    Spectra at different energies may have nothing in common, and related compounds share fragments. So records
    disown one only if one of them has its energy, or if the other compound has the same precursor.
    """
    compound = compound_keys(records)
    column = {name: records[name].to_pylist() for name in records.column_names}
    ion = numbered(
        list(zip(compound.tolist(), column["adduct"], column["polarity"], column["formula"], strict=True))
    )
    energy = numbered(list(zip(column["collision_energy"], column["instrument_type"], strict=True)))
    ready = prepare(spectra, Score.ENTROPY, FRAGMENT_TOLERANCE)
    siblings = _siblings(ready, ion, energy)
    disowned = siblings.best < UNLIKE_BELOW
    suspects = np.flatnonzero((disowned | unexplained) & (ready.sizes >= TELLING_PEAKS))
    for row, other, score in _likest_others(ready, suspects, compound):
        isomer = abs(spectra.precursor_mz[row] - spectra.precursor_mz[other]) <= SAME_PRECURSOR_DA
        backed = siblings.best[other] >= BACKED_FROM
        if score < ALIKE_FROM or unexplained[other]:
            continue
        if unexplained[row] and not isomer:
            why = f"{column['formula'][row]} cannot explain it"
        elif backed and (siblings.at_same_energy[row] or isomer):
            why = f"its own other records match it at {siblings.best[row]:.2f}"
        else:
            continue
        which = f"record {column['id'][other]}, {column['name'][other] or 'another compound'}"
        yield Finding(column["id"][row], "other-compound", f"it matches {which}, at {score:.2f}; {why}")


def check_spectra(records: pa.Table, spectra: Spectra, trusted: Array) -> list[Finding]:
    """`trusted` marks the records whose formula and precursor are not in doubt. Predicted spectra are exempt."""
    measured = np.array([kind != "in silico" for kind in records["instrument_type"].to_pylist()], bool)
    shares = explained_shares(records, spectra, trusted & measured)
    unexplained = shares < UNEXPLAINED_BELOW
    coarse = is_unit_resolution(records, spectra)
    facts = records.select(
        ["id", "name", "inchikey", "formula", "adduct", "polarity", "collision_energy", "instrument_type"]
    )
    found: list[Finding] = []
    for at_unit_mass in (False, True):
        rows = np.flatnonzero(measured & (coarse == at_unit_mass) & (spectra.sizes > 0))
        if len(rows) > 1:
            compared = to_nominal(spectra.take(rows)) if at_unit_mass else spectra.take(rows)
            found += _misfiled(facts.take(rows), compared, unexplained[rows])
    ids = integers(records, "id")
    for row in np.flatnonzero(unexplained & ~np.isin(ids, [finding.id for finding in found])):
        formula = records["formula"][row].as_py()
        detail = f"parts of {formula} explain {shares[row]:.0%} of the fragments' intensity"
        found.append(
            Finding(
                int(ids[row]), "unexplained", f"strong peaks lie above {formula}" if coarse[row] else detail
            )
        )
    return found
