"""`Store.thresholds`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import FilePath, Queries, as_records
from mzlore.kb.formats.columns import FLOAT, TEXT, floats, mostly_lacks_precursors, spectra_of, table_of
from mzlore.kb.library.collection import library_versions
from mzlore.kb.search.calibrations import ANALYSIS, weights_table
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.library_search import PRECURSOR_TOLERANCE
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.scores import DEFINITION, FRAGMENT_TOLERANCE, Score
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.provenance import require_name
from mzlore.kb.storage.storage import Storage
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.lipids import Lipids
from mzlore.kb.store.sources import open_source
from mzlore.kb.studies.results import resolve_result
from mzlore.kb.thresholds import spike_ins
from mzlore.kb.thresholds.agreement import balance_points, compare_hits, read_verdicts
from mzlore.kb.thresholds.decoys import best_decoy_scores, compete, thresholds_at
from mzlore.kb.thresholds.estimate import Estimate
from mzlore.kb.thresholds.retention_balance import DEFINITIONS
from mzlore.kb.thresholds.stored import Threshold, stored_threshold

__all__ = ["LIPID_RULES", "Estimate", "Threshold", "Thresholds"]

LIPID_RULES = "lipid-rules"  # stands for the rule-based annotator where a library is asked for


def _score(text: str) -> Score:
    if (score := Score.parse(text)) == Score.COMBINED:
        raise InputError("a threshold is for a spectral score; the combined score only ranks")
    return score


class Thresholds:
    """With `name`, a result is stored for `search`, `process` and `study annotate` to apply."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._libraries = Libraries(storage)

    def _save(
        self,
        name: str,
        library: str,
        score: Score,
        value: float | None,
        tolerance: Tolerance,
        method: str,
        evidence: pa.Table,
        **more: Any,
    ) -> None:
        if value is None:
            log.warning(f"{library}: there is no threshold to store")
            return
        version = self._libraries.version(library)
        detail = asdict(
            Threshold(
                require_name("threshold", name), str(version), score.label, float(value), tolerance, method
            )
        )
        save_analysis(
            self._storage, "threshold", name, evidence, detail | more | {"definition": DEFINITION}, version
        )

    def get(self, name: str, library: str) -> Threshold:
        """The newest threshold of that name for a library. One from another version of it gives a warning."""
        return stored_threshold(self._storage, name, library)

    def list(self) -> pa.Table:
        rows = [
            row.detail | {"threshold": row.detail["value"], "time": row.created, "author": row.author}
            for row in analyses_of(self._storage, "threshold")
        ]
        rows += [
            row.detail | {"score": "probability", "time": row.created, "author": row.author}
            for row in analyses_of(self._storage, ANALYSIS)
        ]
        return table_of(
            rows,
            name=TEXT,
            library=TEXT,
            score=TEXT,
            threshold=FLOAT,
            method=TEXT,
            data=TEXT,
            time=TEXT,
            author=TEXT,
        )

    def evidence(self, name: str, library: str) -> pa.Table:
        """The curve or the scores that a stored threshold rests on."""
        wanted = self.get(name, library).library
        return self._storage.files.get(
            [row for row in analyses_of(self._storage, "threshold", name) if row.detail["library"] == wanted][
                -1
            ].file
        )

    def _best_hits(self, queries: pa.Table, library: str, score: Score, tolerance: Tolerance) -> pa.Table:
        return self._libraries.search(queries, library, score=score.label, tolerance=tolerance, top=1)

    def agreement_table(self, path: FilePath) -> Estimate:
        """The balance point of a table with `score` and `agrees`, and perhaps `library`."""
        return balance_points(read_verdicts(Path(path)))

    def agreement(
        self,
        first: str,
        second: str,
        *,
        study: str | None = None,
        spectra: Queries | None = None,
        score: str = "hypergeometric",
        tolerance: Tolerance | None = None,
        name: str | None = None,
        disagreement: str = "compound",
    ) -> Estimate:
        """Annotate the same spectra with two libraries, or `lipid-rules`, and find each one's balance point.

        A `disagreement` is any other `compound`, or by `maven2` another class, adduct and chains at once.
        """
        if disagreement not in DEFINITIONS:
            raise InputError(
                f'no kind of disagreement "{disagreement}"; choose from {", ".join(DEFINITIONS)}'
            )
        if first == second:
            raise InputError("agreement needs two different libraries")
        kind = _score(score)
        tolerance = tolerance or FRAGMENT_TOLERANCE
        queries = open_source(self._storage, spectra, None, study, False).records
        best_hits = {
            library: Lipids(self._storage).annotate(queries)
            if library == LIPID_RULES
            else self._best_hits(queries, library, kind, tolerance)
            for library in (first, second)
        }
        estimate = balance_points(compare_hits(best_hits, disagreement))
        for row in estimate.rows.to_pylist():
            if name and row["library"] != LIPID_RULES:
                curve = estimate.evidence.filter(np.array(estimate.evidence["library"]) == row["library"])
                data = f"{resolve_result(self._storage, study) if study else 'spectra'}: {first} against {second}"
                self._save(
                    name,
                    row["library"],
                    kind,
                    row["threshold"],
                    tolerance,
                    "agreement",
                    curve,
                    data=data,
                    summary=row,
                    disagreement=disagreement,
                )
        return estimate

    def decoy(
        self,
        library: str,
        *,
        study: str | None = None,
        spectra: Queries | None = None,
        score: str = "entropy",
        tolerance: Tolerance | None = None,
        fdr: Sequence[float] = (0.01, 0.05, 0.1),
        name: str | None = None,
    ) -> Estimate:
        """Thresholds for estimated false discovery rates; `name` stores the first. The evidence has each hit's q-value."""
        if not fdr or not all(0 < rate < 1 for rate in fdr):
            raise InputError("a false discovery rate lies between 0 and 1")
        kind = _score(score)
        tolerance = tolerance or FRAGMENT_TOLERANCE
        queries = open_source(self._storage, spectra, None, study, False).records
        hits = self._best_hits(queries, library, kind, tolerance)
        targets = spectra_of(self._libraries.records(library))
        decoy_scores = best_decoy_scores(spectra_of(queries), targets, kind, tolerance, PRECURSOR_TOLERANCE)
        estimate = thresholds_at(fdr, library, compete(floats(queries, "id"), hits, decoy_scores))
        if name:
            self._save(
                name,
                library,
                kind,
                estimate.rows["threshold"][0].as_py(),
                tolerance,
                "decoy",
                estimate.evidence,
                data=f"{study or 'spectra'} at an FDR of {fdr[0]}",
            )
        return estimate

    def calibrate(
        self,
        library: str,
        *,
        spectra: Queries | None = None,
        tolerance: Tolerance | None = None,
        reset: bool = False,
    ) -> Estimate:
        """Refit `probability` to a library, by its own records or by identified `spectra`, and use it from now on.

        The rows compare the shipped model with the new one, and the evidence is the new one's weights.
        A library mostly without precursors counts as EI. `reset` goes back to the shipped model.
        """
        from mzlore.kb.thresholds.calibration import CALIBRATION_COLUMNS, calibrate  # scipy is slow to load

        version = self._libraries.version(library)
        if reset:
            return self._reset_calibration(library)
        records = library_versions(self._storage).records(version, CALIBRATION_COLUMNS)
        is_ei = mostly_lacks_precursors(records)
        kind = Kind.EI if is_ei else Kind.of_msms(tolerance or FRAGMENT_TOLERANCE)
        fitted = calibrate(kind, records, None if spectra is None else as_records(spectra))
        shipped_loss, new_loss = floats(fitted.checks, "log_loss")
        if new_loss > shipped_loss:
            log.warning("the shipped model did better on unseen compounds; --reset goes back to it")
        detail = {
            "library": str(version),
            "spectra": kind.value,
            "method": "calibrate",
            "data": f"{kind.value}: {fitted.left_out}",
            "checks": fitted.checks.to_pylist(),
        }
        weights = weights_table(fitted.model)
        save_analysis(self._storage, ANALYSIS, version.name, weights, detail, version)
        return Estimate(fitted.checks, weights)

    def _reset_calibration(self, library: str) -> Estimate:
        version, nothing = self._libraries.version(library), weights_table(None)
        kinds = sorted({row.detail["spectra"] for row in analyses_of(self._storage, ANALYSIS, version.name)})
        for kind in kinds:
            detail = {"library": str(version), "spectra": kind, "method": "reset", "data": kind}
            save_analysis(self._storage, ANALYSIS, version.name, nothing, detail, version)
        return Estimate(table_of([{"model": "shipped"}], model=TEXT), nothing)

    def standards(
        self,
        study: str,
        library: str,
        spikes: FilePath,
        *,
        background: str | None = None,
        tolerance: Tolerance | None = None,
        name: str | None = None,
        score: str = "hypergeometric",
        precision: float = 0.95,
        detection_limit: float | None = None,
    ) -> Estimate:
        """Precision and recall of MAVEN2's six scores on spiked standards. `spikes` has `compound` and `sample`.

        In a `background` study, a match is right when it elutes where the standard did in `study`.
        `name` stores the lowest threshold of `score` that reaches `precision`. An absent peak counts as
        `detection_limit`, or else as half of its sample's least height.
        """
        kind = _score(score)
        tolerance = tolerance or Tolerance(ppm=20)
        spiked = spike_ins.read_spikes(Path(spikes))
        if kind not in spike_ins.SIX_SCORES:
            raise InputError(
                f"the score must be one of {', '.join(six.label for six in spike_ins.SIX_SCORES)}"
            )
        clean = resolve_result(self._storage, study)
        records = self._libraries.records(library)
        in_study, standards = spike_ins.judge_by_spiking(
            clean, records, library, spiked, tolerance, detection_limit
        )
        judged = {study: in_study}
        if background:
            other = resolve_result(self._storage, background)
            judged[background] = spike_ins.judge_by_retention(other, records, standards, tolerance)
        rates = spike_ins.responses(judged)
        decisive = background or study
        if name and not judged[decisive]:
            log.warning(f"{background}: no feature matches a standard, so there is no threshold to store")
        elif name:
            value = spike_ins.lowest_threshold(judged[decisive], kind, precision)
            data = f"{decisive} at a precision of {precision}"
            self._save(name, library, kind, value, tolerance, "standards", rates, data=data)
        return Estimate(rates, rates)
