"""The bin audit of Lai et al. 2018: judge a bin's assignments by ion ratios that a chemist trusts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import select

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, spectra_of, table_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import assignments, bins, results, unassigned
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, select_results

_N = r"(\d+(?:\.\d+)?)"
_CRITERION = re.compile(rf"{_N}(?:/{_N})?(?:([<>])=?{_N}(%?)|={_N}(?:\.\.|:|-){_N})")


def meets(spectra: Spectra, criterion: str, method: Method) -> Array:
    """`352/315>0.3`, `169/315=1..10`, or against the base peak, `169>30%`."""
    if not (found := _CRITERION.fullmatch("".join(criterion.split()))):
        raise InputError(f'"{criterion}" is not a criterion; write 352/315>0.3, 169/315=1..10 or 169>30%')

    def height(mz: str) -> Array:
        return spectra.intensity_at(
            np.full(len(spectra), float(mz)),
            np.full(len(spectra), method.ms2_tolerance.half_width(float(mz))),
        )

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = height(found[1]) / (height(found[2]) if found[2] else spectra.base_intensity)
    if not found[3]:
        return np.asarray((ratio >= float(found[6])) & (ratio <= float(found[7])))
    limit = float(found[4]) / (100 if found[5] else 1)
    return np.asarray(ratio > limit if found[3] == ">" else ratio < limit)


def audit(
    storage: Storage, own: Any, method: Method, true_if: Sequence[str], false_if: Sequence[str]
) -> pa.Table:
    """Over each study's spectra within the bin's window.

    A spectrum of the bin is a false positive if it meets any of `false_if`. Another is a false
    negative if it meets all of `true_if` and none of `false_if`.
    """
    if not true_if or not false_if:
        raise InputError(
            "an audit needs criteria for both the compound (--true) and its look-alikes (--false)"
        )
    half = method.bins.ri_window if method.kind == "gc" else method.ms1_tolerance.half_width(own.position)
    span, wanted = (own.position - half, own.position + half), dict[int, dict[int, bool]]()
    with storage.read() as db:
        binned = select(assignments.c.result_id, assignments.c.feature, assignments.c.bin_id).join(bins)
        waiting = select(unassigned.c.result_id, unassigned.c.feature, unassigned.c.method_id * 0)
        for query, table in ((binned, bins), (waiting, unassigned)):
            for result_id, feature, bin_id in db.execute(
                query.where(table.c.method_id == own.method_id, table.c.position.between(*span))
            ):
                wanted.setdefault(result_id, {})[feature - 1] = bin_id == own.id
        current = [
            Result(storage, row)
            for row in db.execute(select_results().where(results.c.current))
            if row.id in wanted
        ]
    parts = [
        spectra_of(result.features(["peak_mz", "peak_intensity"]).take(list(wanted[result.id])))
        for result in current
    ]
    spectra = Spectra.joined([Spectra.pack([]), *parts])
    assigned = np.array([flag for result in current for flag in wanted[result.id].values()], bool)
    wrong = np.any([meets(spectra, text, method) for text in false_if], axis=0)
    right = np.all([meets(spectra, text, method) for text in true_if], axis=0) & ~wrong
    tp, fp, fn, tn = (
        int((mask & (spectra.sizes > 0)).sum())
        for mask in (assigned & ~wrong, assigned & wrong, ~assigned & right, ~assigned & ~right)
    )
    rates = {
        "fdr": (fp, tp + fp),
        "sensitivity": (tp, tp + fn),
        "specificity": (tn, tn + fp),
        "accuracy": (tp + tn, tp + fp + fn + tn),
    }
    row = {"bin": own.id, "tp": tp, "fp": fp, "fn": fn, "tn": tn} | {
        name: part / whole if whole else None for name, (part, whole) in rates.items()
    }
    return table_of([row], bin=INT, tp=INT, fp=INT, fn=INT, tn=INT, **dict.fromkeys(rates, FLOAT))
