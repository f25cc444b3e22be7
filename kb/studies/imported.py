"""Studies whose table was made elsewhere."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import conform, spectra_of, with_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest
from mzlore.kb.store import Store
from mzlore.kb.studies.annotation import ANNOTATION_SCHEMA, annotation_rows, commit_annotation
from mzlore.kb.studies.results import commit_result
from mzlore.kb.studies.runs import runs_of
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import FEATURE_SCHEMA, State, StudyTable

_NO_NAME = re.compile(
    r"\d+$|unknown|unk\b|unidentified|(peak|analyte|bin|bb)\W*\d+$|(w/o ms2|no ms2|low score|suggested)\W",
    re.IGNORECASE,
)
_STANDARD = re.compile(r"internal standard|\bistd\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Imported:
    """`unbinned` counts the rows that got no bin, by reason."""

    result: str
    samples: int
    features: int
    unbinned: dict[str, int]

    def __str__(self) -> str:
        reasons = "".join(f"; {count:,} not binned: {reason}" for reason, count in self.unbinned.items())
        binned = self.features - sum(self.unbinned.values())
        return (
            f"{self.result}: {self.features:,} rows in {self.samples:,} samples, {binned:,} binned{reasons}"
        )


def build_table(
    samples: Sequence[Sample],
    features: Sequence[Mapping[str, Any]],
    heights: Array,
    filled: Array | None = None,
) -> StudyTable:
    """A study's table from plain rows. A sample name that repeats gets a number."""
    if heights.shape != (len(features), len(samples)) or not heights.size:
        raise InputError(f"heights must be {len(features)} features by {len(samples)} samples, and not empty")
    if (heights < 0).any() or (heights > np.finfo(np.float32).max).any():
        raise InputError("heights must be zero or more, and finite")
    if unknown := {key for feature in features for key in feature} - {*FEATURE_SCHEMA.names, "spectrum"}:
        raise InputError(f"features have no column {', '.join(sorted(unknown))}")
    seen, unique = Counter[str](), []
    for sample in samples:
        seen[sample.name] += 1
        unique.append(
            replace(sample, name=f"{sample.name} ({seen[sample.name]})") if seen[sample.name] > 1 else sample
        )
    rows = [
        {**row, "peak_mz": own.mz, "peak_intensity": own.intensity}
        if isinstance(own := row.get("spectrum"), Spectrum)
        else row
        for row in features
    ]
    columns = {
        name: [row.get(name) for row in rows]
        for name in FEATURE_SCHEMA.names
        if any(name in row for row in rows)
    }
    table = StudyTable.of_heights(
        unique,
        conform(columns | {"feature": np.arange(1, len(rows) + 1)}, FEATURE_SCHEMA, len(rows)),
        heights,
    )
    if filled is not None and filled.size:
        table.state[filled & (heights > 0)] = State.GAP_FILLED
    return table


def commit_import(
    store: Store, study: str, method: Method, table: StudyTable, detail: dict[str, Any]
) -> Imported:
    """Store the table, and keep the names that its rows came with as its first annotation."""
    from mzlore.kb.bins.signatures import Signatures
    from mzlore.kb.naming.bin_names import adopt_names

    names = [
        name if name and not _NO_NAME.match(name) else None
        for name in table.features["source_name"].to_pylist()
    ]
    roles = [
        role
        or (("fame" if "FAME" in name.upper() else "standard") if name and _STANDARD.search(name) else None)
        for name, role in zip(names, table.features["role"].to_pylist(), strict=True)
    ]
    table = replace(table, features=with_columns(table.features, role=roles))
    own = {
        "feature": table.features["feature"],
        "name": names,
        "inchikey": table.features["source_inchikey"],
        "evidence": ["source"] * len(names),
    }
    named = conform(own, ANNOTATION_SCHEMA, len(names)).filter(np.array([bool(name) for name in names], bool))
    content = store._files.put(table.features), store._files.put(table.observations())
    key = digest(
        content,
        [asdict(sample) for sample in table.samples],
        detail.get("trust_ids"),
        method.bins.model_dump(),
    )
    with store._write() as db:
        if runs_of(store, study):
            raise InputError(f'study "{study}" was processed from runs; choose another name')
        result = commit_result(store, study, method, table, key, detail)
        if len(named) and not annotation_rows(result):
            commit_annotation(result, "library", named, {"libraries": [], "score": detail["source"]})
            adopt_names(db, result, named)
        lacking = np.array([bin_id is None for bin_id in result.bins()])
    causes = np.full(len(names), "no bin matches, and it is too rare or noisy to found one", object)
    causes[~Signatures.of_features(table.features).placed(method.kind)] = "no mass or retention"
    causes[(spectra_of(table.features).sizes == 0) & (method.kind == "gc")] = "no spectrum"
    return Imported(str(result), len(table.samples), len(names), dict(Counter(causes[lacking].tolist())))
