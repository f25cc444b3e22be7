"""What mzML and mzXML share: streamed elements, and base64 arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pybase64
from isal import isal_zlib
from lxml import etree

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import open_bytes
from mzlore.pipeline.readers.run import MAX_SCAN_POINTS


class OversizeError(ValueError):
    """An array that would unpack beyond the limit."""


def elements(path: Path, *names: str) -> Iterator[tuple[str, Any]]:
    """Each finished element with one of the names. It is emptied afterwards, so memory stays flat."""
    with open_bytes(path) as stream:
        events = etree.iterparse(
            stream,
            tag=[f"{{*}}{name}" for name in names],
            huge_tree=True,
            resolve_entities=False,
            remove_blank_text=True,
        )
        try:
            for _, element in events:
                yield element.tag.rpartition("}")[2], element
                element.clear()
        except etree.XMLSyntaxError as error:
            raise InputError(f"{path.name}: the file is cut off or damaged ({error.msg})") from None


def unpack(text: str | None, compressed: bool) -> bytes:
    if not text:
        return b""
    try:
        data: bytes = pybase64.b64decode(text, validate=True)
    except ValueError:
        data = pybase64.b64decode("".join(text.split()), validate=True)
    if not compressed or not data:
        return data
    inflater = isal_zlib.decompressobj()
    try:
        data = inflater.decompress(data, 8 * MAX_SCAN_POINTS)
    except isal_zlib.error as error:
        raise ValueError(f"its zlib data are damaged: {error}") from None
    if not inflater.eof and len(data) >= 8 * MAX_SCAN_POINTS:
        raise OversizeError(f"its zlib data are over the limit of {MAX_SCAN_POINTS:,} points")
    if not inflater.eof:
        raise ValueError("its zlib data are cut off")
    return data
