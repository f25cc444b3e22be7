"""A study in the formats of other programs. docs/exports.md describes each."""

import json
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA
from mzlore.kb.errors import InputError, log
from mzlore.kb.exports import ion_identity
from mzlore.kb.exports.compounds import compounds_of
from mzlore.kb.exports.export_table import ExportTable, Feature
from mzlore.kb.exports.mztab import write_mztab
from mzlore.kb.formats.atomic import require_usable_name
from mzlore.kb.formats.record import Record
from mzlore.kb.formats.spectrum_writer import write_spectra
from mzlore.kb.formats.table_writer import write_rows, write_table
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.feature_table import feature_table
from mzlore.kb.studies.quantification import Quantification
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.samples import FACT_ALIASES, Sample

# The endings that each format's file may have. GNPS takes a folder.
FORMATS = {
    "mztab": (".mztab",),
    "gnps": (),
    "sirius": (".mgf",),
    "metaboanalyst": (".csv", ".txt"),
    "binbase": (".xlsx", ".csv", ".tsv", ".txt"),
    "parquet": (".parquet",),
}
_IMPLIED = {".mztab": "mztab", ".parquet": "parquet"}
_GNPS_FILES = ("quantification.csv", "spectra.mgf", "metadata.tsv", "edges_msannotation.csv")
_BINBASE_HEADER = (
    "BinBase name",
    "ret.index",
    "ret.time",
    "quant mz",
    "BB id",
    "mzlore bin",
    "mass spec",
    "InChI key",
)


@dataclass(frozen=True, slots=True)
class Exported:
    """`supplements` are files that the other program can do without, such as GNPS's edges."""

    files: tuple[Path, ...]
    features: int
    supplements: tuple[Path, ...] = ()

    def __str__(self) -> str:
        return f"wrote {self.features:,} features to {', '.join(map(str, self.files + self.supplements))}"


def _fragmented(table: ExportTable, program: str) -> list[Feature]:
    """The monoisotopic features that have an MS/MS spectrum."""
    if table.is_gc:
        raise InputError(
            f"{program} needs precursors, and {table.result} holds GC data; `study spectra` writes its spectra"
        )
    if not (
        fragmented := [
            feature
            for feature in table.features()
            if feature.mz and len(feature.spectrum) and not feature.isotope
        ]
    ):
        raise InputError(f"{program} needs MS/MS spectra, and {table.result} has none")
    return fragmented


def _ms2_record(feature: Feature) -> Record:
    """Without a formula or a structure, which SIRIUS would take as given."""
    return Record(
        name=feature.identity.name or f"Unknown {feature.number}",
        precursor_mz=feature.mz,
        adduct=feature.precursor_adduct,
        rt_s=feature.rt_s,
        polarity=feature.polarity,
        charge=feature.likely_charge,
        ms_level=2,
        fields=[("FEATURE_ID", str(feature.number)), ("SCANS", str(feature.number))],
        peak_mz=feature.spectrum.mz,
        peak_intensity=feature.spectrum.intensity,
    )


def _sample_facts(samples: list[Sample]) -> dict[str, list[Any]]:
    """Each fact that some sample has, with every sample's value."""
    facts = {key: [getattr(sample, key) for sample in samples] for key in FACT_ALIASES}
    for key in dict.fromkeys(key for sample in samples for key in sample.facts):
        facts[f"{key} (sheet)" if key in facts else key] = [sample.facts.get(key) for sample in samples]
    return {key: values for key, values in facts.items() if any(value is not None for value in values)}


def _write_gnps(table: ExportTable, folder: Path) -> Exported:
    features = _fragmented(table, "GNPS feature networking")
    if table.value != "area":
        log.warning('GNPS knows only the header "Peak area"; these columns hold heights')
    require_usable_name(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror or error}") from None
    paths = tuple(folder / name for name in _GNPS_FILES)
    compounds = compounds_of(features)
    nodes = ion_identity.node_cells(compounds)
    node_columns = ion_identity.NODE_COLUMNS if nodes else ()
    files, facts = [f"{sample.name}.mzML" for sample in table.samples], _sample_facts(table.samples)
    header = ["row ID", "row m/z", "row retention time", *(f"{file} Peak area" for file in files)]
    rows = [
        [
            feature.number,
            feature.mz,
            feature.rt_s and feature.rt_s / 60,
            *(value or 0 for value in feature.values),
            *nodes.get(feature.number, [None] * len(node_columns)),
        ]
        for feature in features
    ]
    write_rows([[*header, *node_columns], *rows], paths[0])
    write_spectra(map(_ms2_record, features), paths[1])
    attributes = ["filename", *(f"ATTRIBUTE_{key}" for key in facts)]
    write_rows([attributes, *zip(files, *facts.values(), strict=True)], paths[2])
    write_rows([ion_identity.EDGE_COLUMNS, *ion_identity.edges(compounds)], paths[3])
    return Exported(paths[:3], len(features), paths[3:])


def _isotope_peaks(feature: Feature) -> tuple[Array, Array]:
    """Each peak's distance from the monoisotopic one, and its height over that one's."""
    if abs(feature.likely_charge or 1) > 1:  # the peaks were sought one dalton apart
        return np.zeros(1), np.ones(1)
    if feature.isotope_mz and feature.isotope_height:
        mz, height = np.array(feature.isotope_mz), np.array(feature.isotope_height)
        return mz - mz[0], height / height[0]
    ratios = np.nan_to_num(np.array([1.0, *(feature.isotopes or ())], np.float64))
    steps = np.flatnonzero(ratios > 0)
    return steps * CARBON_13_SHIFT_DA, ratios[steps]


def _sirius_records(features: list[Feature]) -> Iterator[Record]:
    """The pattern is of one run and the precursor of all, so the pattern is moved onto the precursor."""
    for feature in features:
        ms2 = _ms2_record(feature)
        distance, ratio = _isotope_peaks(feature)
        yield replace(ms2, ms_level=1, peak_mz=(feature.mz or 0) + distance, peak_intensity=100 * ratio)
        yield ms2


def _write_sirius(table: ExportTable, path: Path) -> int:
    features = _fragmented(table, "SIRIUS")
    if computed := sum(len(_isotope_peaks(feature)[0]) > 1 for feature in features if not feature.isotope_mz):
        log.warning(
            f"{computed:,} features were stored without the masses of their isotope peaks, which get the "
            "carbon-13 spacing; SIRIUS will score that as if it were measured, so process the runs again"
        )
    write_spectra(_sirius_records(features), path)
    return len(features)


def _plain(text: str) -> str:
    """MetaboAnalyst's names are of English letters, digits and joining marks."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9-]+", "_", letters).strip("_-")


def _distinct(texts: list[str]) -> dict[str, str]:
    """A plain name for each text, such that different texts stay different."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for text in dict.fromkeys(texts):
        base = name = _plain(text) or "unnamed"
        count = 1
        while name in taken:
            count += 1
            name = f"{base}_{count}"
        names[text] = name
        taken.add(name)
    return names


def _write_metaboanalyst(table: ExportTable, path: Path, by: str) -> int:
    if by != "group" and not any(sample.fact(by) for sample in table.samples):
        raise InputError(f'no sample has a "{by}"; choose from {", ".join(_sample_facts(table.samples))}')
    labels = [sample.fact(by) or sample.type for sample in table.samples]
    names, classes = _distinct([sample.name for sample in table.samples]), _distinct(labels)
    if len(classes) < 2:
        log.warning(f"MetaboAnalyst compares classes, and all samples have the same {by}")
    rows: list[list[Any]] = [
        ["Sample", *(names[sample.name] for sample in table.samples)],
        ["Label", *(classes[label] for label in labels)],
    ]
    rows += [
        [
            _plain(f"F{feature.number} {feature.identity.name or ''}"),
            *(value or (0 if at in feature.gap_filled else None) for at, value in enumerate(feature.values)),
        ]
        for feature in table.features()
    ]
    write_rows(rows, path)
    return len(rows) - 2


def _write_binbase(table: ExportTable, path: Path) -> int:
    """A number in `BB id`, or as a name, is read as BinBase's own ID, so only those are written there."""
    from_binbase = table.result.row.detail.get("source") == "BinBase"
    names, margin = [sample.name for sample in table.samples], [None] * (len(_BINBASE_HEADER) - 1)
    facts = {"file id": names} | _sample_facts(table.samples)
    rows: list[list[Any]] = [[*margin, key, *values] for key, values in facts.items()]
    rows.append([*_BINBASE_HEADER, *names])
    for feature in table.features():
        name = feature.as_given.name
        if not name or (name.isdecimal() and not from_binbase):
            name = f"Unknown {name or feature.number}"
        place = [feature.ri, feature.rt_s and feature.rt_s / 60, feature.mz]
        ids = [feature.source_id if from_binbase else None, feature.bin]
        rows.append([name, *place, *ids, feature.peak_text, feature.as_given.inchikey, *feature.values])
    write_rows(rows, path)
    return len(table.kept)


def _write_parquet(table: ExportTable, features: pa.Table, path: Path) -> int:
    for name in ("peak_mz", "peak_intensity"):
        title = f"{name} (spectrum)" if name in features.column_names else name
        features = features.append_column(title, table.stored[name])
    about = {
        "study": str(table.result),
        "value": table.value,
        "samples": [asdict(sample) for sample in table.samples],
    }
    write_table(features.replace_schema_metadata({"mzlore": json.dumps(about)}), path)
    return len(features)


def _format_of(path: Path, to: str | None) -> str:
    kind = to.casefold().removesuffix("-m") if to else _IMPLIED.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path.name} does not tell the format; name one of {', '.join(FORMATS)} with --to")
    if kind not in FORMATS:
        raise InputError(f'no export format "{to}"; choose from {", ".join(FORMATS)}')
    if FORMATS[kind] and path.suffix.lower() not in FORMATS[kind]:
        raise InputError(f"{path.name}: for {kind}, end the name with {' or '.join(FORMATS[kind])}")
    return kind


def export(
    result: Result,
    path: Path,
    to: str | None,
    value: str | None,
    by: str,
    annotation: int | None,
    quantify: Quantification | None,
) -> Exported:
    kind = _format_of(path, to)
    table = ExportTable(result, value or (None if kind == "gnps" else "height"), annotation, quantify)
    if kind == "gnps":
        return _write_gnps(table, path)
    if kind == "parquet":
        features = feature_table(result, table.value, annotation, True, quantify)
        count = _write_parquet(table, features, path)
    elif kind == "metaboanalyst":
        count = _write_metaboanalyst(table, path, by)
    else:
        count = {"mztab": write_mztab, "sirius": _write_sirius, "binbase": _write_binbase}[kind](table, path)
    return Exported((path,), count)
