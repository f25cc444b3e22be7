"""How well a rule predicts its substructure, and which rules would. Compounds are the unit, not spectra."""

import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, substructure_matrix
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, integers, spectra_of, table_of
from mzlore.kb.rules.ms2analyzer import MISS, Query, scan_spectra
from mzlore.kb.rules.rule_files import Rule, queries_of
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction, is_nominal
from mzlore.kb.spectra.spectrum import Array

Z_95 = 1.959964
RATES = {"sensitivity": ("tp", "fn"), "specificity": ("tn", "fp"), "precision": ("tp", "fp")}
COLUMNS = {"rule": TEXT, **dict.fromkeys(("tp", "fp", "fn", "tn"), INT), **dict.fromkeys(RATES, FLOAT)}
COLUMNS |= {f"{rate}_{end}": FLOAT for rate in RATES for end in ("low", "high")} | {
    "kind": TEXT,
    "mass": FLOAT,
}
MIN_SUPPORT = 3
_ACCURATE_INSTRUMENT = re.compile(r"TOF|FT|orbitrap|exactive|exploris|silico", re.IGNORECASE)


def wilson(hits: int, total: int) -> tuple[float | None, float | None, float | None]:
    """A proportion with its 95% Wilson interval."""
    if not total:
        return None, None, None
    centre = hits + Z_95**2 / 2
    half = Z_95 * (hits * (total - hits) / total + Z_95**2 / 4) ** 0.5
    return (
        hits / total,
        max(0.0, (centre - half) / (total + Z_95**2)),
        min(1.0, (centre + half) / (total + Z_95**2)),
    )


@dataclass(frozen=True, slots=True)
class Confusion:
    """Compounds counted by whether they show a rule and whether they have its substructure."""

    rule: str
    kind: str
    mass: float
    tp: int
    fp: int
    fn: int
    tn: int


def _confusion_table(confusions: Sequence[Confusion]) -> pa.Table:
    """The counts, and each of `RATES` with its interval."""
    rows = [asdict(confusion) for confusion in confusions]
    for row in rows:
        for rate, (good, bad) in RATES.items():
            row[rate], row[f"{rate}_low"], row[f"{rate}_high"] = wilson(row[good], row[good] + row[bad])
    return table_of(rows, **COLUMNS)


@dataclass(frozen=True, slots=True)
class Compounds:
    """The spectra that have a structure, each with its compound."""

    spectra: Spectra
    charge: Array
    member: Array
    skeletons: list[str]
    smiles: list[str]

    @classmethod
    def of(cls, records: pa.Table, adduct: str | None, tolerance: Tolerance) -> "Compounds":
        wanted = adduct and Adduct.parse(adduct).name
        spectra = spectra_of(records)
        rows = []
        member = []
        by_skeleton: dict[str, tuple[int, str]] = {}
        coarse = 0
        nominal = is_nominal(spectra)
        narrow = tolerance.half_width(300) < 0.05
        for at, row in enumerate(
            records.select(["smiles", "inchikey", "adduct", "instrument_type"]).to_pylist()
        ):
            if (wanted and row["adduct"] != wanted) or not (structure := describe(row["smiles"] or "")):
                continue
            if (
                narrow
                and row["instrument_type"]
                and (nominal[at] or not _ACCURATE_INSTRUMENT.search(row["instrument_type"]))
            ):
                coarse += 1
                continue
            skeleton = (row["inchikey"] or structure.inchikey or structure.smiles)[:SKELETON_CHARS]
            rows.append(at)
            member.append(by_skeleton.setdefault(skeleton, (len(by_skeleton), row["smiles"]))[0])
        if coarse:
            log.warning(
                f"{coarse:,} spectra of unit resolution are left out; they need a tolerance of 0.05 Da or more"
            )
        if not rows:
            raise InputError(f"no record has a structure{f' and the adduct {wanted}' if wanted else ''}")
        return cls(
            spectra.take(np.array(rows)),
            integers(records, "charge")[rows],
            np.array(member),
            list(by_skeleton),
            [smiles for _, smiles in by_skeleton.values()],
        )

    def confusion(
        self, queries: Sequence[Query], truth: Array, among: Array | None = None
    ) -> list[Confusion]:
        """A compound shows a rule if any of its spectra does. One with no testable spectrum is left out."""
        peaks = scan_spectra(self.spectra, queries, self.charge)[0]
        confusions = []
        for query, peak, has in zip(queries, peaks.T, truth, strict=True):
            shown = np.bincount(self.member, peak >= 0, len(self.smiles)) > 0
            tested = np.bincount(self.member, peak >= MISS, len(self.smiles)) > 0
            if among is not None:
                tested &= among
            confusions.append(
                Confusion(
                    query.name,
                    query.kind,
                    query.mass,
                    tp=int((tested & shown & has).sum()),
                    fp=int((tested & shown & ~has).sum()),
                    fn=int((tested & ~shown & has).sum()),
                    tn=int((tested & ~shown & ~has).sum()),
                )
            )
        return confusions


def validate(compounds: Compounds, rules: Sequence[Rule], template: Query) -> pa.Table:
    """A row for each rule, judged against its SMARTS, which each must have."""
    smarts = [rule["smarts"] or "" for rule in rules]
    confusions = compounds.confusion(
        queries_of(rules, template), substructure_matrix(compounds.smiles, smarts)
    )
    return _confusion_table(confusions).append_column("smarts", pa.array(smarts, TEXT))


def newest_precision(rules: Sequence[Rule], validations: Iterable[pa.Table]) -> dict[str, float]:
    """Each rule's precision in the last of `validations` that judged the rule as it is now."""
    current = {(rule["name"], rule["kind"], rule["mass"], rule["smarts"]) for rule in rules}
    return {
        row["rule"]: row["precision"]
        for table in validations
        for row in table.to_pylist()
        if (row["rule"], row["kind"], row["mass"], row["smarts"]) in current and row["precision"] is not None
    }


def _candidates(
    compounds: Compounds, has: Array, training: Array, template: Query
) -> list[tuple[float, Query]]:
    """Masses that recur in the training compounds with the substructure, scored by Matthews' correlation."""
    spectra = above_fraction(compounds.spectra, template.min_fraction)
    owner = compounds.member[spectra.owners]
    half = template.tolerance.half_width(200)
    scored = []
    positives = int((has & training).sum())
    total = int(training.sum())
    for kind, mass in (("loss", spectra.precursor_mz[spectra.owners] - spectra.mz), ("product", spectra.mz)):
        usable = np.flatnonzero(training[owner] & (mass > 5))
        order = usable[np.argsort(mass[usable])]
        masses = mass[order]
        who = owner[order]
        positive_masses = masses[has[who]]
        _, first, counts = np.unique(np.rint(positive_masses / half), return_index=True, return_counts=True)
        for at in np.flatnonzero(counts >= MIN_SUPPORT - 1):
            centre = float(
                np.median(
                    positive_masses[
                        slice(
                            *np.searchsorted(
                                positive_masses,
                                (positive_masses[first[at]] - half, positive_masses[first[at]] + 2 * half),
                            )
                        )
                    ]
                )
            )
            shown = np.unique(who[slice(*np.searchsorted(masses, (centre - half, centre + half)))])
            if (tp := int(has[shown].sum())) >= MIN_SUPPORT:
                spread = (len(shown) * (total - len(shown)) * positives * (total - positives)) ** 0.5
                scored.append(
                    (
                        (tp * total - len(shown) * positives) / max(spread, 1),
                        replace(template, name=f"{kind} {centre:.4f}", kind=kind, mass=round(centre, 4)),
                    )
                )
    return sorted(scored, key=lambda pair: -pair[0])


def discover(compounds: Compounds, smarts: str, template: Query, top: int) -> pa.Table:
    """Found on half of the compounds, chosen by a hash of the InChIKey, and judged on the other half."""
    has = substructure_matrix(compounds.smiles, [smarts])[0]
    training = np.array([zlib.crc32(skeleton.encode()) % 2 == 0 for skeleton in compounds.skeletons])
    if min((has & training).sum(), (has & ~training).sum()) < MIN_SUPPORT:
        raise InputError(
            f"only {has.sum()} of {len(has)} compounds have that substructure, too few to find rules and test them"
        )
    best: list[tuple[float, Query]] = []
    for score, query in _candidates(compounds, has, training, template):
        width = 2 * template.tolerance.half_width(200)
        if (
            len(best) < top
            and score > 0
            and all(query.kind != other.kind or abs(query.mass - other.mass) > width for _, other in best)
        ):
            best.append((score, query))
    confusions = compounds.confusion([query for _, query in best], np.tile(has, (len(best), 1)), ~training)
    table = _confusion_table(confusions)
    table = table.append_column("training_mcc", pa.array([score for score, _ in best], FLOAT))
    return table.append_column("smarts", pa.array([smarts] * len(best), TEXT))
