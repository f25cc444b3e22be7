"""`Store.rules`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.structures import substructure_matrix
from mzlore.kb.errors import InputError, NotFoundError, not_found
from mzlore.kb.formats.arguments import FilePath, Queries
from mzlore.kb.formats.columns import POLARITY_SIGNS, TEXT, integers, polarities
from mzlore.kb.rules.expressions import Node, Operation, parse
from mzlore.kb.rules.ms2analyzer import TOLERANCE, Query
from mzlore.kb.rules.reliability import Compounds, discover, newest_precision, validate
from mzlore.kb.rules.rule_files import DEFAULT, RULE_SCHEMA, default_rules, queries_of, read_rules
from mzlore.kb.rules.scanning import named_columns, scan
from mzlore.kb.rules.track_records import Precisions, TrackRecord, records_as_table, rules_met, track_records
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.storage.analyses import analyses_of, save_analysis
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change, Version, Versions
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.sources import open_source


def _template(tolerance: Tolerance | None, min_intensity: float) -> Query:
    if not 0 <= min_intensity <= 1:
        raise InputError(
            f"the least intensity is a fraction of the base peak, from 0 to 1, not {min_intensity}"
        )
    return Query("", "loss", 0, tolerance or TOLERANCE, min_fraction=min_intensity)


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
    ) -> pa.Table:
        """The spectra that show any of the masses or rules and satisfy `where`; or the 0/1 matrix of all.

        With nothing to look for, the default rules are used. With `where`, a set only supplies its names.
        With `ignore_charge` a loss is a difference in m/z, as in MS2Analyzer, and is not divided by the charge.
        """
        template = _template(tolerance, min_intensity)
        given = {"loss": loss, "product": product, "precursor": precursor, "difference": difference}
        asked = [
            replace(template, name=f"{kind} {mass:.10g}", kind=kind, mass=mass)
            for kind, masses in given.items()
            for mass in masses
        ]
        if not all(0 < query.mass < np.inf for query in asked) or polarity not in (None, *POLARITY_SIGNS):
            raise InputError("masses must be above zero, and the polarity positive or negative")
        known = queries_of(self.show(rules or DEFAULT).to_pylist(), template)
        asked += known if where is None and (rules or not asked) else []
        parts: list[Node] = [Operation("OR", tuple(asked))] if asked else []
        parts += (
            []
            if where is None
            else [parse(where, {query.name.casefold(): query for query in known}, template)]
        )
        if not parts:
            raise NotFoundError(f"{rules} has no rules")
        source = open_source(self._storage, spectra, library, study, bins)
        wanted = polarities(source.records) * POLARITY_SIGNS.get(polarity or "", 0) >= 0
        if charge:
            wanted &= np.maximum(np.abs(integers(source.records, "charge")), 1) == abs(charge)
        return scan(
            source,
            Operation("AND", tuple(parts)),
            wanted,
            Precisions(self._track_records(rules or DEFAULT), template.tolerance),
            matrix,
            self._occurrence,
            ignore_charge,
        )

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
