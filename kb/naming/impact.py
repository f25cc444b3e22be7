"""The names that would change if the studies that used a library were annotated with another version of it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass

import pyarrow as pa
from sqlalchemy import Connection, select

from mzlore.kb.bins.derivatives import settle_derivatives
from mzlore.kb.errors import StoreError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.library.collection import library_versions
from mzlore.kb.naming.annotating import named_features
from mzlore.kb.naming.study_claims import claim_annotation
from mzlore.kb.storage.models import bins, results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Version
from mzlore.kb.studies.annotation import annotation_rows, name_changes, names_of, shown_names
from mzlore.kb.studies.results import Result, select_results


@dataclass(frozen=True, slots=True)
class _Trial:
    """A study's annotation as it would be. `number` is the stored one that it would follow."""

    result: Result
    number: int
    libraries: Sequence[str]
    named: pa.Table


@dataclass(frozen=True, slots=True)
class _BinName:
    name: str | None = None
    inchikey: str | None = None
    confidence: int | None = None


@dataclass(frozen=True, slots=True)
class _Impact:
    what: str
    bin: int | None
    change: str
    old_name: str | None
    new_name: str | None
    detail: str | None
    study: str | None = None
    feature: int | None = None
    mz: float | None = None
    rt_s: float | None = None


class _RollBackError(Exception):
    """Ends a transaction that was only a trial."""


def _trial(result: Result, replaced: Collection[str], newer: Version) -> _Trial | None:
    """Repeat the newest annotation that used the library, with its other libraries and its parameters."""
    versions = library_versions(result.storage)
    for number, row in reversed(list(enumerate(annotation_rows(result), 1))):
        used = [versions.resolve(reference) for reference in row.detail.get("libraries") or ()]
        if any(version.name in replaced for version in used):
            libraries = list(
                dict.fromkeys(newer if version.name in replaced else version for version in used)
            )
            method = result.method
            parameters = type(method.identification).model_validate(row.detail["parameters"])
            method = method.model_copy(update={"identification": parameters})
            named, _ = named_features(
                result, libraries, method, row.detail.get("threshold"), row.detail.get("max_error")
            )
            return _Trial(result, number, [str(version) for version in libraries], named)
    return None


def _of_features(trial: _Trial) -> Iterator[_Impact]:
    result = trial.result
    changes = name_changes(result, names_of(result, trial.number), shown_names(result, trial.named))
    for row in changes.to_pylist():
        detail = (
            "another structure" if row["old_name"] == row["new_name"] else row["new_name"] and row["evidence"]
        )
        place = result.row.study, row["feature"], row["mz"], row["rt_s"]
        yield _Impact("feature", row["bin"], row["change"], row["old_name"], row["new_name"], detail, *place)


def _bin_names(db: Connection) -> dict[int, _BinName]:
    query = select(bins.c.id, bins.c.name, bins.c.inchikey, bins.c.confidence)
    rows = db.execute(query.where(bins.c.merged_into.is_(None), bins.c.name.is_not(None)))
    return {bin_id: _BinName(*facts) for bin_id, *facts in rows}


def _of_bins(storage: Storage, trials: Sequence[_Trial]) -> Iterator[_Impact]:
    """The claims are made and the names settled as they really would be, in a transaction that is then undone."""
    with suppress(_RollBackError), storage.write() as db:
        before = _bin_names(db)
        for trial in trials:
            claim_annotation(db, trial.result, trial.named, trial.libraries)
        settle_derivatives(db)
        after = _bin_names(db)
        raise _RollBackError
    for bin_id in sorted(before | after):
        old = before.get(bin_id, _BinName())
        new = after.get(bin_id, _BinName())
        if old == new:
            continue
        change = "lost" if new.name is None else "gained" if old.name is None else "changed"
        levels = " to ".join(str(level) for level in dict.fromkeys((old.confidence, new.confidence)) if level)
        same_words = (old.name, old.confidence) == (new.name, new.confidence)
        detail = "another structure" if same_words else f"confidence {levels}" if levels else None
        yield _Impact("bin", bin_id, change, old.name, new.name, detail)


def impact(storage: Storage, replaced: Collection[str], newer: Version) -> pa.Table:
    """A row for each feature and bin whose name would change if `newer` took the place of the named libraries."""
    with storage.read() as db:
        rows = db.execute(select_results().where(results.c.current).order_by(results.c.id)).all()
    trials = [trial for row in rows if (trial := _trial(Result(storage, row), replaced, newer))]
    impacts = [one for trial in trials for one in _of_features(trial)]
    if not trials:
        log.warning(f"no study has been annotated with {' or '.join(sorted(replaced))}")
    try:
        impacts += _of_bins(storage, trials) if trials else ()
    except StoreError as error:
        log.warning(f"bins are left out, as trying their names needs the right to write: {error}")
    places = {"what": TEXT, "study": TEXT, "feature": INT, "bin": INT, "mz": FLOAT, "rt_s": FLOAT}
    texts = dict.fromkeys(("change", "old_name", "new_name", "detail"), TEXT)
    return table_of([asdict(one) for one in impacts], **places, **texts)
