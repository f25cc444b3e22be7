"""Everything that a listing needs about every subject, as arrays for the cache."""

from dataclasses import dataclass, fields

import numpy as np

from mzlore.kb.ranking.evidence import Evidence, Setting
from mzlore.kb.ranking.priority import Counts, Measures, Parts, measure_all, parts_of
from mzlore.kb.ranking.sightings import largest_by
from mzlore.kb.spectra.spectrum import Array


@dataclass(frozen=True, slots=True, eq=False)
class Facts:
    """A row for each live bin, except for `categories`. Missing text is empty."""

    bin: Array
    compound: Array
    ions: Array
    ion: Array
    name: Array
    compound_name: Array
    method: Array
    mz: Array
    rt_s: Array
    ri: Array
    neutral_mass: Array
    has_spectrum: Array
    rankable: Array
    shadow: Array  # the compound that overshadows it, or 0
    group: Array
    categories: Array


@dataclass(frozen=True, slots=True, eq=False)
class Scores:
    facts: Facts
    measures: Measures
    counts: Counts

    @property
    def largest_frequency_sum(self) -> float:
        return float(self.measures.frequency_sum.max(initial=0))

    def parts(self) -> Parts:
        return parts_of(self.measures, self.largest_frequency_sum)

    def arrays(self) -> dict[str, Array]:
        records = self.facts, self.measures, self.counts
        return {field.name: getattr(record, field.name) for record in records for field in fields(record)}

    @classmethod
    def of_arrays(cls, arrays: dict[str, Array]) -> "Scores":
        return cls(
            Facts(*(arrays[field.name] for field in fields(Facts))),
            Measures(*(arrays[field.name] for field in fields(Measures))),
            Counts(*(arrays[field.name] for field in fields(Counts))),
        )


def score(setting: Setting, evidence: Evidence) -> Scores:
    ions, counted = setting.ions, setting.subject_of >= 0
    measures, counts = measure_all(setting, evidence)
    group_names = np.array([*(name or "" for name in setting.strata.labels["group"]), ""], str)
    facts = Facts(
        bin=ions.bin,
        compound=ions.bin[ions.leader],
        ions=ions.compound_size(),
        ion=ions.label,
        name=ions.name,
        compound_name=ions.compound_name(),
        method=ions.method,
        mz=ions.positions.mz,
        rt_s=ions.positions.rt_s,
        ri=ions.positions.ri,
        neutral_mass=ions.neutral_mass,
        has_spectrum=largest_by(setting.subject_of[counted], ions.peaks[counted], len(ions)) > 0,
        rankable=setting.rankable & (measures.studies > 0),
        shadow=np.append(ions.bin, 0)[setting.shadow],
        group=group_names[evidence.group],
        categories=np.array(setting.places.categories, str),
    )
    return Scores(facts, measures, counts)
