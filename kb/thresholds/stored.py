"""Thresholds that were stored under a name, for searches and annotations to apply."""

from dataclasses import dataclass

from mzlore.kb.errors import NotFoundError, log, not_found
from mzlore.kb.library.collection import library_versions
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.analyses import analyses_of
from mzlore.kb.storage.storage import Storage


@dataclass(frozen=True, slots=True)
class Threshold:
    """A cut-off for one score, at one fragment tolerance, on one library version."""

    name: str
    library: str
    score: str
    value: float
    tolerance: Tolerance
    method: str

    def passes(self, queries: Spectra, references: Spectra, left: Array, right: Array) -> Array:
        return (
            score_pairs(Score.parse(self.score), queries, references, left, right, self.tolerance)
            >= self.value
        )


def stored_threshold(storage: Storage, name: str, library: str) -> Threshold:
    """The newest threshold of that name for a library. One from another version of it gives a warning."""
    if not (rows := analyses_of(storage, "threshold", name)):
        raise not_found("threshold", name, {row.name for row in analyses_of(storage, "threshold")})
    version = library_versions(storage).resolve(library)
    fitting = [row for row in rows if row.version_id == version.id] or [
        row for row in rows if row.detail["library"].partition("@")[0] == version.name
    ]
    if not fitting:
        raise NotFoundError(
            f'the threshold "{name}" was measured on {rows[-1].detail["library"]}, and does not carry over to {version}'
        )
    if (detail := fitting[-1].detail)["library"] != str(version):
        log.warning(
            f'the threshold "{name}" was measured on {detail["library"]}, and is applied to {version}'
        )
    return Threshold(
        name,
        detail["library"],
        detail["score"],
        detail["value"],
        Tolerance(**detail["tolerance"]),
        detail["method"],
    )
