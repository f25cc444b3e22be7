"""`Store.studies`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from sqlalchemy import func, select

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.storage.models import assignments, methods, results, studies
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.feature_table import feature_table
from mzlore.kb.studies.quantification import Quantification
from mzlore.kb.studies.records import feature_records
from mzlore.kb.studies.results import resolve_result
from mzlore.kb.studies.runs import runs_of
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.vocabulary import store_terms

if TYPE_CHECKING:
    from mzlore.kb.exports.study_files import Exported
    from mzlore.kb.health.records import Health
    from mzlore.kb.statistics.chemotaxonomy import Tree
    from mzlore.kb.studies.imported import Imported


class Studies:
    """A study is named `NAME` for its current result, or `NAME@2` for an earlier one."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def list(self) -> pa.Table:
        """Every study with the size of its current result."""
        binned = select(func.count(assignments.c.bin_id)).where(assignments.c.result_id == results.c.id)
        query = select(
            studies.c.name,
            methods.c.name.label("method"),
            results.c.number.label("result"),
            results.c.n_samples.label("samples"),
            results.c.n_features.label("features"),
            binned.scalar_subquery().label("binned"),
            results.c.created.label("time"),
        ).select_from(
            studies.join(methods).outerjoin(results, (results.c.study_id == studies.c.id) & results.c.current)
        )
        with self._storage.read() as db:
            rows = sorted((row._asdict() for row in db.execute(query)), key=lambda row: row["name"])
        return table_of(
            rows, name=TEXT, method=TEXT, result=INT, samples=INT, features=INT, binned=INT, time=TEXT
        )

    def features(
        self,
        study: str,
        *,
        value: str = "height",
        annotation: int | None = None,
        details: bool = False,
        quantify: Quantification | None = None,
    ) -> pa.Table:
        """The aligned table. `value` fills the sample columns: height, area, rt_s, snr or state.

        `details` adds the parts of each score, the rival name, and the record that gave the name.
        `quantify` normalises heights and areas, and filters by blanks.
        """
        with self._storage.read():
            return feature_table(resolve_result(self._storage, study), value, annotation, details, quantify)

    def samples(self, study: str) -> pa.Table:
        """Each sample's facts as they were given, with any further columns of the sheet."""
        rows = resolve_result(self._storage, study).sample_rows()
        types = {
            "sample": TEXT,
            "species": TEXT,
            "organ": TEXT,
            "group": TEXT,
            "type": TEXT,
            "order": INT,
            "batch": TEXT,
        }
        further = {key: f"{key} (sheet)" if key in types else key for row in rows for key in row.facts}
        return table_of(
            [
                row._asdict()
                | {"sample": row.name}
                | {new: row.facts.get(key) for key, new in further.items()}
                for row in rows
            ],
            **types | dict.fromkeys(further.values(), TEXT),
        )

    def runs(self, study: str) -> pa.Table:
        """Each run's state (done, empty or failed), with what was read from it or why it failed."""
        members = runs_of(self._storage, study.partition("@")[0])
        if not members:
            resolve_result(self._storage, study)
        return table_of(
            [
                run.detail
                | {"sample": sample.name, "file": run.file_name, "state": run.state, "sha256": run.file_hash}
                | {"message": run.detail.get("error") or "; ".join(run.detail.get("notes", ())) or None}
                | {key: "; ".join(run.detail.get(key, ())) or None for key in ("streams", "left_out")}
                for sample, run in members
            ],
            sample=TEXT,
            file=TEXT,
            state=TEXT,
            acquisition=TEXT,
            ms1_scans=INT,
            ms2_scans=INT,
            peaks=INT,
            noise=FLOAT,
            message=TEXT,
            sha256=TEXT,
            streams=TEXT,
            left_out=TEXT,
        )

    def health(self, study: str) -> "Health":
        """Whether the study went well: checks in words, what looks wrong first, and the measures behind them."""
        from mzlore.kb.health.examination import examine

        with self._storage.read():
            return examine(resolve_result(self._storage, study))

    def spectra(self, study: str, *, raw: bool = False) -> pa.Table:
        """The features' spectra, one for each collision energy, as records whose `id` is the feature's number."""
        return records_table([*feature_records(resolve_result(self._storage, study), raw, every_energy=True)])

    def export(
        self,
        study: str,
        path: str | PathLike[str],
        *,
        to: str | None = None,
        value: str | None = None,
        by: str = "group",
        annotation: int | None = None,
        quantify: Quantification | None = None,
    ) -> "Exported":
        """Write a study `to` mztab, gnps (a folder), sirius, metaboanalyst, binbase or parquet.

        `.mztab` and `.parquet` imply their format. `value` is height or area, and `by` the sample
        column that gives MetaboAnalyst its classes.
        """
        from mzlore.kb.exports.study_files import export

        return export(resolve_result(self._storage, study), Path(path), to, value, by, annotation, quantify)

    def write_spectra(self, study: str, path: str | PathLike[str], *, raw: bool = False) -> int:
        """Write the features' spectra as MSP, MGF or JSON; with `raw`, as they were before deconvolution."""
        from mzlore.kb.formats.spectrum_writer import write_spectra

        records = feature_records(resolve_result(self._storage, study), raw, every_energy=True)
        return write_spectra(records, Path(path))

    def annotate(
        self,
        study: str,
        libraries: Sequence[str],
        *,
        method: str | PathLike[str] | None = None,
        threshold: str | None = None,
        max_error: float | None = None,
    ) -> pa.Table:
        """Name a stored study again, without its raw files. Returns the features whose name changed.

        `method` supplies other identification parameters. With `max_error`, only the surest hits give names,
        as many as have that expected share of errors. Earlier annotations stay readable.
        """
        from mzlore.kb.bins.derivatives import settle_derivatives
        from mzlore.kb.naming.annotating import annotate
        from mzlore.kb.studies.annotation import name_changes, names_of

        result = resolve_result(self._storage, study)
        if not libraries:
            raise InputError("name at least one library to annotate with")
        parameters = get_method(self._storage, method) if method else result.method
        if parameters.kind != result.method.kind:
            raise InputError(
                f"{result} holds {result.method.kind} data, and that method is for {parameters.kind}"
            )
        before = names_of(result)
        annotate(
            result,
            [library_versions(self._storage).resolve(name) for name in libraries],
            parameters,
            threshold,
            max_error,
        )
        with self._storage.write() as db:
            settle_derivatives(db)
        return name_changes(result, before, names_of(result))

    def annotations(self, study: str) -> pa.Table:
        """What each annotation of a result was made with."""
        from mzlore.kb.studies.annotation import annotation_rows

        rows = annotation_rows(resolve_result(self._storage, study))
        return table_of(
            [
                row._asdict() | row.detail | {"annotation": number, "time": row.created}
                for number, row in enumerate(rows, 1)
            ],
            annotation=INT,
            time=TEXT,
            author=TEXT,
            libraries=pa.list_(TEXT),
            score=TEXT,
            threshold=TEXT,
            retention_used=pa.list_(TEXT),
            program_version=TEXT,
        )

    def stats(
        self,
        study: str,
        *,
        by: str = "group",
        groups: Sequence[str] = (),
        log: bool = False,
        quantify: Quantification | None = None,
        value: str = "height",
    ) -> pa.Table:
        """Compare the groups of a sample column: Welch's test for two, ANOVA for more.

        The first of `groups` is the reference. `value` is height or area, and `log` tests its logarithm.
        Absent peaks are imputed as `quantify` says, by default as half of the feature's least value.
        """
        from mzlore.kb.statistics.group_tests import group_differences

        return group_differences(resolve_result(self._storage, study), by, groups, log, quantify, value)

    def markers(self, study: str) -> pa.Table:
        """Each GC run's retention index markers, and where they came from. A missing one has no time."""
        report = resolve_result(self._storage, study).row.detail.get("markers", {})
        rows = [
            {
                "sample": sample,
                "scale": ladder["scale"],
                "marker": name,
                "ri": ri,
                "rt_s": rt_s,
                "found_in": ladder["from"],
            }
            for sample, ladder in report.items()
            for name, ri, rt_s in ladder["markers"]
        ]
        return table_of(rows, sample=TEXT, scale=TEXT, marker=TEXT, ri=FLOAT, rt_s=FLOAT, found_in=TEXT)

    def targets(self, study: str) -> pa.Table:
        """The stored results of `target`."""
        from mzlore.kb.studies.targets import target_rows

        return target_rows(resolve_result(self._storage, study))

    def agreement(self, study: str) -> pa.Table:
        """Where targeted and untargeted names agree or differ, or only one of them names a feature."""
        from mzlore.kb.studies.targets import agreement

        return agreement(resolve_result(self._storage, study))

    def add(
        self,
        study: str,
        method: str | PathLike[str],
        samples: Sequence[Sample],
        features: Sequence[Mapping[str, Any]],
        heights: ArrayLike,
    ) -> "Imported":
        """Store a table from memory. `heights` is features by samples: 0 for absent, NaN for not looked for.

        A feature has `mz`, `rt_s` or `ri`, and may have `spectrum`, `polarity`, `source_name` and `source_id`.
        """
        from mzlore.kb.store.adding import add_imported
        from mzlore.kb.studies.imported import build_table

        table = build_table(samples, features, np.asarray(heights, np.float64))
        return add_imported(
            self._storage, study, get_method(self._storage, method), table, {"source": "Python"}
        )

    def add_frames(self, study: str, method: str | PathLike[str], features: Any, samples: Any) -> "Imported":
        """Store pandas data frames that have the columns of `features` and `samples`."""
        from mzlore.kb.studies.frames import study_parts

        return self.add(study, method, *study_parts(features, samples))

    def remove(self, study: str) -> None:
        """Remove a study with all its results. Bins keep their IDs, and lose the names that only it gave."""
        from mzlore.kb.store.adding import take_out_study

        take_out_study(self._storage, study)

    def cluster(self, studies: Sequence[str], *, by: str = "sample") -> "Tree":
        """Cluster samples, or the groups of a sample column, by which compounds they have."""
        from mzlore.kb.statistics.chemotaxonomy import cluster

        names = [studies] if isinstance(studies, str) else studies
        return cluster(
            [resolve_result(self._storage, name) for name in names], by, store_terms(self._storage)
        )
