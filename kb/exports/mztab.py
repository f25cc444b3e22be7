"""A study as mzTab-M 2.0. Each feature is one SMF row and one SML row; a library name adds an SME row."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

import numpy as np

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.exports.export_table import ExportTable, Feature
from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.feature_tables.mztab import METHOD_PARAMETER
from mzlore.kb.formats.mztab_text import cell, user_parameter

HIGHEST_KOVATS_INDEX = 20_000  # Fiehn indices start near 200,000
_SCANS = {"positive": "[MS, MS:1000130, positive scan, ]", "negative": "[MS, MS:1000129, negative scan, ]"}
_UNIT = "[PRIDE, PRIDE:0000330, Arbitrary quantification unit, ]"
_SCORE = user_parameter("mzlore total score")
_VOCABULARIES = (
    ("MS", "PSI-MS controlled vocabulary", "20-06-2018", "https://www.ebi.ac.uk/ols/ontologies/ms"),
    ("PRIDE", "PRIDE controlled vocabulary", "14-06-2018", "https://www.ebi.ac.uk/ols/ontologies/pride"),
)
Row = dict[str, object]  # a line of a section, by column


def _groups(table: ExportTable) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for at, sample in enumerate(table.samples):
        groups.setdefault(sample.group or "undefined", []).append(at)
    return groups


def _sample_metadata(table: ExportTable) -> Iterator[tuple[str, Any]]:
    numbered = list(enumerate(table.samples, 1))
    for n, sample in numbered:
        yield f"sample[{n}]", cell(sample.name)
        for key, text in (("species", sample.species), ("tissue", sample.organ)):
            if text:
                yield f"sample[{n}]-{key}[1]", user_parameter(text)
    stated = table.stored["polarity"].unique().to_pylist()
    scans = [scan for polarity, scan in _SCANS.items() if polarity in stated] or [user_parameter("unknown")]
    for n, _ in numbered:
        yield f"ms_run[{n}]-location", None  # the store keeps a run's hash, and not where it lay
        yield from ((f"ms_run[{n}]-scan_polarity[{k}]", scan) for k, scan in enumerate(scans, 1))
    for n, sample in numbered:
        yield f"assay[{n}]", cell(sample.name)
        facts = {"type": sample.type, "order": sample.order, "batch": sample.batch} | sample.facts
        given = [user_parameter(key, str(fact)) for key, fact in facts.items() if fact is not None]
        yield from ((f"assay[{n}]-custom[{k}]", fact) for k, fact in enumerate(given, 1))
        yield f"assay[{n}]-sample_ref", f"sample[{n}]"
        yield f"assay[{n}]-ms_run_ref", f"ms_run[{n}]"
    for n, (group, members) in enumerate(_groups(table).items(), 1):
        yield f"study_variable[{n}]", cell(group)
        yield f"study_variable[{n}]-assay_refs", "|".join(f"assay[{at + 1}]" for at in members)
        yield f"study_variable[{n}]-average_function", "[MS, MS:1002962, mean, ]"
        yield f"study_variable[{n}]-variation_function", "[MS, MS:1002885, standard error, ]"
        yield f"study_variable[{n}]-description", cell(group)


def _metadata(table: ExportTable) -> Iterator[tuple[str, Any]]:
    yield "mzTab-version", "2.0.0-M"
    yield "mzTab-ID", cell(str(table.result))
    yield "title", cell(table.result.row.study)
    if table.is_gc:
        yield "instrument[1]-source", "[MS, MS:1000389, electron ionization, ]"
    yield "software[1]", user_parameter("mzlore", version("mzlore"))
    yield "quantification_method", user_parameter(f"label-free peak {table.value}")
    yield from _sample_metadata(table)
    is_fiehn = table.is_gc and np.any(floats(table.stored, "ri") > HIGHEST_KOVATS_INDEX)
    yield "custom[1]", user_parameter(METHOD_PARAMETER, "binbase" if is_fiehn else table.result.method.kind)
    for n, facts in enumerate(_VOCABULARIES, 1):
        keys = ("label", "full_name", "version", "uri")
        yield from ((f"cv[{n}]-{key}", fact) for key, fact in zip(keys, facts, strict=True))
    databases: list[tuple[str, str | None, str]] = [
        (user_parameter(library.partition("@")[0]), f"library{n}", library.partition("@")[2])
        for n, library in enumerate(table.libraries, 1)
    ]
    for n, (name, prefix, number) in enumerate([*databases, ("[, , no database, null]", None, "Unknown")], 1):
        yield f"database[{n}]", name
        yield f"database[{n}]-prefix", prefix
        yield f"database[{n}]-version", number
        yield f"database[{n}]-uri", None
    yield "small_molecule-quantification_unit", _UNIT
    yield "small_molecule_feature-quantification_unit", _UNIT
    yield "id_confidence_measure[1]", _SCORE


def _compound(feature: Feature, libraries: list[str]) -> Row:
    identity = feature.identity
    return {
        "database_identifier": identity.library
        and f"library{libraries.index(identity.library) + 1}:{identity.record}",
        "chemical_formula": cell(identity.formula),
        "smiles": cell(identity.smiles),
        "inchi": None,
        "chemical_name": cell(identity.name),
        "uri": None,
    }


def _abundances(feature: Feature) -> Row:
    return {f"abundance_assay[{n}]": value for n, value in enumerate(feature.values, 1)}


def _molecule(feature: Feature, libraries: list[str], groups: list[list[int]]) -> Row:
    identity, formula = feature.identity, formula_or_none(feature.identity.formula)
    measured = [[v for at in members if (v := feature.values[at]) is not None] for members in groups]
    return {
        "SML_ID": feature.number,
        "SMF_ID_REFS": feature.number,
        **_compound(feature, libraries),
        "theoretical_neutral_mass": round(formula.mass, 6) if formula else None,
        "adduct_ions": cell(identity.adduct or feature.adduct),
        "reliability": 1 if identity.evidence == "standard" else 2 if identity.evidence else 4,
        "best_id_confidence_measure": None if identity.score is None else _SCORE,
        "best_id_confidence_value": identity.score,
        **_abundances(feature),
        **{
            f"abundance_study_variable[{n}]": fmean(values) if values else None
            for n, values in enumerate(measured, 1)
        },
        **{
            f"abundance_variation_study_variable[{n}]": stdev(values) / len(values) ** 0.5
            if len(values) > 1
            else None
            for n, values in enumerate(measured, 1)
        },
        "opt_global_inchikey": cell(identity.inchikey),
        "opt_global_evidence": identity.evidence,
        "opt_global_mass_match": cell(feature.mass_match),
    }


def _feature(feature: Feature) -> Row:
    return {
        "SMF_ID": feature.number,
        "SME_ID_REFS": feature.number if feature.identity.library else None,
        "SME_ID_REF_ambiguity_code": None,
        "adduct_ion": cell(feature.adduct),
        "isotopomer": user_parameter("isotope peak", f"M+{feature.isotope}") if feature.isotope else None,
        "exp_mass_to_charge": feature.mz,
        "charge": abs(feature.likely_charge or 1),  # required, and without its sign
        "retention_time_in_seconds": feature.rt_s,
        "retention_time_in_seconds_start": None,
        "retention_time_in_seconds_end": None,
        **_abundances(feature),
        "opt_global_bin": feature.bin,
        "opt_global_retention_index": feature.ri,
        "opt_global_polarity": cell(feature.polarity),
        "opt_global_signed_charge": feature.charge or 0,
        "opt_global_isotope": feature.isotope,
        "opt_global_ion_group": feature.ion_group,
        "opt_global_gap_filled_assays": "|".join(str(at + 1) for at in feature.gap_filled) or None,
        "opt_global_spectrum": feature.peak_text,
    }


def _evidence(feature: Feature, libraries: list[str], is_gc: bool) -> Row:
    identity = feature.identity
    formula, adduct = formula_or_none(identity.formula), adduct_or_none(identity.adduct)
    strongest = int(np.argmax([value or 0 for value in feature.values]))
    level = 1 if is_gc or not len(feature.spectrum) else 2
    return {
        "SME_ID": feature.number,
        "evidence_input_id": feature.number,
        **_compound(feature, libraries),
        "derivatized_form": None,
        "adduct_ion": cell(identity.adduct),
        "exp_mass_to_charge": feature.mz,
        "charge": abs(feature.likely_charge or 1),
        "theoretical_mass_to_charge": round(adduct.mz(formula.mass), 6) if adduct and formula else None,
        "spectra_ref": f"ms_run[{(strongest if feature.best_sample is None else feature.best_sample) + 1}]",
        "identification_method": user_parameter("library match", identity.evidence or ""),
        "ms_level": f"[MS, MS:1000511, ms level, {level}]",
        "id_confidence_measure[1]": identity.score,
        "rank": 1,
    }


def _line(*cells: Any) -> str:
    return "\t".join("null" if value is None else str(value) for value in cells) + "\n"


def _section(header: str, prefix: str, rows: Iterable[Row]) -> Iterator[str]:
    for at, row in enumerate(rows):
        if not at:
            yield "\n" + _line(header, *row)
        yield _line(prefix, *row.values())


def write_mztab(table: ExportTable, path: Path) -> int:
    libraries, groups, features = table.libraries, list(_groups(table).values()), list(table.features())
    evidence = (
        _evidence(feature, libraries, table.is_gc) for feature in features if feature.identity.library
    )
    with user_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as out:
        out.writelines(_line("MTD", *pair) for pair in _metadata(table))
        out.writelines(
            _section("SMH", "SML", (_molecule(feature, libraries, groups) for feature in features))
        )
        out.writelines(_section("SFH", "SMF", map(_feature, features)))
        out.writelines(_section("SEH", "SME", evidence))
    return len(features)
