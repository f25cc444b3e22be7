"""The MTD section of mzTab-M 2.0, in the order that the specification demands."""

from collections.abc import Iterator
from pathlib import PurePath
from urllib.parse import quote

import numpy as np

from mzlore.kb.errors import log
from mzlore.kb.exports.export_table import ExportTable
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.feature_tables.mztab import METHOD_PARAMETER
from mzlore.kb.formats.mztab_text import cell, user_parameter
from mzlore.kb.formats.paths import recorded_path
from mzlore.kb.storage.provenance import program_version
from mzlore.kb.studies.runs import Member, members_of

HIGHEST_KOVATS_INDEX = 20_000  # Fiehn indices start near 200,000
SCORE = user_parameter("mzlore total score")
PROBABILITY = user_parameter("mzlore probability")
_SCANS = {"positive": "[MS, MS:1000130, positive scan, ]", "negative": "[MS, MS:1000129, negative scan, ]"}
_LABEL_FREE_LC = "[MS, MS:1001834, LC-MS label-free quantitation analysis, ]"
_UNIT = "[PRIDE, PRIDE:0000330, Arbitrary quantification unit, ]"
_VOCABULARIES = (
    ("MS", "PSI-MS controlled vocabulary", "4.1.79", "https://www.ebi.ac.uk/ols/ontologies/ms"),
    ("PRIDE", "PRIDE controlled vocabulary", "14-06-2018", "https://www.ebi.ac.uk/ols/ontologies/pride"),
)
Fields = Iterator[tuple[str, str | None]]


def study_variables(table: ExportTable) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for at, sample in enumerate(table.samples):
        groups.setdefault(sample.group or "undefined", []).append(at)
    return groups


def database_prefix(table: ExportTable, library: str) -> str:
    return f"library{table.libraries.index(library) + 1}"


def _analysis(table: ExportTable) -> Fields:
    yield "mzTab-version", "2.0.0-M"
    yield "mzTab-ID", cell(str(table.result))
    yield "title", cell(table.result.row.study)
    if table.is_gc:
        yield "instrument[1]-source", "[MS, MS:1000389, electron ionization, ]"
    yield "software[1]", f"[MS, MS:1001456, analysis software, mzlore {program_version()}]"
    yield "software[1]-setting[1]", f"feature abundance = peak {table.value}"
    yield "software[1]-setting[2]", "small molecule abundance = sum of its monoisotopic features"
    # The vocabulary has no term for label-free GC-MS.
    yield (
        "quantification_method",
        user_parameter(f"label-free peak {table.value}") if table.is_gc else _LABEL_FREE_LC,
    )


def _samples(table: ExportTable) -> Fields:
    for n, sample in enumerate(table.samples, 1):
        yield f"sample[{n}]", cell(sample.name)
        for key, text in (("species", sample.species), ("tissue", sample.organ)):
            if text:
                yield f"sample[{n}]-{key}[1]", user_parameter(text)


def _polarities(table: ExportTable) -> list[str]:
    stated = ["positive"] if table.is_gc else table.stored["polarity"].unique().to_pylist()
    if scans := [scan for polarity, scan in _SCANS.items() if polarity in stated]:
        return scans
    log.warning(f"mzTab-M needs a polarity, and {table.result} has none; import it again with --polarity")
    return [user_parameter("unknown")]


def _file_of(member: Member | None) -> PurePath | None:
    path = recorded_path(member.history.path) if member and member.history.path else None
    return path if path and path.is_absolute() else None


def _runs(table: ExportTable) -> Fields:
    """A run that has since been replaced, or that was never processed here, has no known place."""
    used, scans = set(table.result.row.detail.get("runs", ())), _polarities(table)
    members = members_of(table.result.storage, table.result.row.study)
    by_sample = {member.sample.name: member for member in members if member.run.key in used}
    for n, sample in enumerate(table.samples, 1):
        member = by_sample.get(sample.name)
        file = _file_of(member)
        yield f"ms_run[{n}]-location", file.as_uri() if file else None
        yield from ((f"ms_run[{n}]-scan_polarity[{k}]", scan) for k, scan in enumerate(scans, 1))
        if member and file and file.suffix.lower() != ".d":  # a folder's hash is of mzlore's own making
            yield f"ms_run[{n}]-hash", member.run.file_hash
            yield f"ms_run[{n}]-hash_method", "[MS, MS:1003151, SHA-256, ]"


def _design(table: ExportTable) -> Fields:
    for n, sample in enumerate(table.samples, 1):
        yield f"assay[{n}]", cell(sample.name)
        facts = {"type": sample.type, "order": sample.order, "batch": sample.batch} | sample.facts
        given = [user_parameter(key, str(fact)) for key, fact in facts.items() if fact is not None]
        yield from ((f"assay[{n}]-custom[{k}]", fact) for k, fact in enumerate(given, 1))
        yield f"assay[{n}]-sample_ref", f"sample[{n}]"
        yield f"assay[{n}]-ms_run_ref", f"ms_run[{n}]"
    for n, (group, members) in enumerate(study_variables(table).items(), 1):
        yield f"study_variable[{n}]", cell(group)
        yield f"study_variable[{n}]-assay_refs", "|".join(f"assay[{at + 1}]" for at in members)
        yield f"study_variable[{n}]-average_function", "[MS, MS:1002962, mean, ]"
        yield f"study_variable[{n}]-variation_function", "[MS, MS:1002885, standard error, ]"
        yield f"study_variable[{n}]-description", cell(group)


def _databases(table: ExportTable) -> Fields:
    for n, library in enumerate(table.libraries, 1):
        name, _, version = library.partition("@")
        yield f"database[{n}]", user_parameter(name)
        yield f"database[{n}]-prefix", database_prefix(table, library)
        yield f"database[{n}]-version", version
        yield f"database[{n}]-uri", f"urn:mzlore:library:{quote(name, safe='')}:{version}"
    last = f"database[{len(table.libraries) + 1}]"
    yield last, "[, , no database, null]"
    yield from ((f"{last}-prefix", None), (f"{last}-version", "Unknown"), (f"{last}-uri", None))


def metadata(table: ExportTable) -> Fields:
    for part in (_analysis, _samples, _runs, _design):
        yield from part(table)
    is_fiehn = table.is_gc and np.any(floats(table.stored, "ri") > HIGHEST_KOVATS_INDEX)
    yield "custom[1]", user_parameter(METHOD_PARAMETER, "binbase" if is_fiehn else table.result.method.kind)
    for n, facts in enumerate(_VOCABULARIES, 1):
        keys = ("label", "full_name", "version", "uri")
        yield from ((f"cv[{n}]-{key}", fact) for key, fact in zip(keys, facts, strict=True))
    yield from _databases(table)
    yield "small_molecule-quantification_unit", _UNIT
    yield "small_molecule_feature-quantification_unit", _UNIT
    yield "id_confidence_measure[1]", SCORE
    yield "id_confidence_measure[2]", PROBABILITY
