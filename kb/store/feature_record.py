"""A study's feature becomes a library record."""

from collections.abc import Mapping
from typing import Any

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.library.editing import finished, set_field
from mzlore.kb.library.importing import import_records
from mzlore.kb.storage.versions import Change, Versions
from mzlore.kb.studies.records import feature_records
from mzlore.kb.studies.results import resolve_result


def add_feature(
    versions: Versions, name: str, study: str, feature: int, facts: Mapping[str, Any], message: str | None
) -> Change:
    """Add a study's feature as a record that says where it came from."""

    result = resolve_result(versions.storage, study)
    record = next((record for record in feature_records(result) if record.id == feature), None)
    if record is None:
        why = "has no spectrum" if 1 <= feature <= result.row.n_features else "does not exist"
        raise NotFoundError(f"feature {feature} of {result} {why}")
    if facts.get("name", record.name) != record.name or "smiles" in facts:  # the annotation is overruled
        record.inchikey = record.formula = record.smiles = None
    sample = result.features(["sample"])["sample"][feature - 1].as_py()
    origin = {
        "study": result,
        "feature": feature,
        "method": result.row.method,
        "sample": None if sample is None else result.samples()[sample].name,
    }
    record.fields = [(key, str(value)) for key, value in origin.items() if value is not None] + [
        p for p in record.fields if p[0] in ("BIN", "QUANTMASS")
    ]
    record.accession, record.source = f"{result}/{feature}", f"study {result.row.study}"
    for key, value in facts.items():
        set_field(record, key, value)
    if record.name == f"Unknown {feature}":
        raise InputError(f"feature {feature} has no name yet; give it one, as in --set name=caffeine")
    message = message or f"Add {record.name} from feature {feature} of {result}"
    return import_records(
        versions, name, finished([record]), message, {"study": str(result), "feature": feature}
    )
