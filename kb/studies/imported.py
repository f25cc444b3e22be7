"""Studies whose table was made elsewhere."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import conform, with_columns
from mzlore.kb.formats.feature_tables.records import SourceTable
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.annotation import ANNOTATION_SCHEMA
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import FEATURE_SCHEMA, State, StudyTable

_NO_NAME = re.compile(r"\d+$|unknown|unk\b|unidentified|(peak|analyte|bin|bb)\W*\d+$", re.IGNORECASE)
_DOUBT = re.compile(
    r"\s*(w/o ms2|no ms2|low score|suggested|unsettled)\s*[:\s]\s*", re.IGNORECASE
)  # MS-DIAL's marks
_STANDARD = re.compile(r"internal standard|\bistd\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Imported:
    """`unbinned` counts the rows that got no bin, by reason. `notes` tell how the files were understood."""

    result: str
    samples: int
    features: int
    unbinned: dict[str, int]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        reasons = "".join(f"; {count:,} not binned: {reason}" for reason, count in self.unbinned.items())
        binned = self.features - sum(self.unbinned.values())
        return (
            f"{self.result}: {self.features:,} rows in {self.samples:,} samples, {binned:,} binned{reasons}"
        )


def _uniquely_named(samples: Sequence[Sample]) -> list[Sample]:
    """A sample name that repeats gets a number."""
    seen, unique = Counter[str](), []
    for sample in samples:
        seen[sample.name] += 1
        unique.append(
            replace(sample, name=f"{sample.name} ({seen[sample.name]})") if seen[sample.name] > 1 else sample
        )
    return unique


def _table_of_columns(
    samples: Sequence[Sample], columns: Mapping[str, object], heights: Array, filled: Array | None
) -> StudyTable:
    if (heights < 0).any() or (heights > np.finfo(np.float32).max).any():
        raise InputError("heights must be zero or more, and finite")
    features = conform({**columns, "feature": np.arange(1, len(heights) + 1)}, FEATURE_SCHEMA, len(heights))
    table = StudyTable.of_heights(_uniquely_named(samples), features, heights)
    if filled is not None and filled.size:
        table.state[filled & (heights > 0)] = State.GAP_FILLED
    return table


def build_table(
    samples: Sequence[Sample],
    features: Sequence[Mapping[str, Any]],
    heights: Array,
    filled: Array | None = None,
) -> StudyTable:
    """A study's table from plain rows."""
    if heights.shape != (len(features), len(samples)) or not heights.size:
        raise InputError(f"heights must be {len(features)} features by {len(samples)} samples, and not empty")
    if unknown := {key for feature in features for key in feature} - {*FEATURE_SCHEMA.names, "spectrum"}:
        raise InputError(f"features have no column {', '.join(sorted(unknown))}")
    rows = [
        {**row, "peak_mz": spectrum.mz, "peak_intensity": spectrum.intensity}
        if isinstance(spectrum := row.get("spectrum"), Spectrum)
        else row
        for row in features
    ]
    columns = {
        name: [row.get(name) for row in rows]
        for name in FEATURE_SCHEMA.names
        if any(name in row for row in rows)
    }
    return _table_of_columns(samples, columns, heights, filled)


def table_from_source(samples: Sequence[Sample], source: SourceTable) -> StudyTable:
    """A study's table from another program's."""
    columns = {
        "source_id": source.ids,
        "source_name": source.names,
        "source_inchikey": source.inchikeys,
        "mz": source.mz,
        "rt_s": source.rt_s,
        "ri": source.ri,
        "snr": source.snr,
        "adduct": [ion.adduct for ion in source.ions],
        "charge": [ion.charge for ion in source.ions],
        "polarity": [ion.polarity for ion in source.ions],
        "isotope": source.isotopes,
        "ion_group": source.ion_groups,
        "peak_mz": [None if peaks is None else peaks.mz for peaks in source.spectra],
        "peak_intensity": [None if peaks is None else peaks.intensity for peaks in source.spectra],
    }
    return _table_of_columns(samples, columns, source.heights, source.gap_filled)


def _read_name(text: str | None) -> tuple[str | None, str | None]:
    """A row's name, unless it only says "unknown", and the mark of doubt that stood before it."""
    doubt = _DOUBT.match(text or "")
    name = (text or "")[doubt.end() if doubt else 0 :].strip()
    return (name, doubt[1] if doubt else None) if name and not _NO_NAME.match(name) else (None, None)


def source_names(table: StudyTable) -> list[str | None]:
    """The names that the rows came with, less those that are doubtful or only say "unknown"."""
    return [
        None if doubt else name for name, doubt in map(_read_name, table.features["source_name"].to_pylist())
    ]


def with_named_standards(table: StudyTable) -> StudyTable:
    """Mark the rows whose names call them internal standards."""
    roles = table.features["role"].to_pylist()
    for at, name in enumerate(source_names(table)):
        if name and not roles[at] and _STANDARD.search(name):
            roles[at] = "fame" if "FAME" in name.upper() else "standard"
    return replace(table, features=with_columns(table.features, role=roles))


def source_annotation(table: StudyTable) -> pa.Table:
    """The rows' own names, as an annotation. One that its program doubted is a candidate."""
    names, doubts = zip(*map(_read_name, table.features["source_name"].to_pylist()), strict=True)
    columns = {
        "feature": table.features["feature"],
        "name": list(names),
        "inchikey": table.features["source_inchikey"],
        "evidence": ["doubtful source" if doubt else "source" for doubt in doubts],
        "doubt": list(doubts),
        "is_candidate": [bool(doubt) for doubt in doubts],
    }
    return conform(columns, ANNOTATION_SCHEMA, len(names)).filter(np.array(list(map(bool, names)), bool))
