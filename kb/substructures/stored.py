"""Lessons in the cache, and models in the store: numbers and text with their provenance, never code."""

from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.details import Detail
from mzlore.kb.library.collection import library_versions
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Version
from mzlore.kb.substructures.clues import Clues
from mzlore.kb.substructures.groups import Group
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.learning import Model, Side, Trees, learn
from mzlore.kb.substructures.lessons import COLUMNS, DEFINITION, Lesson, lesson_arrays
from mzlore.kb.substructures.validation import Validation

ANALYSIS = "substructure"
_LISTED = {"substructure": TEXT, "smarts": TEXT, "spectra": TEXT, "library": TEXT, "compounds": INT}
_LISTED |= {"with_pattern": INT, "precision": FLOAT, "recall": FLOAT, "created": TEXT}


@dataclass(frozen=True, slots=True)
class Kept:
    """A stored model. `lesson` is a digest of the columns and compounds that its numbers refer to."""

    group: Group
    kind: Kind
    library: str
    lesson: str
    file: str


def load_lesson(storage: Storage, version: Version, kind: Kind) -> Lesson:
    versions = library_versions(storage)

    def build() -> dict[str, Array]:
        log.info(f"reading the {kind} spectra of {version}, which is done once for each version")
        return lesson_arrays(versions.records(version, [*COLUMNS]), kind, str(version))

    key = digest(versions.content_key(version), kind.value, DEFINITION)
    return storage.remembered(
        f"lesson {kind}", key, lambda: Lesson.of(storage.cache.arrays("substructures", key, build), kind)
    )


def _as_table(model: Model) -> pa.Table:
    sides = [{"polarity": sign, **asdict(side)} for sign, side in model.sides.items()]
    parts = {"trees": asdict(model.trees), "blend": model.blend, "validation": asdict(model.validation)}
    return pa.Table.from_pylist([parts | {"sides": sides}])


def _from_table(table: pa.Table, lesson: Lesson, library: str) -> Model:
    (row,) = table.to_pylist()
    sides = {}
    for side in row["sides"]:
        column, weight, label = (side["clues"][part] for part in ("column", "weight", "label"))
        clues = Clues(np.array(column, np.int64), np.array(weight), label)
        sides[side["polarity"]] = Side(np.array(side["coefficients"], np.float32), clues)
    trees = Trees(row["trees"]["text"], np.array(row["trees"]["columns"], np.int64))
    figures = row["validation"]
    validation = Validation(
        figures["compounds"],
        figures["with_pattern"],
        np.array(figures["precision"]),
        np.array(figures["recall"]),
    )
    return Model(lesson, library, sides, trees, np.array(row["blend"]), validation)


def kept_models(storage: Storage) -> list[Kept]:
    """Those of today's definition, oldest first."""
    return [
        Kept(
            Group(row.name, row.detail["smarts"]),
            Kind(row.detail["spectra"]),
            row.detail["library"],
            row.detail["lesson"],
            row.file,
        )
        for row in analyses_of(storage, ANALYSIS)
        if row.detail["definition"] == DEFINITION
    ]


def _keep(storage: Storage, model: Model, group: Group, version: Version) -> None:
    import lightgbm

    precision, recall = model.validation.at(0.5)
    detail: Detail = {
        "smarts": group.smarts,
        "spectra": model.lesson.vocabulary.kind.value,
        "library": str(version),
        "lesson": model.lesson.digest,
        "definition": DEFINITION,
        "lightgbm": lightgbm.__version__,
        "compounds": model.validation.compounds,
        "with_pattern": model.validation.with_pattern,
        "precision": None if np.isnan(precision) else round(precision, 3),
        "recall": round(recall, 3),
    }
    save_analysis(storage, ANALYSIS, group.name, _as_table(model), detail, version)


def model_from(storage: Storage, library: str, group: Group, kind: Kind) -> Model:
    """The stored model of a pattern and library version, or else a new one, which is stored."""
    version = library_versions(storage).resolve(library)
    lesson = load_lesson(storage, version, kind)
    wanted = (group.smarts, kind, str(version), lesson.digest)
    for kept in kept_models(storage):
        if (kept.group.smarts, kept.kind, kept.library, kept.lesson) == wanted:
            return _from_table(storage.files.get(kept.file), lesson, str(version))
    model = learn(lesson, group, str(version))
    if storage.read_only:
        log.warning("the store is read-only, so this model is not kept")
    else:
        _keep(storage, model, group, version)
    return model


def listing(storage: Storage) -> pa.Table:
    rows = analyses_of(storage, ANALYSIS)
    return table_of(
        [{"substructure": row.name, "created": row.created, **row.detail} for row in rows], **_LISTED
    )
