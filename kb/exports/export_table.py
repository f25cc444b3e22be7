"""What every export of a study starts from, so that they all say the same."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from sqlalchemy import select

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_SIGNS, spectra_of
from mzlore.kb.ions.labels import COMPANION, FRAGMENT, split_label
from mzlore.kb.naming.study_claims import CANDIDATE_CONFIDENCE, CONFIDENCE, confidence_of
from mzlore.kb.spectra.spectrum import Array, Spectrum
from mzlore.kb.storage.models import feature_ions
from mzlore.kb.studies.annotation import identifies, names_of
from mzlore.kb.studies.compound_columns import compound_columns
from mzlore.kb.studies.imported import source_names
from mzlore.kb.studies.quantification import Quantification, quantified
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import State

_FACTS = ["mz", "rt_s", "ri", "polarity", "adduct", "charge", "isotope", "ion_group", "isotopes", "source_id"]
_FACTS += ["isotope_mz", "isotope_height"]
_IDENTITY = ["name", "inchikey", "formula", "smiles", "adduct", "evidence", "library", "record", "score"]
_IDENTITY += ["probability", "doubt"]


@dataclass(frozen=True, slots=True)
class Identity:
    """A name that rests on more than a mass. An imported one has no library."""

    name: str | None = None
    inchikey: str | None = None
    formula: str | None = None
    smiles: str | None = None
    adduct: str | None = None
    evidence: str | None = None
    library: str | None = None
    record: int | None = None
    score: float | None = None
    probability: float | None = None
    doubt: str | None = None
    confidence: int = CANDIDATE_CONFIDENCE


@dataclass(frozen=True, slots=True, eq=False)
class Feature:
    """`values` has one for each sample: 0 if absent and not imputed, and None if not looked for.

    `gap_filled` has the samples whose value is of no detected peak, so also those that were imputed.
    `source` is an imported row's name as it came, even if it is doubtful or only says "unknown".
    `compound` is the leading bin, and `study_lead` the leading feature by this study alone.
    """

    number: int
    bin: int | None
    identity: Identity
    source: Identity
    mass_match: str | None
    candidate: str | None
    compound: int | None
    study_lead: int | None
    ion: str | None
    neutral_mass: float | None
    background: str | None
    spectrum: Spectrum
    best_sample: int | None
    values: list[float | None]
    gap_filled: list[int]
    mz: float | None
    rt_s: float | None
    ri: float | None
    polarity: str | None
    adduct: str | None
    charge: int | None
    isotope: int | None
    ion_group: int | None
    isotopes: list[float | None] | None
    isotope_mz: list[float] | None
    isotope_height: list[float] | None
    source_id: str | None

    @property
    def as_given(self) -> Identity:
        """For formats that are read back, where a doubtful name keeps its program's mark."""
        return self.identity if self.identity.name else self.source

    @property
    def leads(self) -> bool:
        return self.bin == self.compound if self.compound else self.number == self.study_lead

    @property
    def isotope_step(self) -> int:
        return self.isotope or split_label(self.ion)[1]

    @property
    def likely_adduct(self) -> str | None:
        """The naming record's, else what all studies say, else what this one said."""
        form = split_label(self.ion)[0]
        return self.identity.adduct or (None if form in (FRAGMENT, COMPANION) else form or self.adduct)

    @property
    def precursor_adduct(self) -> str | None:
        """For programs that work out a neutral mass from it, which an isotope peak would mislead."""
        return None if self.isotope_step else self.likely_adduct

    @property
    def likely_charge(self) -> int | None:
        """For programs that need one: the stored charge, else the adduct's, else one of the polarity."""
        adduct = adduct_or_none(self.likely_adduct)
        return self.charge or (adduct.charge if adduct else POLARITY_SIGNS.get(self.polarity or ""))

    @property
    def peak_text(self) -> str | None:
        peaks = zip(self.spectrum.mz.tolist(), self.spectrum.intensity.tolist(), strict=True)
        return " ".join(":".join(repr(x).removesuffix(".0") for x in peak) for peak in peaks) or None


class ExportTable:
    """One result under one annotation, with its heights or areas as they are to be written."""

    def __init__(
        self, result: Result, value: str | None, annotation: int | None, quantify: Quantification | None
    ) -> None:
        """Without `value`, areas if the study has any, and else heights."""
        self.result, self._names = result, names_of(result, annotation)
        self._table, self._keep = quantified(result.table(), self._names["name"].to_pylist(), quantify)
        has_areas = not np.isnan(self._table.area).all()
        if value not in (None, "height", "area"):
            raise InputError(f'no value "{value}" to export; choose from height, area')
        if value == "area" and not has_areas:
            raise InputError(f"{result} has no areas; export its heights")
        if not self._keep.any():
            raise InputError(f"{result} has no features to export")
        self.value = value or ("area" if has_areas else "height")
        self.samples: list[Sample] = self._table.samples
        self.kept: Array = np.flatnonzero(self._keep)

    @property
    def is_gc(self) -> bool:
        return self.result.method.kind == "gc"

    @property
    def stored(self) -> pa.Table:
        """The stored columns of the features that are exported."""
        return self._table.features.take(self.kept)

    @cached_property
    def libraries(self) -> list[str]:
        return sorted(filter(None, self._names["library"].unique().to_pylist()))

    def _study_leads(self) -> dict[int, int | None]:
        query = select(feature_ions.c.feature, feature_ions.c.lead)
        with self.result.storage.read() as db:
            return dict(db.execute(query.where(feature_ions.c.result_id == self.result.id)).all())

    def features(self) -> Iterator[Feature]:
        table, bins = self._table, self.result.bins()
        spectra, measures = spectra_of(table.features), getattr(table, self.value)
        facts = self.stored.select([*_FACTS, "sample", "source_name", "source_inchikey"]).to_pylist()
        names = self._names.take(self.kept).to_pylist()
        grouping, leads = pa.table(compound_columns(self.result)).to_pylist(), self._study_leads()
        trusted = source_names(table)
        for at, columns, named in zip(self.kept.tolist(), facts, names, strict=True):
            source = Identity(columns.pop("source_name"), columns.pop("source_inchikey"))
            if identifies(named):
                identity = Identity(
                    **{part: named[part] for part in _IDENTITY}, confidence=confidence_of(named)
                )
            elif trusted[at]:
                identity = replace(source, evidence="source", confidence=CONFIDENCE["source"])
            else:
                identity = Identity()
            absent = table.state[at] == State.ABSENT
            imputed = absent & ~np.isnan(measures[at])
            values = np.where(absent & ~imputed, np.float32(0), measures[at])
            yield Feature(
                number=at + 1,
                bin=bins[at],
                identity=identity,
                source=source,
                candidate=None if identifies(named) else named["name"] or named["candidate"],
                study_lead=leads.get(at + 1),
                mass_match=(named["name"] or named["candidate"]) if named["evidence"] == "mass" else None,
                spectrum=spectra[at],
                best_sample=columns.pop("sample"),
                # By way of text, so that a float32 has only the digits that it holds.
                values=[None if text == "nan" else float(text) for text in values.astype(str).tolist()],
                gap_filled=np.flatnonzero((table.state[at] == State.GAP_FILLED) | imputed).tolist(),
                **columns,
                **grouping[at],
            )
