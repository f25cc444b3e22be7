"""Roll-ups. A result's samples fall into strata, and each feature keeps its totals per stratum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import State, StudyTable

STRATUM_FACTS = ("species", "organ", "group", "type")
LOOKED_FOR, DETECTED, SUM, RAW_SUM = range(4)  # the sums are of detected heights, scaled and not
TALLY_WIDTH = 4


def strata_of(samples: Sequence[Sample]) -> tuple[list[list[Any]], Array]:
    """The strata as [species, organ, group, type, samples], and the stratum of each sample."""
    numbers: dict[tuple[Any, ...], int] = {}
    member = [numbers.setdefault(sample.class_key, len(numbers)) for sample in samples]
    return [[*facts, member.count(number)] for facts, number in numbers.items()], np.array(member, np.int64)


def totals(state: Array, height: Array, scales: Array, member: Array) -> Array:
    """Features by groups of samples by `TALLY_WIDTH`."""
    out = np.zeros((len(state), int(member.max(initial=-1)) + 1, TALLY_WIDTH), "<f4")
    for group in range(out.shape[1]):
        chosen = member == group
        detected = state[:, chosen] == State.DETECTED
        heights = np.where(detected, height[:, chosen], 0).astype(np.float64)
        looked = state[:, chosen] != State.NOT_LOOKED_FOR
        out[:, group] = np.stack(
            [looked.sum(1), detected.sum(1), (heights * scales[chosen]).sum(1), heights.sum(1)], 1
        )
    return out


def tallies(table: StudyTable, scales: Array) -> list[bytes]:
    return [row.tobytes() for row in totals(table.state, table.height, scales, strata_of(table.samples)[1])]


def unpack_tallies(blobs: Sequence[bytes]) -> Array:
    """The strata of several tallies, one after another."""
    return np.frombuffer(b"".join(blobs), "<f4").reshape(-1, TALLY_WIDTH)
