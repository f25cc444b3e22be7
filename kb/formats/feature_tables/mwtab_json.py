"""mwTab as the Workbench also serves it, in JSON, laid out as the rows of its text form."""

import json
import re
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.text import decoded

MWTAB_JSON_START = re.compile(r'\s*\{\s*"METABOLOMICS WORKBENCH"')
_PREFIXES = {"SUBJECT": "SU", "COLLECTION": "CO", "CHROMATOGRAPHY": "CH", "MS": "MS"}
_NAME_KEYS = ("Metabolite", "metabolite_name")


def _mapping(value: object) -> dict[str, object]:
    return value if isinstance(value, dict) else {}


def _records(value: object) -> list[dict[str, object]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _joined(pairs: object, between: str, within: str) -> str:
    return between.join(f"{name}{within}{_text(value)}" for name, value in _mapping(pairs).items())


def _block(name: str, records: list[dict[str, object]]) -> Grid:
    if not records:
        return []
    keys = [
        key for key in dict.fromkeys(key for record in records for key in record) if key not in _NAME_KEYS
    ]
    rows = [
        [
            _text(record.get(_NAME_KEYS[0], record.get(_NAME_KEYS[1]))),
            *(_text(record.get(key)) for key in keys),
        ]
        for record in records
    ]
    return [[f"{name}_START"], [_NAME_KEYS[0], *keys], *rows, [f"{name}_END"]]


def mwtab_json_grid(path: Path) -> Grid:
    try:
        study = _mapping(json.loads("".join(decoded(path)), strict=False))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name}: not readable JSON ({error}); give the study's mwTab text") from None
    grid = [["#METABOLOMICS WORKBENCH"]]
    for section, prefix in _PREFIXES.items():
        grid += [[f"{prefix}:{key}", _text(value)] for key, value in _mapping(study.get(section)).items()]
    for sample in _records(study.get("SUBJECT_SAMPLE_FACTORS")):
        names = (_text(sample.get(key)) for key in ("Subject ID", "Sample ID"))
        factors = _joined(sample.get("Factors"), "|", ":")
        others = _joined(sample.get("Additional sample data"), ";", "=")
        grid.append(["SUBJECT_SAMPLE_FACTORS", *names, factors, others])
    data = _mapping(study.get("MS_METABOLITE_DATA"))
    grid += _block("MS_METABOLITE_DATA", _records(data.get("Data")))
    return grid + _block("METABOLITES", _records(data.get("Metabolites")))
