"""Which exported features are ions of one compound, in the layout of mzmine's ion identity networks for GNPS."""

from collections.abc import Iterator
from itertools import combinations

from mzlore.kb.exports.compounds import Compound
from mzlore.kb.exports.export_table import Feature

EDGE_COLUMNS = ("ID1", "ID2", "EdgeType", "Score", "Annotation")
EDGE_TYPE = "MS1 annotation"
NODE_COLUMNS = ("correlation group ID", "annotation network number", "best ion", "partners", "neutral M mass")
Cells = list[str | float | None]


def _label(ion: Feature) -> str:
    return ion.precursor_adduct or (ion.ion or "unknown").replace(" ", "_")


def edges(compounds: list[Compound]) -> Iterator[Cells]:
    """One for each pair of a compound's ions. The score is the number of those ions."""
    for compound in compounds:
        for first, second in combinations(sorted(compound.ions, key=lambda ion: ion.number), 2):
            apart = abs((first.mz or 0) - (second.mz or 0))
            annotation = f"{_label(first)} {_label(second)} dm/z={apart:.4f}"
            yield [first.number, second.number, EDGE_TYPE, len(compound.ions), annotation]


def node_cells(compounds: list[Compound]) -> dict[int, Cells]:
    """`NODE_COLUMNS` by feature number, for the features that have an edge."""
    return {
        ion.number: [
            compound.lead.number,
            compound.lead.number,
            ion.precursor_adduct,
            ";".join(str(other.number) for other in compound.ions if other is not ion),
            ion.neutral_mass and round(ion.neutral_mass, 5),
        ]
        for compound in compounds
        if len(compound.ions) > 1
        for ion in compound.ions
    }
