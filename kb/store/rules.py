"""`Store.rules`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.structures import substructure_matrix
from mzlore.kb.errors import InputError, NotFoundError, not_found
from mzlore.kb.formats.arguments import FilePath, Queries, as_records
from mzlore.kb.formats.columns import POLARITY_SIGNS, TEXT, integers, polarities, table_of
from mzlore.kb.formats.record import records_table
from mzlore.kb.rules.expressions import Fact, Node, Operation, parse, substructures_in
from mzlore.kb.rules.ms2analyzer import TOLERANCE, Query
from mzlore.kb.rules.reliability import Compounds, discover, newest_precision, validate
from mzlore.kb.rules.rule_files import DEFAULT, RULE_SCHEMA, default_rules, queries_of, read_rules
from mzlore.kb.rules.scanning import Learned, named_columns, scan
from mzlore.kb.rules.track_records import Precisions, TrackRecord, records_as_table, rules_met, track_records
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Version, Versions
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.sources import open_source
from mzlore.kb.substructures.groups import group_of, named_groups


def _template(tolerance: Tolerance | None, min_intensity: float) -> Query:
    if not 0 <= min_intensity <= 1:
        raise InputError(
            f"the least intensity is a fraction of the base peak, from 0 to 1, not {min_intensity}"
        )
    return Query("", "loss", 0, tolerance or TOLERANCE, min_fraction=min_intensity)


def _require_probability(least: float) -> None:
    if not 0 <= least <= 1:
        raise InputError(f"the least probability is from 0 to 1, not {least}")


def _mass_queries(given: Mapping[str, Sequence[float]], template: Query) -> list[Query]:
    return [
        replace(template, name=f"{kind} {mass:.10g}", kind=kind, mass=mass)
        for kind, masses in given.items()
        for mass in masses
    ]


def _of_ion_kind(records: pa.Table, polarity: str | None, charge: int | None) -> Array:
    """A mask. A record with no polarity has either, and one with no charge has one."""
    wanted = polarities(records) * POLARITY_SIGNS.get(polarity or "", 0) >= 0
    if charge:
        wanted &= np.maximum(np.abs(integers(records, "charge")), 1) == abs(charge)
    return wanted


class Rules:
    """Rule sets are versioned like libraries. `default` is the shipped set, until a store has its own of that name."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._libraries = Libraries(storage)
        self._versions = Versions(storage, "rule set", RULE_SCHEMA)

    def import_file(self, path: FilePath, name: str, *, message: str | None = None) -> Change:
        """Add a table's rules to a set, replacing those of the same name. One bad row stores nothing."""
        rules = read_rules(Path(path))
        return self._versions.upsert(name, rules, ["name"], message or f"Import {Path(path).name}")

    def _is_shipped(self, rules: str) -> bool:
        return rules == DEFAULT and not self._versions.find(DEFAULT)

    def show(self, rules: str = DEFAULT) -> pa.Table:
        return (
            default_rules()
            if self._is_shipped(rules)
            else self._versions.records(self._versions.resolve(rules))
        )

    def list(self) -> pa.Table:
        listed = self._versions.listing()
        shipped = [
            {"name": DEFAULT, "records": len(default_rules()), "message": "Shipped with mzlore"}
        ] * self._is_shipped(DEFAULT)
        return pa.Table.from_pylist(shipped + listed.to_pylist(), listed.schema)

    def log(self, rules: str) -> pa.Table:
        return self._versions.log(rules).drop(["rt_unit"])

    def tag(self, rules: str, tag: str) -> Version:
        return self._versions.tag(rules, tag)

    def revert(self, rules: str, *, message: str | None = None) -> Change:
        return self._versions.revert(rules, message)

    def retire(self, name: str, rules: Sequence[str], *, message: str | None = None) -> Change:
        with self._storage.write():
            table = self._versions.records(self._versions.head(name))
            names = table["name"].to_pylist()
            if missing := [rule for rule in rules if rule not in names]:
                raise not_found("rule", missing[0], names)
            return self._versions.commit(
                name, message or f"Retire {', '.join(rules)}", retire=table.filter(np.isin(names, rules))
            )

    def precision(self, rules: str = DEFAULT) -> dict[str, float]:
        """Each rule's precision in its newest validation, unless the rule has changed since."""
        validations = analyses_of(self._storage, "validation", rules.partition("@")[0])
        return newest_precision(
            self.show(rules).to_pylist(), (self._storage.files.get(row.file) for row in validations)
        )

    def _track_records(self, rules: str) -> Sequence[TrackRecord]:
        validations = analyses_of(self._storage, "validation", rules.partition("@")[0])
        return track_records(
            self.show(rules).to_pylist(), (self._storage.files.get(row.file) for row in validations)
        )

    def reliability(self, rules: str = DEFAULT) -> pa.Table:
        """How often each rule is right: by its newest validation, or else on MassBank, by polarity."""
        return records_as_table(self._track_records(rules))

    def hits(self, spectrum: Spectrum, rules: str = DEFAULT) -> pa.Table:
        """The rules that one spectrum meets, the most precise first."""
        precisions = Precisions(self._track_records(rules))
        return rules_met(spectrum, self.show(rules).to_pylist(), _template(None, 0.0), precisions)

    def scan(
        self,
        spectra: Queries | None = None,
        *,
        library: str | None = None,
        study: str | None = None,
        bins: bool = False,
        rules: str | None = None,
        loss: Sequence[float] = (),
        product: Sequence[float] = (),
        precursor: Sequence[float] = (),
        difference: Sequence[float] = (),
        where: str | None = None,
        tolerance: Tolerance | None = None,
        min_intensity: float = 0.0,
        polarity: str | None = None,
        charge: int | None = None,
        matrix: bool = False,
        ignore_charge: bool = False,
        substructure: str | None = None,
        learn_from: str | None = None,
        min_probability: float = 0.5,
    ) -> pa.Table:
        """The spectra that show any of the masses or rules and satisfy `where`; or the 0/1 matrix of all.

        With nothing to look for, the default rules are used. With `where`, a set only supplies its names.
        With `ignore_charge` a loss is a difference in m/z, as in MS2Analyzer, and is not divided by the charge.
        `substructure`, a group's name or a SMARTS, must be held with `min_probability`. It and any `has GROUP`
        are learned from the library `learn_from`, or else judged by a stored or the shipped model.
        """
        template = _template(tolerance, min_intensity)
        given = {"loss": loss, "product": product, "precursor": precursor, "difference": difference}
        asked = _mass_queries(given, template)
        if not all(0 < query.mass < np.inf for query in asked) or polarity not in (None, *POLARITY_SIGNS):
            raise InputError("masses must be above zero, and the polarity positive or negative")
        needs_rules = rules or where is not None or not (asked or substructure is not None)
        known = queries_of(self.show(rules or DEFAULT).to_pylist(), template) if needs_rules else []
        asked += known if where is None else []
        parts: list[Node] = [] if substructure is None else [Fact("has", substructure)]
        parts += [Operation("OR", tuple(asked))] if asked else []
        parts += (
            []
            if where is None
            else [parse(where, {query.name.casefold(): query for query in known}, template)]
        )
        if not parts:
            raise NotFoundError(f"{rules} has no rules")
        source = open_source(self._storage, spectra, library, study, bins)
        condition = Operation("AND", tuple(parts))
        return scan(
            source,
            condition,
            _of_ion_kind(source.records, polarity, charge),
            Precisions(self._track_records(rules or DEFAULT) if known else (), template.tolerance),
            matrix,
            self._occurrence,
            self._learned(source.records, substructures_in(condition), learn_from, min_probability),
            ignore_charge,
        )

    def _learned(self, records: pa.Table, asked: Sequence[str], library: str | None, least: float) -> Learned:
        _require_probability(least)
        if not (groups := {text: group_of(text) for text in asked}):
            if library is not None:
                raise InputError('there is nothing to learn: give --substructure, or "has GROUP" in --where')
            return Learned()
        from mzlore.kb.substructures.predicting import predict

        answers = {
            text: predict(self._storage, records, group, library, least) for text, group in groups.items()
        }
        return Learned(
            least,
            {text: answer.probability for text, answer in answers.items()},
            {text: answer.evidence for text, answer in answers.items()},
        )

    def groups(self) -> pa.Table:
        """The named substructures."""
        return table_of([asdict(group) for group in named_groups()], name=TEXT, smarts=TEXT, meaning=TEXT)

    def models(self) -> pa.Table:
        """The substructure models learned in this store, with their precision and recall at a probability of 0.5."""
        from mzlore.kb.substructures.stored import listing

        return listing(self._storage)

    def likely_groups(
        self,
        spectrum: Spectrum | Queries | None = None,
        *,
        bin_id: int | None = None,
        min_probability: float = 0.5,
    ) -> pa.Table:
        """The substructures that one spectrum or bin is likely to hold, by the stored and the shipped models.

        It learns no new pattern, and gives no rows for a kind of spectrum that has no model.
        """
        from mzlore.kb.bins.catalogue import bin_record, bin_row
        from mzlore.kb.substructures.predicting import LIKELY_COLUMNS, likely_groups

        _require_probability(min_probability)
        if spectrum is not None and bin_id is None:
            record = as_records([spectrum] if isinstance(spectrum, Spectrum) else spectrum)
        elif spectrum is None and bin_id is not None:
            if not (row := bin_row(self._storage, bin_id)).spectrum:
                return table_of([], **LIKELY_COLUMNS)
            record = records_table([bin_record(row)])
        else:
            raise InputError("give exactly one of a spectrum and a bin")
        if len(record) != 1:
            raise InputError(f"give one spectrum, not {len(record):,}; `scan` takes many")
        return likely_groups(self._storage, record, min_probability)

    def _occurrence(self, place: str, only: bool) -> dict[int, bool]:
        from mzlore.kb.ranking.listing import bins_in

        return bins_in(self._storage, place, only)

    def substructures(
        self,
        smarts: Sequence[str] = (),
        *,
        library: str | None = None,
        bins: bool = False,
        rules: str | None = None,
        matrix: bool = False,
    ) -> pa.Table:
        """The records or named bins that hold any SMARTS, given or of a rule set; or the 0/1 matrix of all."""
        patterns = {text: text for text in ([smarts] if isinstance(smarts, str) else smarts)}
        if rules or not patterns:
            patterns |= {
                r["name"]: r["smarts"] for r in self.show(rules or DEFAULT).to_pylist() if r["smarts"]
            }
        records = open_source(self._storage, None, library, None, bins).records.select(
            ["id", "name", "inchikey", "smiles"]
        )
        records = records.filter(records["smiles"].is_valid())
        contains = substructure_matrix(records["smiles"].to_pylist(), [*patterns.values()])
        front = dict(zip(records.column_names, records.columns, strict=True))
        if matrix:
            return named_columns(front, [*patterns], [pa.array(row.astype(np.int8)) for row in contains])
        matched = [
            "; ".join(name for name, has in zip(patterns, column, strict=True) if has)
            for column in contains.T
        ]
        return pa.table(front | {"matched": pa.array(matched, TEXT)}).filter(contains.any(axis=0))

    def validate(
        self,
        rules: str,
        library: str,
        *,
        adduct: str | None = None,
        tolerance: Tolerance | None = None,
        min_intensity: float = 0.0,
    ) -> pa.Table:
        """Each rule against its SMARTS over a library's compounds. The result is stored, and `scan` shows it."""
        template = _template(tolerance, min_intensity)
        version = self._libraries.version(library)
        if not (testable := [rule for rule in self.show(rules).to_pylist() if rule["smarts"]]):
            raise InputError(f"no rule of {rules} has a SMARTS to be judged against")
        compounds = Compounds.of(self._libraries.records(str(version)), adduct, template.tolerance)
        table = validate(compounds, testable, template)
        used = rules if self._is_shipped(rules) else str(self._versions.resolve(rules))
        detail = {"rules": used, "library": str(version), "adduct": adduct, "min_intensity": min_intensity}
        window = {"tolerance_da": template.tolerance.da, "tolerance_ppm": template.tolerance.ppm}
        save_analysis(self._storage, "validation", rules.partition("@")[0], table, detail | window, version)
        return table

    def discover(
        self,
        smarts: str,
        library: str,
        *,
        adduct: str | None = None,
        tolerance: Tolerance | None = None,
        min_intensity: float = 0.01,
        top: int = 10,
    ) -> pa.Table:
        """The losses and ions that best predict a substructure, judged on compounds not used to find them."""
        template = _template(tolerance, min_intensity)
        return discover(
            Compounds.of(self._libraries.records(library), adduct, template.tolerance),
            smarts,
            template,
            top,
        )
