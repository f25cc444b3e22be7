"""mzML through pymzml: the second reader, and single scans by their ID.

pymzml parses the file and decodes the arrays. The terms are read as our own reader reads them.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np
from lxml import etree

from mzlore.kb.errors import InputError, MzloreError
from mzlore.kb.formats.text import CHUNK_BYTES, open_bytes
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.builder import RunBuilder
from mzlore.pipeline.readers.mzml import add_spectrum, read_source
from mzlore.pipeline.readers.mzml_terms import Groups, group_of, scan_of
from mzlore.pipeline.readers.run import MAX_SCAN_POINTS, Run, Scan
from mzlore.pipeline.readers.xml_stream import OversizeError, unpack

VOCABULARY = "4.1.79"  # ships with pymzml, which would otherwise pick one as old as the file's
HIGHEST_LEVEL = 20
HARMLESS_CHARACTERS = 8 * MAX_SCAN_POINTS // 1032  # zlib packs no tighter than 1032 to 1
_SINGLE_SERIES = re.compile(r"(?:controllerType=0 controllerNumber=1 )?scan=(\d{1,18})")


@contextmanager
def _unpacked(path: Path) -> Iterator[str]:
    """pymzml tells gzip by a file's name and sets no limit on what it unpacks, so it is given a plain file."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed and path.suffix != ".gz":
        yield str(path)
        return
    with TemporaryDirectory(
        ignore_cleanup_errors=True
    ) as folder:  # Windows deletes no file that is still open
        plain = Path(folder, "run.mzML")
        with open_bytes(path) as stream, plain.open("wb") as out:
            out.writelines(iter(lambda: stream.read(CHUNK_BYTES), b""))
        yield str(plain)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Groups]]:
    import pymzml

    logging.getLogger("pymzml").setLevel(logging.ERROR)  # it warns of every file that has no index
    levels = dict.fromkeys(range(4, HIGHEST_LEVEL), 20e-6)  # it fails on a level that has no precision
    try:
        with (
            _unpacked(path) as plain,
            pymzml.run.Reader(plain, MS_precisions=levels, obo_version=VOCABULARY) as reader,
        ):
            groups = Groups()
            for group in _header(reader, "referenceable_param_group_list", "referenceableParamGroup"):
                groups |= group_of(group)
            yield reader, groups
    except (MzloreError, MemoryError):
        raise
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name}: the file is cut off or damaged ({error})") from None
    except Exception as error:  # it has no errors of its own
        raise InputError(f"{path.name}: pymzml cannot read it ({type(error).__name__}: {error})") from None


def _as_lxml(element: ElementTree.Element) -> Any:
    """A copy of the element's tags and attributes."""
    copy = etree.Element(element.tag, element.attrib)
    copy.extend(map(_as_lxml, element))
    return copy


def _header(reader: Any, part: str, tag: str) -> list[Any]:
    element = reader.info.get(f"{part}_element")
    return [] if element is None else [*_as_lxml(element).iter(f"{{*}}{tag}")]


def _require_bounded(element: ElementTree.Element) -> None:
    for binary in element.iterfind(".//{*}binary"):
        if len(binary.text or "") > HARMLESS_CHARACTERS:
            try:
                unpack(re.sub(r"[^A-Za-z0-9+/=]", "", binary.text or ""), compressed=True)
            except ValueError as error:
                if isinstance(error, OversizeError):
                    raise


def _points(spectrum: Any) -> tuple[Array, Array]:
    """pymzml gives no points, or wrong ones, for an array that it does not understand; the count shows it."""
    _require_bounded(spectrum.element)
    if (declared := spectrum.element.get("defaultArrayLength")) is None:
        raise ValueError("it does not declare its number of points")
    if not int(declared):
        return np.empty(0), np.empty(0)
    mz, intensity = np.asarray(spectrum.mz, np.float64), np.asarray(spectrum.i, np.float64)
    if not len(mz) == len(intensity) == int(declared):
        raise ValueError(
            f"it declares {declared} points, and has {len(mz)} m/z values and {len(intensity)} intensities"
        )
    return mz, intensity


def read_with_pymzml(path: Path) -> Run:
    builder, read = RunBuilder(path.name), 0
    with _opened(path) as (reader, groups):
        for source in _header(reader, "instrument_configuration_list", "source"):
            read_source(source, groups, builder)
        declared = reader.info["spectrum_count"]
        for spectrum in reader:
            read += 1
            try:
                add_spectrum(_as_lxml(spectrum.element), groups, builder, partial(_points, spectrum))
            except ValueError as error:
                raise InputError(f'{path.name}: spectrum "{spectrum.element.get("id")}": {error}') from None
            spectrum.element.clear()
    if declared not in (None, read):
        builder.note(f"the file declares {declared} spectra and holds {read}")
    return builder.finish()


def answers_to(native_id: str, wanted: str) -> bool:
    """Whether `wanted` is a scan's whole ID, or the number in its `scan=` or `scanId=`."""
    return wanted == native_id or not {f"scan={wanted}", f"scanId={wanted}"}.isdisjoint(native_id.split())


def _from_index(reader: Any, wanted: str) -> Any:
    """The index is by scan number alone, so it is trusted only where numbers cannot repeat."""
    number = _SINGLE_SERIES.fullmatch(wanted) or _SINGLE_SERIES.fullmatch(f"scan={wanted}")
    if number and int(number[1]) in reader.info["offset_dict"]:
        with suppress(Exception):  # an index that is out of date
            spectrum = reader[int(number[1])]
            native_id = spectrum.element.get("id")
            if _SINGLE_SERIES.fullmatch(native_id) and answers_to(native_id, wanted):
                return spectrum
    return None


def _described(spectrum: Any, groups: Groups, name: str) -> tuple[Scan, Array, Array]:
    if (scan := scan_of(_as_lxml(spectrum.element), groups, lambda _: None)) is None:
        raise InputError(f'{name}: "{spectrum.element.get("id")}" is not a mass spectrum')
    return scan, *_points(spectrum)


def scans_with_id(path: Path, wanted: str) -> list[tuple[Scan, Array, Array]]:
    """The scans that answer to an ID, with their points as the file has them."""
    with _opened(path) as (reader, groups):
        if (spectrum := _from_index(reader, wanted)) is not None:
            return [_described(spectrum, groups, path.name)]
    matches = []
    with _opened(path) as (reader, groups):  # anew, as a look-up moves its place in the file
        for spectrum in reader:
            if (native_id := spectrum.element.get("id", "")) == wanted:
                return [_described(spectrum, groups, path.name)]
            if answers_to(native_id, wanted):
                matches.append(_described(spectrum, groups, path.name))
            spectrum.element.clear()
    return matches
