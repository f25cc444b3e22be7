"""Chemotaxonomy (Tsugawa et al. 2015): a tree from the presence and absence of compounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import State
from mzlore.kb.studies.vocabulary import KINDS, Terms


@dataclass(frozen=True, slots=True)
class Tree:
    """`linkage` is SciPy's: a row of (left, right, distance, size) for each merge."""

    labels: list[str]
    linkage: Array

    def merges(self) -> pa.Table:
        names = self.labels + [f"step {step}" for step in range(1, len(self.labels))]
        rows = [
            {
                "step": step,
                "left": names[int(a)],
                "right": names[int(b)],
                "distance": distance,
                "size": int(size),
            }
            for step, (a, b, distance, size) in enumerate(self.linkage.tolist(), 1)
        ]
        return table_of(rows, step=INT, left=TEXT, right=TEXT, distance=FLOAT, size=INT)

    def newick(self) -> str:
        nodes = [("'" + label.replace("'", "''") + "'", 0.0) for label in self.labels]
        for a, b, distance, _ in self.linkage.tolist():
            branches = (f"{text}:{distance - height:.3f}" for text, height in (nodes[int(a)], nodes[int(b)]))
            nodes.append((f"({','.join(branches)})", distance))
        return nodes[-1][0] + ";"


def cluster(results: Sequence[Result], by: str, terms: Terms) -> Tree:
    """A group has a compound that is detected in at least half of its samples."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import pdist

    groups: dict[str, list[Array]] = {}
    for result in results:
        table = result.table()
        keys = (
            np.array([bin_id or 0 for bin_id in result.bins()])
            if len(results) > 1
            else np.arange(1, len(table.features) + 1)
        )
        for sample, states in zip(table.samples, table.state.T, strict=True):
            label = (
                terms.term(by, sample.fact(by))
                if by in KINDS
                else result.row.study
                if by == "study"
                else sample.fact(by)
            )
            if label and sample.type == "sample":
                label = f"{result.row.study}/{label}" if by == "sample" and len(results) > 1 else label
                groups.setdefault(label, []).append(np.unique(keys[(states == State.DETECTED) & (keys > 0)]))
    if len(groups) < 2:
        raise InputError(f'clustering needs two groups, and "{by}" gives {len(groups)}')
    width = max(keys.max(initial=0) for members in groups.values() for keys in members) + 1
    present = np.array(
        [
            np.bincount(np.concatenate(members), minlength=width) * 2 >= len(members)
            for members in groups.values()
        ]
    )
    present = present[:, present.any(axis=0)]
    # A group that has every compound has no variance to correlate, so it is placed by its share of mismatches.
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.where(
            np.isnan(correlation := pdist(present, "correlation")),
            np.nan_to_num(pdist(present, "hamming")),
            correlation,
        )
    return Tree(list(groups), linkage(np.maximum(distance, 0), "average"))
