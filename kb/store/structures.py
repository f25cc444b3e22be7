"""`Store.structures`."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.elucidation import queries
from mzlore.kb.elucidation.candidates import Database
from mzlore.kb.elucidation.ranking import Ranker
from mzlore.kb.errors import InputError, NotFoundError, log, not_found
from mzlore.kb.formats.arguments import FilePath, Queries, as_paths
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, integers, spectra_of, table_of
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.spectra import Tolerance
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Versions
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.rules import Rules
from mzlore.kb.store.sources import open_source
from mzlore.kb.structures.reactions import products, routes
from mzlore.kb.structures.structure_files import STRUCTURE_SCHEMA, read_structures, structure_row

PRECURSOR_TOLERANCE, TOLERANCE = Tolerance(0.004, 10), Tolerance(0.005, 15)
_COLUMNS = {"query": INT, "rank": INT, "formula": TEXT, "inchikey": TEXT, "score": FLOAT, "name": TEXT}
_COLUMNS |= {"adduct": TEXT, "error_ppm": FLOAT, "candidates": INT}
_COLUMNS |= dict.fromkeys(("formula_score", "fragment_score", "rule_score", "prior", "doubt"), FLOAT)
_COLUMNS |= {"predicted": BOOL, "parent": TEXT, "reaction": TEXT, "tms": INT, "methoximes": INT}
_COLUMNS |= {"sources": pa.list_(TEXT), "smiles": TEXT, "explained": pa.list_(TEXT)}


class Structures:
    """Versioned sets of candidate structures. Where a set is asked for, a library will do as well."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._libraries = Libraries(storage)
        self._versions = Versions(storage, "structure set", STRUCTURE_SCHEMA)

    def import_files(
        self,
        paths: FilePath | Sequence[FilePath],
        name: str,
        *,
        source: str | None = None,
        message: str | None = None,
        strict: bool = False,
    ) -> Change:
        """Add SDF files, SMILES lists or tables. Each file is a source, unless `source` names one."""
        rows = [row for path in as_paths(paths) for row in read_structures(path, source, strict)]
        return self._versions.upsert(
            name, rows, ["source", "inchikey"], message or f"Import {as_paths(paths)[0].name}"
        )

    def list(self) -> pa.Table:
        return self._versions.listing()

    def show(self, name: str, *, formula: str | None = None, source: str | None = None) -> pa.Table:
        base, libraries = name.partition("@")[0], self._libraries
        if self._versions.find(base):
            table = self._versions.records(self._versions.resolve(name))
        elif library_versions(self._storage).find(base):
            named = {
                row["smiles"]: row["name"]
                for row in library_versions(self._storage)
                .records(libraries.version(name), ["smiles", "name"])
                .to_pylist()
            }
            rows = [
                row | {"name": own, "source": base}
                for smiles, own in named.items()
                if (row := structure_row(smiles))
            ]
            table = pa.Table.from_pylist(rows, STRUCTURE_SCHEMA)
        else:
            raise not_found("structure set", name, self._everything())
        for column, wanted in (("formula", formula and str(Formula.parse(formula))), ("source", source)):
            table = table.filter(np.array(table[column]) == wanted) if wanted else table
        return table

    def _everything(self) -> Sequence[str]:
        return [name for own in (self, self._libraries) for name in own.list()["name"].to_pylist()]

    def predict(self, smiles: str, *, steps: int = 1, reactions: Sequence[str] = ()) -> pa.Table:
        """What the shipped reactions make of one structure."""
        if not structure_row(smiles):
            raise InputError(f'"{smiles[:60]}" is not a usable structure')
        found: dict[str, dict[str, Any]] = {}
        for route in routes(steps, reactions):
            for row in filter(None, map(structure_row, products(smiles, route))):
                found.setdefault(row["inchikey"], row | {"reaction": " + ".join(step.name for step in route)})
        return table_of(
            [*found.values()], reaction=TEXT, formula=TEXT, mass=FLOAT, inchikey=TEXT, smiles=TEXT
        )

    def _unknowns(
        self, spectra: Queries | None, study: str | None, features: Sequence[int], bin_id: int | None
    ) -> tuple[str, pa.Table, dict[int, Any]]:
        """What the result is stored under, the spectra, and any measured isotope ratios."""
        from mzlore.kb.bins.catalogue import bin_record, bin_row
        from mzlore.kb.studies.results import resolve_result

        if [spectra, study, bin_id].count(None) != 2 or (features and not study):
            raise InputError("give exactly one of a file, a study with its features, or a bin")
        if bin_id is not None:
            row = bin_row(self._storage, bin_id)
            return f"bin {row.id}", records_table([bin_record(row)]), {}
        records = open_source(self._storage, spectra, None, study, False).records
        if study is None:
            return Path(spectra).name if isinstance(spectra, str | PathLike) else "spectra", records, {}
        if missing := set(features) - set(integers(records, "id").tolist()):
            raise NotFoundError(f"{study} has no feature {min(missing)} with a spectrum")
        result = resolve_result(self._storage, study)
        ratios = {
            at: np.array(own)
            for at, own in enumerate(result.features(["isotopes"])["isotopes"].to_pylist(), 1)
            if own and own[0] > 0
        }
        return (
            f"study {result}",
            records.filter(np.isin(integers(records, "id"), features)) if features else records,
            ratios,
        )

    def _library_scores(self, records: pa.Table) -> dict[int, dict[str, float]]:
        scores: dict[int, dict[str, float]] = {}
        asked = records.filter(records["precursor_mz"].is_valid())
        for library in self._libraries.list()["name"].to_pylist() if len(asked) else ():
            for hit in self._libraries.search(asked, library, score="entropy", top=20).to_pylist():
                own, key = scores.setdefault(hit["query"], {}), (hit["inchikey"] or "")[:SKELETON_CHARS]
                own[key] = max(own.get(key, 0), hit["score"])
        return scores

    def elucidate(
        self,
        spectra: Queries | None = None,
        *,
        study: str | None = None,
        features: Sequence[int] = (),
        bin_id: int | None = None,
        structures: Sequence[str] | None = None,
        top: int = 10,
        priors: bool = True,
        predict: int = 0,
        rules: str = "default",
        gc: bool = False,
        tms: int | None = None,
        tolerance: Tolerance | None = None,
        precursor_tolerance: Tolerance | None = None,
        propose: bool = False,
        progress: Callable[[int, int, str], None] | None = None,
    ) -> pa.Table:
        """Rank formulas and structures, and store the result. `structures` defaults to every set and library.

        Without `priors`, neither counts of sources nor library spectra play a part. `predict` adds
        candidates that many reactions away. `propose` gives an unnamed bin its best candidate's name.
        """
        if top < 1 or (propose and bin_id is None):
            raise InputError("top must be at least 1, and a name can be proposed only for a bin")
        subject, records, isotopes = self._unknowns(spectra, study, features, bin_id)
        names = (
            self._everything()
            if structures is None
            else [structures]
            if isinstance(structures, str)
            else structures
        )
        known = pa.concat_tables([STRUCTURE_SCHEMA.empty_table(), *map(self.show, names)])
        precision = Rules(self._storage).precision(rules)
        ranker = Ranker(
            Database(known, [*routes(predict)], tms),
            [
                rule | {"precision": precision.get(rule["name"], 0.5)}
                for rule in Rules(self._storage).show(rules).to_pylist()
            ],
            precursor_tolerance or PRECURSOR_TOLERANCE,
            tolerance or TOLERANCE,
            priors,
            may_widen=precursor_tolerance is None,
        )
        by_library, rows, problems = self._library_scores(records) if priors else {}, [], []
        for done, (facts, spectrum) in enumerate(
            zip(records.select(queries.COLUMNS).to_pylist(), spectra_of(records), strict=True)
        ):
            if progress and done % 100 == 0:
                progress(done, len(records), "ranking")
            try:
                readings = queries.readings(
                    facts, spectrum, isotopes.get(facts["id"]), gc, ranker.precursor_tolerance
                )
            except InputError as error:
                problems.append(f"query {facts['id']}: {error}")
                continue
            best = ranker.rank(readings, by_library.get(facts["id"], {}))[:top]
            rows += [
                ranker.finished(row) | {"query": facts["id"], "rank": at} for at, row in enumerate(best, 1)
            ]
        if len(problems) == len(records):
            raise InputError(problems[0] if problems else "there is no spectrum to work on")
        for problem in problems:
            log.warning(problem)
        table = table_of(rows, **_COLUMNS)
        used = [
            str(
                (
                    self._versions
                    if self._versions.find(name.partition("@")[0])
                    else library_versions(self._storage)
                ).resolve(name)
            )
            for name in names
        ]
        save_analysis(
            self._storage,
            "elucidation",
            subject,
            table,
            {"structures": used, "priors": priors, "predict": predict, "rules": rules},
        )
        if propose and bin_id is not None:
            self._propose(bin_id, rows[0] if rows else None)
        return table

    def _propose(self, bin_id: int, best: dict[str, Any] | None) -> None:
        from mzlore.kb.bins.catalogue import bin_row
        from mzlore.kb.naming.bin_names import propose_name

        if best is None or bin_row(self._storage, bin_id).name:
            log.warning(f"bin {bin_id} keeps its name" if best else f"there is no candidate for bin {bin_id}")
        else:
            propose_name(
                self._storage,
                bin_id,
                best.get("name") or best.get("inchikey") or best["formula"],
                best.get("smiles"),
            )

    def elucidation(self, subject: str) -> pa.Table:
        """The newest stored result for `bin 12`, `study NAME@1` or a file's name; no rows if there is none."""
        stored = analyses_of(self._storage, "elucidation", subject)
        return self._storage.files.get(stored[-1].file) if stored else table_of([], **_COLUMNS)
