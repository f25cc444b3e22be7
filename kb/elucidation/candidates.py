"""The structures that fit a mass: known, predicted from known ones, and derivatised for GC."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.derivatives import METHOXIME, TMS, derivatise
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.errors import log
from mzlore.kb.formats.columns import FLOAT, TEXT, floats, table_of
from mzlore.kb.structures.describing import StructureRow, structure_row
from mzlore.kb.structures.reactions import Reaction, change_of, products
from mzlore.kb.structures.structure_files import SourcedStructure

MAX_CANDIDATES = 2000
MAX_TMS = 10
MAX_METHOXIMES = 2


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str | None
    inchikey: str
    smiles: str
    formula: Formula
    sources: tuple[str, ...] = ()
    parent: str | None = None
    reaction: str | None = None
    steps: int = 0
    tms: int = 0
    methoximes: int = 0

    @property
    def measured(self) -> Formula:
        """The formula of what reached the ion source."""
        derivatised = self.tms or self.methoximes
        return self.formula + TMS * self.tms + METHOXIME * self.methoximes if derivatised else self.formula

    @property
    def measured_smiles(self) -> str | None:
        """None where the molecule cannot carry its derivative groups."""
        return (
            derivatise(self.smiles, self.tms, self.methoximes) if self.tms or self.methoximes else self.smiles
        )


class _Product(StructureRow):
    reaction: str


def predicted_products(smiles: str, routes: Iterable[Sequence[Reaction]]) -> pa.Table:
    """What the routes make of one structure, each product under the first route that leads to it."""
    by_inchikey: dict[str, _Product] = {}
    for route in routes:
        reaction = " + ".join(step.name for step in route)
        for row in filter(None, map(structure_row, products(smiles, route))):
            by_inchikey.setdefault(row["inchikey"], _Product(**row, reaction=reaction))
    return table_of(
        [*by_inchikey.values()], reaction=TEXT, formula=TEXT, mass=FLOAT, inchikey=TEXT, smiles=TEXT
    )


class Database:
    """Structures by mass, one for each first InChIKey block. `tms` fixes the count of TMS groups in GC."""

    def __init__(
        self, table: pa.Table, routes: Sequence[Sequence[Reaction]] = (), tms: int | None = None
    ) -> None:
        self.table = table.take(np.argsort(floats(table, "mass"), kind="stable")).combine_chunks()
        self.mass = floats(self.table, "mass")
        self.routes = routes
        self.tms = tms

    def known(self, mass: float, half: float) -> list[Candidate]:
        start, stop = np.searchsorted(self.mass, (mass - half, mass + half)).tolist()
        groups: dict[str, list[SourcedStructure]] = {}
        for row in self.table[start:stop].to_pylist() if stop > start else ():
            groups.setdefault(row["inchikey"][:SKELETON_CHARS], []).append(row)
        return [
            Candidate(
                rows[0]["name"],
                rows[0]["inchikey"],
                rows[0]["smiles"],
                Formula.parse(rows[0]["formula"]),
                tuple(sorted({row["source"] for row in rows})),
            )
            for rows in groups.values()
        ]

    def _with_predicted(self, mass: float, half: float) -> Iterator[Candidate]:
        known = self.known(mass, half)
        yield from known
        seen = {candidate.inchikey[:SKELETON_CHARS] for candidate in known}
        for route in self.routes:
            for parent in self.known(mass - change_of(route).mass, half):
                how = " + ".join(step.name for step in route)
                name = parent.name or parent.inchikey
                for row in filter(None, map(structure_row, products(parent.smiles, route))):
                    if (skeleton := row["inchikey"][:SKELETON_CHARS]) not in seen:
                        seen.add(skeleton)
                        facts = row["inchikey"], row["smiles"], Formula.parse(row["formula"])
                        yield Candidate(f"{name}, by {how}", *facts, (), name, how, len(route))

    def _derivatised(self, mass: float, half: float) -> Iterator[Candidate]:
        silyl = range(MAX_TMS + 1) if self.tms is None else [self.tms]
        for tms, methoximes in product(silyl, range(MAX_METHOXIMES + 1)):
            for bare in self._with_predicted(mass - tms * TMS.mass - methoximes * METHOXIME.mass, half):
                if (derivative := replace(bare, tms=tms, methoximes=methoximes)).measured_smiles:
                    yield derivative

    def candidates(self, mass: float, half: float, gc: bool) -> list[Candidate]:
        fitting = list(
            islice((self._derivatised if gc else self._with_predicted)(mass, half), MAX_CANDIDATES + 1)
        )
        if len(fitting) > MAX_CANDIDATES:
            log.warning(f"at {mass:.4f} Da, ranking stops at the limit of {MAX_CANDIDATES:,} candidates")
        return fitting[:MAX_CANDIDATES]
