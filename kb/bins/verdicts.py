"""What one study says of each of its features: its compound, its ion, and whether it is background."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, delete

from mzlore.kb.background.constant import CONSTANT, NO_PEAK, humps, repeated
from mzlore.kb.background.gc import contaminants
from mzlore.kb.background.polymers import polymer_series
from mzlore.kb.background.salts import INORGANIC, salt_clusters
from mzlore.kb.chem.adducts import Adduct, adduct_or_none, plain_ion
from mzlore.kb.formats.columns import integers, polarities, spectra_of
from mzlore.kb.ions.grouping import BY_SOURCE, Groups, group_peaks
from mzlore.kb.ions.isotopes import Isotopes, find_isotopes
from mzlore.kb.ions.labels import ion_label
from mzlore.kb.ions.peaks import Peaks
from mzlore.kb.ions.scales import Scales, learn_scales
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import insert_rows
from mzlore.kb.storage.models import feature_ions
from mzlore.kb.studies.blanks import IN_BLANKS, against_blanks
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.table import StudyTable


@dataclass(frozen=True, slots=True, eq=False)
class Verdicts:
    """For each feature. `lead` is the row of its compound's leading feature, and its own if it stands alone.

    `form`, `evidence` and `background` hold text or None. `charge` is unsigned, and 0 if unknown.
    """

    lead: Array
    form: Array
    isotope: Array
    charge: Array
    mass_da: Array
    evidence: Array
    background: Array
    above_blanks: Array

    @classmethod
    def none(cls, count: int) -> "Verdicts":
        form, evidence, background = np.full((3, count), None)
        isotope, charge = np.zeros((2, count), np.int64)
        mass_da = np.full(count, np.nan)
        return cls(
            np.arange(count), form, isotope, charge, mass_da, evidence, background, np.zeros(count, bool)
        )

    @property
    def is_grouped(self) -> Array:
        return np.asarray(np.bincount(self.lead, minlength=len(self.lead))[self.lead] > 1)


def _first_of(*reasons: Array) -> Array:
    first = reasons[0]
    for later in reasons[1:]:
        first = np.where(first.astype(bool), first, later)
    return first


def _where(flagged: Array, reason: str) -> Array:
    return np.where(flagged, np.array(reason, object), np.array(None))


def _in_words(peaks: Peaks, isotopes: Isotopes, groups: Groups) -> Array:
    """Why each peak is with its compound. An isotope is compared with its own ion, and others with the leading one."""
    followers = np.flatnonzero(groups.lead != np.arange(len(peaks)))
    other = np.where(isotopes.step > 0, isotopes.parent, groups.lead)[followers]
    like, words = peaks.likeness(other, followers), np.full(len(peaks), None)
    columns = followers, peaks.mz[other], like.gap_s, like.correlation, like.shape
    for peak, mz, gap_s, r, shape in zip(*(column.tolist() for column in columns), strict=True):
        parts = [groups.reason[peak], f"{gap_s:.1f} s from m/z {mz:.4f}"]
        parts += [
            f"r = {value:.2f} {of}"
            for value, of in ((r, "over samples"), (shape, "in shape"))
            if value == value
        ]
        words[peak] = "; ".join(parts)
    return words


def _lc_background(scales: Scales, isotopes: Isotopes, groups: Groups, salts: Array) -> Array:
    """An ion is background if its leading ion is, and a polymer's series may show in any of its adducts."""
    series, of_compound = polymer_series(scales), np.full(len(salts), None)
    in_series = np.flatnonzero(
        series.astype(bool) & ~(scales.peaks.height < scales.peaks.height[groups.lead])
    )
    of_compound[groups.lead[in_series]] = series[in_series]
    own = _first_of(of_compound, _where(repeated(scales), CONSTANT), _where(humps(scales), NO_PEAK))
    # A compound's adduct with salt can have any mass defect.
    is_adduct = groups.form.astype(bool) & (salts[groups.lead] != INORGANIC)
    return _first_of(np.where(is_adduct, np.array(None), salts[isotopes.parent]), own[groups.lead])


def _judge_polarity(
    table: StudyTable, peaks: Peaks, method: Method, is_imported: bool, out: Verdicts
) -> None:
    rows, scales = peaks.rows, learn_scales(peaks)
    isotopes = find_isotopes(scales)
    salts = salt_clusters(scales, isotopes)
    usable = ~salts.astype(bool) | (salts == INORGANIC)
    stated: list[Adduct | None] = [None] * len(rows)
    if is_imported:
        stated = [
            adduct_or_none(text, peaks.polarity) for text in table.features["adduct"].take(rows).to_pylist()
        ]
        usable &= integers(table.features, "isotope")[rows] == 0
    spectra = spectra_of(table.features).take(rows)
    groups = group_peaks(scales, isotopes, usable, stated, spectra, method.ms2_tolerance)
    out.lead[rows], out.form[rows], out.mass_da[rows] = rows[groups.lead], groups.form, groups.mass_da
    out.isotope[rows], out.charge[rows] = isotopes.step, isotopes.charge
    out.evidence[rows] = _in_words(peaks, isotopes, groups)
    out.background[rows] = _lc_background(scales, isotopes, groups, salts)


def _adopt_stated(table: StudyTable, out: Verdicts) -> None:
    """Where the data say nothing, an imported table's own groups and labels stand."""
    stated, steps = table.features["adduct"].to_pylist(), integers(table.features, "isotope")
    leads, mz, count = integers(table.features, "ion_group") - 1, table.column("mz"), len(stated)
    out.isotope[:] = np.where(out.isotope > 0, out.isotope, steps)
    for row in np.flatnonzero(~out.form.astype(bool) & (out.lead == np.arange(count))).tolist():
        if adduct := adduct_or_none(stated[row]):
            out.form[row] = adduct.name
            # Many programs call every ion plain that they cannot tell.
            if adduct != plain_ion(adduct.polarity) and not steps[row]:
                out.mass_da[row] = adduct.neutral_mass(mz[row])
    for row in np.flatnonzero((leads >= 0) & (leads < count)).tolist():
        if out.lead[row] == row != out.lead[leads[row]]:
            out.lead[out.lead == row], out.evidence[row] = out.lead[leads[row]], BY_SOURCE
    out.mass_da[:] = out.mass_da[out.lead]


def judge(table: StudyTable, method: Method, is_imported: bool = False) -> Verdicts:
    """`is_imported` makes the labels in the table count as evidence."""
    out = Verdicts.none(len(table.features))
    if method.kind == "gc":
        out.background[:] = contaminants(spectra_of(table.features))
    else:
        mz, rt_s, polarity = table.column("mz"), table.column("rt_s"), polarities(table.features)
        placed = np.flatnonzero(np.isfinite(mz) & np.isfinite(rt_s) & (mz > 0))
        placed = placed[np.lexsort((mz[placed], rt_s[placed]))]
        for sign in np.unique(polarity[placed]).tolist():
            peaks = Peaks.of(table, placed[polarity[placed] == sign], sign, method.ms1_tolerance)
            _judge_polarity(table, peaks, method, is_imported, out)
        if is_imported:
            _adopt_stated(table, out)
    in_blanks, out.above_blanks[:] = against_blanks(table)
    in_blanks |= in_blanks[out.lead] & ~(out.above_blanks & (out.isotope == 0))
    out.background[:] = _first_of(out.background, _where(in_blanks, IN_BLANKS))
    out.background[table.features["role"].is_valid().to_numpy(zero_copy_only=False)] = (
        None  # added on purpose
    )
    return out


def save_verdicts(db: Connection, result: Result, table: StudyTable) -> None:
    verdicts = judge(table, result.method, is_imported=bool(result.row.detail.get("source")))
    count = len(verdicts.lead)
    columns = {
        "result_id": [result.id] * count,
        "feature": range(1, count + 1),
        "lead": [lead or None for lead in np.where(verdicts.is_grouped, verdicts.lead + 1, 0).tolist()],
        "ion": list(map(ion_label, verdicts.form, verdicts.isotope.tolist())),
        "neutral_mass": verdicts.mass_da.tolist(),
        "evidence": verdicts.evidence.tolist(),
        "background": verdicts.background.tolist(),
        "above_blanks": verdicts.above_blanks.tolist(),
    }
    db.execute(delete(feature_ions).where(feature_ions.c.result_id == result.id))
    insert_rows(
        db,
        feature_ions,
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    )
