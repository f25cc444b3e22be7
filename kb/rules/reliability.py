"""How well a rule predicts its substructure, and which rules would. Compounds are the unit, not spectra."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, substructure_matrix
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, integers, spectra_of, table_of
from mzlore.kb.rules.ms2analyzer import MISS, Query, scan_spectra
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
    centre, half = hits + Z_95**2 / 2, Z_95 * (hits * (total - hits) / total + Z_95**2 / 4) ** 0.5
    return (
        hits / total,
        max(0.0, (centre - half) / (total + Z_95**2)),
        min(1.0, (centre + half) / (total + Z_95**2)),
    )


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
        wanted, spectra = adduct and Adduct.parse(adduct).name, spectra_of(records)
        rows, member, found, coarse = [], [], dict[str, tuple[int, str]](), 0
        nominal, narrow = is_nominal(spectra), tolerance.half_width(300) < 0.05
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
            member.append(found.setdefault(skeleton, (len(found), row["smiles"]))[0])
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
            list(found),
            [own for _, own in found.values()],
        )

    def confusion(
        self, queries: Sequence[Query], truth: Array, among: Array | None = None
    ) -> list[dict[str, Any]]:
        """A compound shows a rule if any of its spectra does. One with no testable spectrum is left out."""
        rows = []
        for query, found, has in zip(
            queries, scan_spectra(self.spectra, queries, self.charge)[0].T, truth, strict=True
        ):
            shown, tested = (
                np.bincount(self.member, found >= least, len(self.smiles)) > 0 for least in (0, MISS)
            )
            tested &= True if among is None else among
            row: dict[str, Any] = {
                name: int((mask & tested).sum())
                for name, mask in (
                    ("tp", shown & has),
                    ("fp", shown & ~has),
                    ("fn", ~shown & has),
                    ("tn", ~shown & ~has),
                )
            }
            for rate, (good, bad) in RATES.items():
                row[rate], row[f"{rate}_low"], row[f"{rate}_high"] = wilson(row[good], row[good] + row[bad])
            rows.append(row | {"rule": query.name, "kind": query.kind, "mass": query.mass})
        return rows


def _candidates(
    compounds: Compounds, has: Array, training: Array, template: Query
) -> list[tuple[float, Query]]:
    """Masses that recur in the training compounds with the substructure, scored by Matthews' correlation."""
    spectra = above_fraction(compounds.spectra, template.min_fraction)
    owner, half, scored = compounds.member[spectra.owners], template.tolerance.half_width(200), []
    positives, total = int((has & training).sum()), int(training.sum())
    for kind, mass in (("loss", spectra.precursor_mz[spectra.owners] - spectra.mz), ("product", spectra.mz)):
        usable = np.flatnonzero(training[owner] & (mass > 5))
        order = usable[np.argsort(mass[usable])]
        masses, who = mass[order], owner[order]
        own = masses[has[who]]
        _, first, counts = np.unique(np.rint(own / half), return_index=True, return_counts=True)
        for at in np.flatnonzero(counts >= MIN_SUPPORT - 1):
            centre = float(
                np.median(
                    own[slice(*np.searchsorted(own, (own[first[at]] - half, own[first[at]] + 2 * half)))]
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
    rows = compounds.confusion([query for _, query in best], np.tile(has, (len(best), 1)), ~training)
    own = ({"smarts": smarts, "training_mcc": score} for score, _ in best)
    return table_of(
        [row | more for row, more in zip(rows, own, strict=True)], **COLUMNS, training_mcc=FLOAT, smarts=TEXT
    )
