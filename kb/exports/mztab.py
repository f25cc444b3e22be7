"""A study as mzTab-M 2.0: an SML row for each compound, an SMF row for each ion, an SME row for each library name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from math import isfinite, nan
from pathlib import Path
from statistics import fmean, stdev

import numpy as np

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.exports.compounds import Compound, compounds_of
from mzlore.kb.exports.export_table import ExportTable, Feature, Identity
from mzlore.kb.exports.mztab_metadata import PROBABILITY, SCORE, database_prefix, metadata, study_variables
from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.mztab_text import cell, user_parameter
from mzlore.kb.library.collection import library_versions

_ADDUCT = re.compile(r"\[\d*M([+-]\w+)*\]\d*[+-]", re.ASCII)  # all that the specification allows
Value = str | float | None
Row = dict[str, Value]  # a line of a section, by column


def _text(value: Value) -> str:
    """Numbers may have no exponent and may not be infinite. NaN stands for one that cannot be had."""
    if not isinstance(value, float):
        return "null" if value is None else str(value)
    if not isfinite(value):
        return "NaN"
    return np.format_float_positional(value, trim="0") if "e" in str(value) else str(value)


def _barred(values: Iterable[Value]) -> str | None:
    return "|".join(map(_text, values)) or None


def _adduct(text: str | None) -> str | None:
    adduct = adduct_or_none(text)
    return adduct.name if adduct and _ADDUCT.fullmatch(adduct.name) else None


def _structure(identity: Identity, table: ExportTable) -> Row:
    formula = formula_or_none(identity.formula)
    return {
        "database_identifier": identity.library
        and f"{database_prefix(table, identity.library)}:{identity.record}",
        "chemical_formula": str(formula) if formula else None,
        "smiles": cell(identity.smiles),
        "inchi": None,
        "chemical_name": cell(identity.name),
        "uri": None,
    }


def _neutral_mass(identity: Identity) -> float | None:
    formula = formula_or_none(identity.formula)
    return round(formula.mass, 6) if formula else None


def _abundances(values: Sequence[float | None]) -> Row:
    return {f"abundance_assay[{n}]": value for n, value in enumerate(values, 1)}


def _group_abundances(values: Sequence[float | None], groups: Iterable[list[int]]) -> Row:
    means: Row = {}
    errors: Row = {}
    for n, members in enumerate(groups, 1):
        measured = [value for at in members if (value := values[at]) is not None]
        means[f"abundance_study_variable[{n}]"] = fmean(measured) if measured else None
        errors[f"abundance_variation_study_variable[{n}]"] = (
            stdev(measured) / len(measured) ** 0.5 if len(measured) > 1 else None
        )
    return means | errors


def _confidence(best: Identity) -> Row:
    """Early annotations have only a score."""
    measure, value = (SCORE, best.score) if best.probability is None else (PROBABILITY, best.probability)
    return {
        "reliability": best.confidence,
        "best_id_confidence_measure": None if value is None else measure,
        "best_id_confidence_value": value,
    }


def _molecule(compound: Compound, table: ExportTable, groups: list[list[int]]) -> Row:
    lead, identity, values = compound.lead, compound.identity, compound.values
    return {
        "SML_ID": lead.number,
        "SMF_ID_REFS": _barred(ion.number for ion in compound.ions),
        **_structure(identity, table),
        "theoretical_neutral_mass": _neutral_mass(identity),
        "adduct_ions": _barred(
            dict.fromkeys(filter(None, (_adduct(ion.likely_adduct) for ion in compound.ions)))
        ),
        **_confidence(identity),
        **_abundances(values),
        **_group_abundances(values, groups),
        "opt_global_inchikey": cell(identity.inchikey),
        "opt_global_evidence": identity.evidence,
        "opt_global_mass_match": cell(lead.mass_match),
        "opt_global_candidate": cell(lead.candidate),
        "opt_global_compound": lead.compound,
        "opt_global_neutral_mass": lead.neutral_mass,
        "opt_global_background": cell(lead.background),
    }


def _ion(feature: Feature) -> Row:
    """Neither may be null, and the charge has no sign."""
    return {
        "exp_mass_to_charge": nan if feature.mz is None else feature.mz,
        "charge": abs(feature.likely_charge or 1),
    }


def _feature(feature: Feature) -> Row:
    step = feature.isotope_step
    return {
        "SMF_ID": feature.number,
        "SME_ID_REFS": feature.number if feature.identity.library else None,
        "SME_ID_REF_ambiguity_code": None,
        "adduct_ion": _adduct(feature.likely_adduct),
        "isotopomer": f"[MS, MS:1002957, isotopomer MS peak, +{step}]" if step else None,
        **_ion(feature),
        "retention_time_in_seconds": feature.rt_s,
        "retention_time_in_seconds_start": None,
        "retention_time_in_seconds_end": None,
        **_abundances(feature.values),
        "opt_global_bin": feature.bin,
        "opt_global_retention_index": feature.ri,
        "opt_global_polarity": cell(feature.polarity),
        "opt_global_signed_charge": feature.charge or 0,
        "opt_global_isotope": feature.isotope,
        "opt_global_ion_group": feature.ion_group,
        "opt_global_gap_filled_assays": _barred(at + 1 for at in feature.gap_filled),
        "opt_global_spectrum": feature.peak_text,
        "opt_global_ion": cell(feature.ion),
        "opt_global_stored_adduct": cell(feature.adduct),
        "opt_global_feature_name": cell(feature.as_given.name),
        "opt_global_feature_inchikey": cell(feature.as_given.inchikey),
        "opt_global_candidate": cell(feature.candidate),
    }


def _precursors(table: ExportTable, features: list[Feature]) -> dict[tuple[str | None, int | None], float]:
    """The precursor m/z of each record that gave a name, by library version and record."""
    versions = library_versions(table.result.storage)
    precursors: dict[tuple[str | None, int | None], float] = {}
    for library in () if table.is_gc else table.libraries:
        if ids := {
            feature.identity.record or 0 for feature in features if feature.identity.library == library
        }:
            records = versions.records(
                versions.resolve(library), ["id", "precursor_mz"], np.array(sorted(ids))
            )
            precursors |= {(library, row["id"]): row["precursor_mz"] for row in records.to_pylist()}
    return precursors


def _theoretical_mz(identity: Identity, precursor_mz: float | None) -> float:
    formula, adduct = formula_or_none(identity.formula), adduct_or_none(identity.adduct)
    return round(adduct.mz(formula.mass), 6) if adduct and formula else precursor_mz or nan


def _spectra_ref(feature: Feature) -> str:
    """The store keeps no scan IDs, so the spectrum is known by its run, mass and time."""
    strongest = int(np.argmax([value or 0 for value in feature.values]))
    run = strongest if feature.best_sample is None else feature.best_sample
    return f"ms_run[{run + 1}]:mz={_text(feature.mz)};rt={_text(feature.rt_s)}"


def _evidence(feature: Feature, table: ExportTable, precursor_mz: float | None) -> Row:
    identity = feature.identity
    by_spectrum = len(feature.spectrum) and identity.evidence != "mass+retention"
    return {
        "SME_ID": feature.number,
        "evidence_input_id": feature.number,
        **_structure(identity, table),
        "derivatized_form": None,
        "adduct_ion": _adduct(identity.adduct),
        **_ion(feature),
        # A quant mass in GC is some fragment, whose formula is not known.
        "theoretical_mass_to_charge": nan if table.is_gc else _theoretical_mz(identity, precursor_mz),
        "spectra_ref": _spectra_ref(feature),
        "identification_method": f"[MS, MS:1001031, spectral library search, {identity.evidence}]"
        if by_spectrum
        else user_parameter("library match", identity.evidence or ""),
        "ms_level": f"[MS, MS:1000511, ms level, {2 if by_spectrum and not table.is_gc else 1}]",
        "id_confidence_measure[1]": identity.score,
        "id_confidence_measure[2]": identity.probability,
        "rank": 1,
        "opt_global_doubt": cell(identity.doubt),
    }


def _line(*cells: Value) -> str:
    return "\t".join(map(_text, cells)) + "\n"


def _section(header: str, prefix: str, rows: Iterable[Row]) -> Iterator[str]:
    for at, row in enumerate(rows):
        if not at:
            yield "\n" + _line(header, *row)
        yield _line(prefix, *row.values())


def write_mztab(table: ExportTable, path: Path) -> int:
    groups, features = list(study_variables(table).values()), list(table.features())
    precursors = _precursors(table, features)
    molecules = (_molecule(compound, table, groups) for compound in compounds_of(features, table.is_gc))
    evidence = (
        _evidence(feature, table, precursors.get((feature.identity.library, feature.identity.record)))
        for feature in features
        if feature.identity.library
    )
    with user_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as out:
        out.writelines(_line("MTD", *pair) for pair in metadata(table))
        out.writelines(_section("SMH", "SML", molecules))
        out.writelines(_section("SFH", "SMF", map(_feature, features)))
        out.writelines(_section("SEH", "SME", evidence))
    return len(features)
