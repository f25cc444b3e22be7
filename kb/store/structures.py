"""`Store.structures`."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula
from mzlore.kb.elucidation.candidates import Database, predicted_products
from mzlore.kb.elucidation.msfinder import (
    COLUMNS,
    PRECURSOR_TOLERANCE,
    TOLERANCE,
    best_library_scores,
    elucidate_records,
)
from mzlore.kb.elucidation.ranking import FRAGMENTERS, Ranker
from mzlore.kb.errors import InputError, NotFoundError, log, not_found
from mzlore.kb.formats.arguments import FilePath, Queries, as_paths
from mzlore.kb.formats.columns import integers, mostly_lacks_precursors, table_of
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Versions
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.rules import Rules
from mzlore.kb.store.sources import open_source
from mzlore.kb.structures.describing import structure_row
from mzlore.kb.structures.of_library import structures_of_library
from mzlore.kb.structures.reactions import routes
from mzlore.kb.structures.structure_files import STRUCTURE_SCHEMA, read_structures
from mzlore.kb.substructures.expected import Expectations


def _check_options(top: int, proposes_without_bin: bool, fragmenter: str) -> None:
    if top < 1 or proposes_without_bin:
        raise InputError("top must be at least 1, and a name can be proposed only for a bin")
    if fragmenter not in FRAGMENTERS:
        raise InputError(f'no fragmenter "{fragmenter}"; choose from {", ".join(FRAGMENTERS)}')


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
        base = name.partition("@")[0]
        libraries = self._libraries
        if self._versions.find(base):
            table = self._versions.records(self._versions.resolve(name))
        elif library_versions(self._storage).find(base):
            table = structures_of_library(library_versions(self._storage), libraries.version(name))
        else:
            raise not_found("structure set", name, self._everything())
        for column, wanted in (("formula", formula and str(Formula.parse(formula))), ("source", source)):
            table = table.filter(np.array(table[column]) == wanted) if wanted else table
        return table

    def _everything(self) -> Sequence[str]:
        return [name for part in (self, self._libraries) for name in part.list()["name"].to_pylist()]

    def predict(self, smiles: str, *, steps: int = 1, reactions: Sequence[str] = ()) -> pa.Table:
        """What the shipped reactions make of one structure."""
        if not structure_row(smiles):
            raise InputError(f'"{smiles[:60]}" is not a usable structure')
        return predicted_products(smiles, routes(steps, reactions))

    def _unknowns(
        self, spectra: Queries | None, study: str | None, features: Sequence[int], bin_id: int | None
    ) -> tuple[str, pa.Table, dict[int, Array]]:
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
            at: np.array(isotopes)
            for at, isotopes in enumerate(result.features(["isotopes"])["isotopes"].to_pylist(), 1)
            if isotopes and isotopes[0] > 0
        }
        return (
            f"study {result}",
            records.filter(np.isin(integers(records, "id"), features)) if features else records,
            ratios,
        )

    def _has_precursors(self, library: str) -> bool:
        versions = library_versions(self._storage)
        return not mostly_lacks_precursors(versions.records(versions.resolve(library), ["precursor_mz"]))

    def _library_scores(self, records: pa.Table) -> dict[int, dict[str, float]]:
        libraries = self._libraries
        asked = records.filter(records["precursor_mz"].is_valid())
        names = libraries.list()["name"].to_pylist() if len(asked) else ()
        names = [name for name in names if self._has_precursors(name)]
        return best_library_scores(libraries.search(asked, name, score="entropy", top=20) for name in names)

    def _set_names(self, structures: Sequence[str] | None) -> Sequence[str]:
        if structures is None:
            return self._everything()
        return [structures] if isinstance(structures, str) else structures

    def _version_of(self, name: str) -> str:
        is_set = self._versions.find(name.partition("@")[0])
        return str(self._versions.resolve(name) if is_set else self._libraries.version(name))

    def _database(self, names: Sequence[str], steps: int, tms: int | None) -> Database:
        known = pa.concat_tables([STRUCTURE_SCHEMA.empty_table(), *map(self.show, names)])
        return Database(known, [*routes(steps)], tms)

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
        as_stated: bool = False,
        fragmenter: str = "fitted",
        progress: Callable[[int, int, str], None] | None = None,
    ) -> pa.Table:
        """Rank formulas and structures, and store the result. `structures` defaults to every set and library.

        Without `priors`, neither counts of sources nor library spectra play a part. `predict` adds
        candidates that many reactions away. `propose` gives an unnamed bin its best candidate's name,
        unless that row has anything under `assumed`. `as_stated` allows no such row. `fragmenter` is
        `fitted` or `ms-finder`.
        """
        _check_options(top, propose and bin_id is None, fragmenter)
        subject, records, isotopes = self._unknowns(spectra, study, features, bin_id)
        names = self._set_names(structures)
        ranker = Ranker(
            self._database(names, predict, tms),
            Rules(self._storage).show(rules).to_pylist(),
            Rules(self._storage).precision(rules),
            precursor_tolerance or PRECURSOR_TOLERANCE,
            tolerance or TOLERANCE,
            priors,
            may_widen=precursor_tolerance is None and not as_stated,
            fragmenter=fragmenter,
            expectations=Expectations(self._storage) if fragmenter == "fitted" else None,
        )
        table = elucidate_records(
            ranker,
            records,
            isotopes=isotopes,
            library_scores=self._library_scores(records) if priors else {},
            gc=gc,
            top=top,
            as_stated=as_stated,
            progress=progress,
        )
        options: Detail = {"priors": priors, "predict": predict, "rules": rules, "as_stated": as_stated}
        self._save(subject, table, names, {**options, "fragmenter": fragmenter})
        if propose and bin_id is not None:
            self._propose(bin_id, table)
        return table

    def _save(self, subject: str, table: pa.Table, names: Sequence[str], options: Detail) -> None:
        settings: Detail = {"structures": [self._version_of(name) for name in names], **options}
        save_analysis(self._storage, "elucidation", subject, table, settings)

    def _propose(self, bin_id: int, ranked: pa.Table) -> None:
        from mzlore.kb.bins.catalogue import bin_row
        from mzlore.kb.naming.curating import propose_name

        best = next(iter(ranked[:1].to_pylist()), None)
        if best is None or bin_row(self._storage, bin_id).name:
            log.warning(f"bin {bin_id} keeps its name" if best else f"there is no candidate for bin {bin_id}")
        elif best["assumed"]:
            log.warning(
                f"no name is proposed for bin {bin_id}, as its best row assumes that {best['assumed']}; "
                "if you agree, name it with `bin name`"
            )
        else:
            propose_name(
                self._storage,
                bin_id,
                best["name"] or best["inchikey"] or best["formula"],
                best["smiles"],
            )

    def elucidation(self, subject: str) -> pa.Table:
        """The newest stored result for `bin 12`, `study NAME@1` or a file's name; no rows if there is none."""
        stored = analyses_of(self._storage, "elucidation", subject)
        return self._storage.files.get(stored[-1].file) if stored else table_of([], **COLUMNS)
