"""The exported features, gathered into compounds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import fsum

from mzlore.kb.exports.export_table import Feature, Identity
from mzlore.kb.ions.labels import ion_role


def _is_misplaced_name(ion: Feature) -> bool:
    """A library's hits were checked against the ions. Another program may have named a fragment as a molecule."""
    is_piece = ion_role(ion.ion) in ("fragment", "isotope", "companion") and ion.ion != ion.adduct
    return is_piece and not ion.identity.library


def _are_one(first: Identity, second: Identity) -> bool:
    if first.inchikey and second.inchikey:
        return first.inchikey[:14] == second.inchikey[:14]
    return (first.name or "").casefold() == (second.name or "").casefold()


@dataclass(frozen=True, slots=True)
class Compound:
    """`ions` starts with the leading one."""

    ions: list[Feature]

    @property
    def lead(self) -> Feature:
        return self.ions[0]

    @property
    def identity(self) -> Identity:
        """The surest of the names that its ions give it."""
        named = [ion.identity for ion in self.ions if ion.identity.name]
        return min(named, key=lambda one: (one.confidence, -(one.probability or 0)), default=Identity())

    @property
    def values(self) -> list[float | None]:
        """The sum of its monoisotopic ions. So that sums compare, an ion counts in all samples or in none."""
        if len(self.ions) == 1:
            return self.lead.values
        looked = [at for at, value in enumerate(self.lead.values) if value is not None]
        ions = [self.lead, *(ion for ion in self.ions[1:] if not ion.isotope_step)]
        summed = [ion for ion in ions if all(ion.values[at] is not None for at in looked)]
        return [
            None if value is None else float(f"{fsum(ion.values[at] or 0 for ion in summed):.9g}")
            for at, value in enumerate(self.lead.values)
        ]


def _precedence(ion: Feature) -> tuple[bool, bool, float]:
    """Where the leading ion is not among those exported, the highest monoisotopic one stands in."""
    return not ion.leads, bool(ion.isotope_step), -sum(value or 0 for value in ion.values)


def _divided_by_name(ions: list[Feature], is_gc: bool) -> Iterator[Compound]:
    """An ion whose name gainsays the grouping stands alone, so that no name is lost and no two are summed.

    In GC a compound's features are its derivatives, whose names differ without being rivals.
    """
    lead = min(ions, key=_precedence)
    together, name = [lead], lead.identity
    for ion in (ion for ion in ions if ion is not lead):
        if is_gc or not ion.identity.name or (name.name and _are_one(name, ion.identity)):
            together.append(ion)
        elif name.name or _is_misplaced_name(ion):
            yield Compound([ion])
        else:
            together.append(ion)
            name = ion.identity
    yield Compound(together)


def compounds_of(features: Iterable[Feature], is_gc: bool = False) -> list[Compound]:
    """In the order of their leading features. Without a bin, a feature is grouped as its own study grouped it."""
    groups: dict[tuple[int | None, int | None], list[Feature]] = {}
    for feature in features:
        key = (feature.compound, None) if feature.compound else (None, feature.study_lead or feature.number)
        groups.setdefault(key, []).append(feature)
    compounds = [compound for ions in groups.values() for compound in _divided_by_name(ions, is_gc)]
    return sorted(compounds, key=lambda compound: compound.lead.number)
