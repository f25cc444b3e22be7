"""mzML 1.1. Terms are those of the PSI-MS vocabulary."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Run, RunBuilder, Scan
from mzlore.pipeline.readers.xml_stream import elements, unpack

MS_LEVEL, MS1_SPECTRUM, SCAN_START = "MS:1000511", "MS:1000579", "MS:1000016"
POSITIVE, NEGATIVE, CENTROID, CALIBRATION = "MS:1000130", "MS:1000129", "MS:1000127", "MS:1000928"
TARGET, LOWER_OFFSET, UPPER_OFFSET, SELECTED_ION = "MS:1000827", "MS:1000828", "MS:1000829", "MS:1000744"
MZ_ARRAY, INTENSITY_ARRAY, WAVELENGTH_ARRAY = "MS:1000514", "MS:1000515", "MS:1000617"
ZLIB, NO_COMPRESSION = "MS:1000574", "MS:1000576"
ELECTRON_IONISATION, SPRAYS = "MS:1000389", {"MS:1000073", "MS:1000398"}
_LIGHT_SPECTRA = {"MS:1000804", "MS:1000805", "MS:1000806", "MS:1000620"}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {"MS:1002312": "linear", "MS:1002313": "pic", "MS:1002314": "slof"}
_NUMPRESS_THEN_ZLIB = {"MS:1002746": "linear", "MS:1002747": "pic", "MS:1002748": "slof"}
_SECONDS = {
    "UO:0000010": 1,
    "UO:0000031": 60,
    "UO:0000028": 0.001,
    "UO:0000032": 3600,
    "MS:1000038": 60,
    "MS:1000039": 1,
}
_SECONDS |= {"second": 1, "minute": 60, "millisecond": 0.001, "hour": 3600}

Terms = dict[str, Mapping[str, str]]  # accession to the attributes of its cvParam


def _terms(element: Any, groups: dict[str, Terms]) -> Terms:
    terms = {param.get("accession"): param for param in element.iter("{*}cvParam")}
    for reference in element.iter("{*}referenceableParamGroupRef") if groups else ():
        terms = groups.get(reference.get("ref"), {}) | terms
    return terms


def _number(terms: Terms, accession: str) -> float:
    return float(terms[accession].get("value") or math.nan) if accession in terms else math.nan


def _array(element: Any, terms: Terms) -> Array:
    scheme = next((name for key, name in (_NUMPRESS | _NUMPRESS_THEN_ZLIB).items() if key in terms), None)
    compressed = ZLIB in terms or not terms.keys().isdisjoint(_NUMPRESS_THEN_ZLIB)
    if not (scheme or compressed or NO_COMPRESSION in terms):
        for term in terms.values():
            if "compression" in term.get("name", ""):
                raise ValueError(f"{term.get('name')} is not supported; convert with zlib or numpress")
    data = unpack(element.findtext("{*}binary"), compressed)
    if not data:
        return np.empty(0)
    if scheme:
        import pynumpress

        if len(data) < {"linear": 8, "slof": 8, "pic": 1}[scheme] or (scheme == "slof" and len(data) % 2):
            raise ValueError("its numpress data are cut off")
        return np.asarray(getattr(pynumpress, f"decode_{scheme}")(np.frombuffer(data, np.uint8).copy()))
    for key, kind in _TYPES.items():
        if key in terms:
            return np.frombuffer(data, kind)
    raise ValueError("an array does not say what kind of numbers it holds")


def _scan(native_id: str, terms: Terms, builder: RunBuilder) -> Scan:
    scan = Scan(native_id, centroided=CENTROID in terms, lock_mass=CALIBRATION in terms)
    scan.ms_level = int(_number(terms, MS_LEVEL)) if MS_LEVEL in terms else 1
    scan.polarity = (POSITIVE in terms) - (NEGATIVE in terms)
    if (time := terms.get(SCAN_START)) is not None:
        name = (time.get("unitName") or "").lower()
        if (
            unit := _SECONDS.get(time.get("unitAccession", "")) or _SECONDS.get(name.removesuffix("s"))
        ) is None:
            raise ValueError(f'its time has the unknown unit "{name or time.get("unitAccession") or "none"}"')
        scan.rt_s = _number(terms, SCAN_START) * unit
    if scan.ms_level == 2:
        target, selected = _number(terms, TARGET), _number(terms, SELECTED_ION)
        target, scan.precursor_mz = target if target > 0 else selected, selected if selected > 0 else target
        below, above = _number(terms, LOWER_OFFSET), _number(terms, UPPER_OFFSET)
        if 0 < below < above and abs((below + above) / 2 - target) <= (above - below) / 4:
            builder.note("isolation offsets look like absolute bounds, and are read as such")
            scan.window_low, scan.window_high = below, above
        elif below + above > 0:
            scan.window_low, scan.window_high = target - below, target + above
    return scan


def _add_spectrum(element: Any, groups: dict[str, Terms], builder: RunBuilder) -> None:
    arrays: dict[str, tuple[Any, Terms]] = {}
    if (holder := element.find("{*}binaryDataArrayList")) is not None:
        for array in holder.iterchildren("{*}binaryDataArray"):
            array_terms = _terms(array, groups)
            arrays |= {
                kind: (array, array_terms)
                for kind in (MZ_ARRAY, INTENSITY_ARRAY, WAVELENGTH_ARRAY)
                if kind in array_terms
            }
    terms = _terms(element, groups)
    levelled = _number(terms, MS_LEVEL) > 0 or (
        MS_LEVEL not in terms and (MS1_SPECTRUM in terms or MZ_ARRAY in arrays)
    )
    if not levelled or WAVELENGTH_ARRAY in arrays or not _LIGHT_SPECTRA.isdisjoint(terms):
        builder.skipped["non-MS"] += 1
        return
    scan = _scan(element.get("id", ""), terms, builder)
    if scan.ms_level > 2:
        builder.skipped[f"MS{scan.ms_level}"] += 1
        return
    mz, intensity = (
        _array(*arrays[kind]) if kind in arrays else np.empty(0) for kind in (MZ_ARRAY, INTENSITY_ARRAY)
    )
    builder.add(scan, mz, intensity)


def read_mzml(path: Path) -> Run:
    builder, groups = RunBuilder(path.name), dict[str, Terms]()
    read = declared = chromatograms = 0
    for tag, element in elements(
        path, "referenceableParamGroup", "source", "spectrum", "spectrumList", "chromatogram"
    ):
        if tag == "spectrum":
            read += 1
            try:
                _add_spectrum(element, groups, builder)
            except (ValueError, RuntimeError) as error:
                raise InputError(f'{path.name}: spectrum "{element.get("id")}": {error}') from None
        elif tag == "referenceableParamGroup":
            groups[element.get("id")] = {key: dict(term.items()) for key, term in _terms(element, {}).items()}
        elif tag == "source":
            terms = _terms(element, groups)
            if ELECTRON_IONISATION in terms or not SPRAYS.isdisjoint(terms):
                builder.electron_ionisation = ELECTRON_IONISATION in terms
        elif tag == "spectrumList":
            declared = int(count) if (count := element.get("count", "")).isdecimal() else read
        else:
            chromatograms += 1
    if read != declared:
        builder.note(f"the file declares {declared} spectra and holds {read}")
    return builder.finish(f", only {chromatograms} chromatograms" if chromatograms and not read else "")
