"""mzML 1.1, streamed."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.mzml_terms import (
    INTENSITY_ARRAY,
    MZ_ARRAY,
    Groups,
    Terms,
    group_of,
    holds_mobilities,
    scan_of,
    terms_of,
)
from mzlore.pipeline.readers.run import Run
from mzlore.pipeline.readers.xml_stream import elements, unpack

ZLIB, NO_COMPRESSION = "MS:1000574", "MS:1000576"
ELECTRON_IONISATION, SPRAYS = "MS:1000389", {"MS:1000073", "MS:1000398"}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {"MS:1002312": "linear", "MS:1002313": "pic", "MS:1002314": "slof"}
_NUMPRESS_THEN_ZLIB = {"MS:1002746": "linear", "MS:1002747": "pic", "MS:1002748": "slof"}
_BINARY = "{http://psi.hupo.org/ms/mzml}binary"

Decoder = Callable[[], tuple[Array, Array]]


class _Encoding(NamedTuple):
    numpress: str | None
    zlib: bool
    is_stated: bool
    number_type: str | None


@lru_cache(maxsize=256)
def _encoding(accessions: tuple[str, ...]) -> _Encoding:
    scheme = next(
        (name for key, name in (_NUMPRESS | _NUMPRESS_THEN_ZLIB).items() if key in accessions), None
    )
    compressed = ZLIB in accessions or not _NUMPRESS_THEN_ZLIB.keys().isdisjoint(accessions)
    kind = next((kind for key, kind in _TYPES.items() if key in accessions), None)
    return _Encoding(scheme, compressed, bool(scheme or compressed or NO_COMPRESSION in accessions), kind)


def _binary_text(element: Any) -> Any:
    """The schema puts it last, and a search costs more than decoding a short array."""
    if len(element) and (last := element[-1]).tag == _BINARY:
        return last.text
    return element.findtext("{*}binary")


def _array(element: Any, terms: Terms) -> Array:
    scheme, compressed, is_stated, kind = _encoding(tuple(terms))
    if not is_stated:
        for term in terms.values():
            if "compression" in term.get("name", ""):
                raise ValueError(f"{term.get('name')} is not supported; convert with zlib or numpress")
    data = unpack(_binary_text(element), compressed)
    if not data:
        return np.empty(0)
    if scheme:
        import pynumpress

        if len(data) < {"linear": 8, "slof": 8, "pic": 1}[scheme] or (scheme == "slof" and len(data) % 2):
            raise ValueError("its numpress data are cut off")
        return np.asarray(getattr(pynumpress, f"decode_{scheme}")(np.frombuffer(data, np.uint8).copy()))
    if kind:
        return np.frombuffer(data, kind)
    raise ValueError("an array does not say what kind of numbers it holds")


def add_spectrum(element: Any, groups: Groups, builder: RunBuilder, decode: Decoder | None = None) -> None:
    """Add a spectrum element, or count it as skipped. `decode` gives its points in place of our own decoding."""
    scan = scan_of(element, groups, builder.note)
    if scan is None or scan.ms_level > 2:
        builder.skipped[f"MS{scan.ms_level}" if scan else "non-MS"] += 1
        return
    arrays: dict[str, tuple[Any, Terms]] = {}
    for array in element.iter("{*}binaryDataArray"):
        terms = terms_of(array, groups)
        if MZ_ARRAY in terms or INTENSITY_ARRAY in terms:
            arrays[MZ_ARRAY if MZ_ARRAY in terms else INTENSITY_ARRAY] = array, terms
        elif holds_mobilities(terms):
            scan.whole_frame = True
    if decode:
        builder.add(scan, *decode())
    elif not arrays and any(binary.text for binary in element.iter("{*}binary")):
        raise ValueError("none of its arrays is marked as m/z or intensity")
    else:
        mz = _array(*arrays[MZ_ARRAY]) if MZ_ARRAY in arrays else np.empty(0)
        intensity = _array(*arrays[INTENSITY_ARRAY]) if INTENSITY_ARRAY in arrays else np.empty(0)
        builder.add(scan, mz, intensity)


def read_source(element: Any, groups: Groups, builder: RunBuilder) -> None:
    terms = terms_of(element, groups)
    if ELECTRON_IONISATION in terms or not SPRAYS.isdisjoint(terms):
        builder.electron_ionisation = ELECTRON_IONISATION in terms


def read_mzml(path: Path) -> Run:
    builder, groups = RunBuilder(path.name), Groups()
    read = declared = chromatograms = 0
    for tag, element in elements(
        path, "referenceableParamGroup", "source", "spectrum", "spectrumList", "chromatogram"
    ):
        if tag == "spectrum":
            read += 1
            try:
                add_spectrum(element, groups, builder)
            except (ValueError, RuntimeError) as error:
                raise InputError(f'{path.name}: spectrum "{element.get("id")}": {error}') from None
        elif tag == "referenceableParamGroup":
            groups |= group_of(element)
        elif tag == "source":
            read_source(element, groups, builder)
        elif tag == "spectrumList":
            declared = int(count) if (count := element.get("count", "")).isdecimal() else read
        else:
            chromatograms += 1
    if read != declared:
        builder.note(f"the file declares {declared} spectra and holds {read}")
    return builder.finish(f", only {chromatograms} chromatograms" if chromatograms and not read else "")
