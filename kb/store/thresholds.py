"""`Store.thresholds`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import FilePath, Queries
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, spectra_of, table_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.search.library_search import PRECURSOR_TOLERANCE
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.index import Index, Mode, build_index
from mzlore.kb.spectra.scores import DEFINITION, FRAGMENT_TOLERANCE, Score, prepare
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.provenance import require_name
from mzlore.kb.storage.storage import Storage
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.lipids import Lipids
from mzlore.kb.store.sources import open_source
from mzlore.kb.studies.results import resolve_result
from mzlore.kb.thresholds import spike_ins
from mzlore.kb.thresholds.decoys import decoy_spectra, q_values
from mzlore.kb.thresholds.retention_balance import balance_point, verdict
from mzlore.kb.thresholds.stored import Threshold, stored_threshold

LIPID_RULES = "lipid-rules"  # stands for the rule-based annotator where a library is asked for
_VERDICTS = dict.fromkeys(("1", "true", "yes", "y", "t", "agree"), "agree") | dict.fromkeys(
    ("0", "false", "no", "n", "f", "disagree"), "disagree"
)
_VERDICTS |= dict.fromkeys(("partly", "partial"), "partly")


@dataclass(frozen=True, slots=True)
class Estimate:
    """`rows` is the answer, and `evidence` the curve or the scores behind it."""

    rows: pa.Table
    evidence: pa.Table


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

    def _balance(self, scored: dict[str, Sequence[tuple[float, str]]]) -> Estimate:
        rows, curves = [], []
        for library, pairs in scored.items():
            found = balance_point(
                *(np.array([score for score, own in pairs if own == kind]) for kind in ("agree", "disagree"))
            )
            counts = {
                kind: sum(own == kind for _, own in pairs)
                for kind in ("agree", "disagree", "partly", "unreadable")
            }
            rows.append({"library": library} | asdict(found) | counts)
            curves += [
                {"library": library, "score": s, "retention_difference": r, "smoothed": m}
                for s, r, m in zip(*found.curve, strict=True)
            ]
        numbers = dict.fromkeys(
            ("threshold", "retention_difference", "low", "high", "unsmoothed_threshold"), FLOAT
        )
        table = table_of(
            rows, library=TEXT, **numbers, agree=INT, disagree=INT, partly=INT, unreadable=INT, note=TEXT
        )
        return Estimate(
            table, table_of(curves, library=TEXT, score=FLOAT, retention_difference=FLOAT, smoothed=FLOAT)
        )

    def agreement_table(self, path: FilePath) -> Estimate:
        """The balance point of a table with `score` and `agrees`, and perhaps `library`."""
        scored: dict[str, Any] = {}
        for row in read_table(
            Path(path),
            {"score": (), "agrees": ("agree", "agreement"), "library": ()},
            [("score",), ("agrees",)],
        ):
            if (own := _VERDICTS.get((row.text("agrees") or "").casefold())) is None or (
                score := row.number("score")
            ) is None:
                raise InputError(f"{row.place}: a row needs a score, and agrees as true or false")
            scored.setdefault(row.text("library") or Path(path).stem, []).append((score, own))
        return self._balance(scored)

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
    ) -> Estimate:
        """Annotate the same spectra with two libraries, or `lipid-rules`, and find each one's balance point."""
        if first == second:
            raise InputError("agreement needs two different libraries")
        kind, tolerance, hits = _score(score), tolerance or FRAGMENT_TOLERANCE, {}
        queries = open_source(self._storage, spectra, None, study, False).records
        for library in (first, second):
            found = (
                Lipids(self._storage).annotate(queries)
                if library == LIPID_RULES
                else self._libraries.search(queries, library, score=kind.label, tolerance=tolerance, top=1)
            )
            hits[library] = {row["query"]: row for row in found.to_pylist()}
        verdicts = {
            query: verdict(hit, hits[second][query])
            for query, hit in hits[first].items()
            if query in hits[second]
        }
        if unread := sum(own == "unreadable" for own in verdicts.values()):
            log.warning(f"{unread} pairs have a name that cannot be read, and are left out")
        estimate = self._balance(
            {
                library: [(own[query]["score"], said) for query, said in verdicts.items()]
                for library, own in hits.items()
            }
        )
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
        kind, tolerance = _score(score), tolerance or FRAGMENT_TOLERANCE
        queries = open_source(self._storage, spectra, None, study, False).records
        hits = self._libraries.search(queries, library, score=kind.label, tolerance=tolerance, top=1)
        decoys = prepare(decoy_spectra(spectra_of(self._libraries.records(library))), kind, tolerance)
        index = Index(build_index(decoys, kind, np.full(len(decoys), np.nan), np.arange(len(decoys))))
        rival = index.search(
            prepare(spectra_of(queries), kind, tolerance),
            mode=Mode.IDENTITY,
            score=kind,
            top=1,
            tolerance=tolerance,
            precursor_tolerance=PRECURSOR_TOLERANCE,
        )[1][:, 0]
        best, place = np.zeros(len(queries)), np.searchsorted(floats(queries, "id"), floats(hits, "query"))
        best[place] = floats(hits, "score")
        hits = hits.filter(best[place] > rival[place]).select(
            ["query", "name", "inchikey", "id", "score"]
        )  # a tie goes to the decoy
        scores = floats(hits, "score")
        q = q_values(scores, rival[(rival >= best) & (rival > 0)])
        rows = [
            {
                "library": library,
                "fdr": rate,
                "threshold": scores[q <= rate].min() if (q <= rate).any() else None,
                "accepted": int((q <= rate).sum()),
            }
            for rate in fdr
        ]
        estimate = Estimate(
            table_of(rows, library=TEXT, fdr=FLOAT, threshold=FLOAT, accepted=INT),
            hits.append_column("q_value", pa.array(q, FLOAT)),
        )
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
    ) -> Estimate:
        """Precision and recall of MAVEN2's six scores on spiked standards. `spikes` has `compound` and `sample`.

        In a `background` study, a match is right when it elutes where the standard did in `study`.
        `name` stores the lowest threshold of `score` that reaches `precision`.
        """
        kind, tolerance, table = (
            _score(score),
            tolerance or Tolerance(ppm=20),
            spike_ins.read_spikes(Path(spikes)),
        )
        if kind not in spike_ins.SIX_SCORES:
            raise InputError(
                f"the score must be one of {', '.join(own.label for own in spike_ins.SIX_SCORES)}"
            )
        clean, records = resolve_result(self._storage, study), self._libraries.records(library)
        found = spike_ins.matches(clean, records, set(table), tolerance)
        right, times = spike_ins.follows_spike(clean, found, table), floats(clean.features(["rt_s"]), "rt_s")
        standards = [(compound, times[feature]) for (feature, compound), ok in right.items() if ok]
        if not (confirmed := {compound for compound, _ in standards}):
            raise InputError(
                "no standard was found in the samples that it was spiked into; are its names those of the library?"
            )
        listed = {(own or "").casefold() for own in records["name"].to_pylist()}
        for left_out, why in (
            (set(table) - listed, f"not in {library}"),
            (set(table) & listed - confirmed, "not found"),
        ):
            if left_out:
                log.warning(f"standards {why} are left out of the recall: {', '.join(sorted(left_out)[:10])}")
        judged = {study: [(own, right[key]) for key, own in found.items() if key[1] in confirmed]}
        if background:
            other = resolve_result(self._storage, background)
            rt_s, window = floats(other.features(["rt_s"]), "rt_s"), other.method.bins.rt_tolerance_s
            again = spike_ins.matches(other, records, confirmed, tolerance).items()
            judged[background] = [
                (own, any(c == compound and abs(t - rt_s[feature]) <= window for c, t in standards))
                for (feature, compound), own in again
            ]
        rows = []
        for label, pairs in judged.items():
            if pairs:
                scores, correct = (np.array(column) for column in zip(*pairs, strict=True))
                rows += spike_ins.response(label, scores, correct)
        rates = table_of(
            rows,
            study=TEXT,
            score=TEXT,
            percent_of_max=INT,
            threshold=FLOAT,
            tp=INT,
            fp=INT,
            total=INT,
            precision=FLOAT,
            recall=FLOAT,
        )
        if name and not judged[background or study]:
            log.warning(f"{background}: no feature matches a standard, so there is no threshold to store")
        elif name:
            own = scores[:, spike_ins.SIX_SCORES.index(kind)]
            value = next((t for t in np.unique(own[own > 0]) if correct[own >= t].mean() >= precision), None)
            self._save(
                name,
                library,
                kind,
                value,
                tolerance,
                "standards",
                rates,
                data=f"{background or study} at a precision of {precision}",
            )
        return Estimate(rates, rates)
