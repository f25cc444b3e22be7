"""The part of `Store.libraries` that keeps a library healthy: checks, coverage, calibration and impact."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Versions

if TYPE_CHECKING:
    from mzlore.kb.library.calibrating import Calibration


class LibraryHealth:
    _storage: Storage
    _versions: Versions

    @contextmanager
    def _changing(self, library: str) -> Iterator[None]:
        """A change that may retire records, with their claims."""
        from mzlore.kb.naming.study_claims import follow_library

        with self._storage.write():
            yield
            follow_library(self._storage, library.partition("@")[0])

    def check(self, library: str) -> pa.Table:
        """A row for each problem, with the repair that `fix` would make."""
        from mzlore.kb.library.checks import report

        return report(self._versions.records(self._versions.resolve(library)))

    def fix(self, name: str, *, only: Sequence[str] = (), message: str | None = None) -> Change:
        """Make the repairs that `check` proposes, or those of some problems, as a new version."""
        from mzlore.kb.library.checks import fix

        with self._changing(name):
            return fix(self._versions, name, only, message)

    def stats(self, library: str) -> pa.Table:
        """Records and compounds: in all, and by polarity, adduct, collision energy and chromatography."""
        from mzlore.kb.library.coverage import COLUMNS, coverage

        return coverage(self._versions.records(self._versions.resolve(library), COLUMNS))

    def impact(self, first: str, second: str | None = None) -> pa.Table:
        """The names of features and bins that would change if `second`, or else `first`, were used.

        It covers each study that was annotated with any version of either. Nothing is stored.
        """
        from mzlore.kb.naming.impact import impact

        newer = self._versions.resolve(second or first)
        return impact(self._storage, {self._versions.resolve(first).name, newer.name}, newer)

    def calibrate(
        self,
        name: str,
        *,
        standards: FilePath | None = None,
        study: str | None = None,
        indices: bool = False,
        rt_unit: str | None = None,
        chromatography: str | None = None,
        dry_run: bool = False,
        message: str | None = None,
    ) -> "Calibration":
        """Move times, or `indices`, to where a table of standards or a study's confident hits have them.

        `chromatography` picks one of a library's several. With `dry_run`, no version is made.
        """
        from mzlore.kb.library import calibrating
        from mzlore.kb.naming.landmarks import study_landmarks
        from mzlore.kb.studies.results import resolve_result

        if (standards is None) == (study is None):
            raise InputError("give either a table with --standards, or a study with --study")
        head = self._versions.head(name)
        records = calibrating.of_one_chromatography(self._versions.records(head), chromatography)
        if standards is not None:
            landmarks = calibrating.table_landmarks(records, Path(standards), indices, rt_unit)
        else:
            landmarks = study_landmarks(
                resolve_result(self._storage, study or ""), str(head), records, indices
            )
        fit, residuals = calibrating.fit_landmarks(landmarks)
        moved, extrapolated = calibrating.moved_records(records, landmarks, fit)
        change = Change(head)
        if not dry_run:
            with self._storage.write():
                if self._versions.head(name) != head:
                    raise InputError(f"{name} has changed meanwhile; calibrate it again")
                message = message or f"Calibrate {calibrating.WORDS[landmarks.column]} by {landmarks.origin}"
                detail = {
                    "calibrated": landmarks.column,
                    "by": landmarks.origin,
                    "standards": residuals.to_pylist(),
                }
                change = self._versions.commit(name, message, moved, detail=detail)
        return calibrating.Calibration(change, landmarks.column, residuals, extrapolated)
