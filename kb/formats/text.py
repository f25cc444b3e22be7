"""The one place where bytes become text: gzip, encodings, line endings and size limits."""

import codecs
import io
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isal import igzip, isal_zlib

from mzlore.kb.errors import InputError, log

CHUNK_BYTES = 1 << 20
MAX_LINE_CHARS = 8_000_000
MAX_TEXT_BYTES = 16 << 30
MAX_PACKING_RATIO = 300  # real spectra pack 3 to 20 times
UNCHECKED_BYTES = 32 << 20  # the ratio is not held against smaller files
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,. '\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
_PADDING = re.compile(r"[^\W\d]\0[,;\t\n]")
_MISREAD_MARK = codecs.BOM_UTF8.decode("cp1252")  # left by a program that took UTF-8 for Windows-1252
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Unpacked:
    """A file's bytes, gunzipped if need be, that refuses to swell without bound."""

    def __init__(self, name: str, file: io.BufferedReader) -> None:
        self._name = name
        self._file = file
        self._size = 0
        self._stream = igzip.IGzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else None

    def read(self, size: int) -> bytes:
        if self._stream is None:
            return self._file.read(size)
        try:
            data: bytes = self._stream.read(size)
        except (EOFError, igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:
            raise InputError(f"{self._name}: the gzip data are cut off or damaged ({error})") from None
        self._size += len(data)
        if self._size > max(UNCHECKED_BYTES, MAX_PACKING_RATIO * self._file.tell()):
            raise InputError(
                f"{self._name}: unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit; "
                "unpack it yourself if that is right"
            )
        return data


@contextmanager
def open_bytes(path: Path) -> Iterator[Unpacked]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with file:
        yield Unpacked(path.name, file)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[:400:2]
    odd = head[1:400:2]
    if odd.count(0) > len(odd) * 0.6 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) * 0.6 and not odd.count(0):
        return "utf-16-be"
    return "utf-8-sig"


def _without_stray_nul(name: str, text: str, may_have_one: bool) -> str:
    """One zero byte is damage and is marked so, unless it only ends a word. More mean that this is no text."""
    body = text.rstrip("\0")
    if "\0" not in body:
        return text
    if not may_have_one or len(_CONTROL.findall(body)) > 1:
        raise InputError(f"{name}: holds binary data, not text")
    if _PADDING.search(body):
        return body.replace("\0", "")
    line = body.count("\n", 0, body.index("\0")) + 1
    log.warning(f"{name}:{line}: has a zero byte, which is read as an unknown character")
    return body.replace("\0", "\ufffd")


def decoded(path: Path, quietly: bool = False) -> Iterator[str]:
    """A file's text in pieces, with `\\n` line endings. Bytes that are not UTF-8 are Windows-1252."""
    with open_bytes(path) as stream:
        data = stream.read(CHUNK_BYTES)
        encoding = _encoding(data)
        inner = codecs.getincrementaldecoder(encoding)("surrogateescape" if "8" in encoding else "strict")
        decoder = io.IncrementalNewlineDecoder(inner, translate=True)
        size = 0
        warned = quietly
        while True:
            if (size := size + len(data)) > MAX_TEXT_BYTES:
                raise InputError(f"{path.name}: over the limit of {MAX_TEXT_BYTES >> 30} GB; split it")
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeError:
                raise InputError(f"{path.name}: its {encoding} text is cut off or damaged") from None
            text = _without_stray_nul(path.name, text, may_have_one=size <= CHUNK_BYTES)
            if not text.isascii() and _ESCAPED_BYTE.search(text):
                text = text.translate(_WINDOWS_1252)
                if not warned:
                    log.warning(
                        f"{path.name}: not UTF-8, so read as Windows-1252; if that looks wrong, save it as UTF-8"
                    )
                    warned = True
            yield text.replace("\ufeff", "").removeprefix(_MISREAD_MARK).rstrip("\0\x1a")
            if not data:
                return
            data = stream.read(CHUNK_BYTES)


def whole_lines(path: Path) -> Iterator[str]:
    """A file's text in pieces that each end with a newline."""
    rest = ""
    lines = 0
    for text in decoded(path):
        text = rest + text
        first = text.find("\n")
        if (first if first >= 0 else len(text)) > MAX_LINE_CHARS:
            raise InputError(
                f"{path.name}:{lines + 1}: a line is over the limit of {MAX_LINE_CHARS:,} characters"
            )
        cut = text.rfind("\n") + 1
        rest = text[cut:]
        lines = lines + text.count("\n")
        if cut:
            yield text[:cut]
    if rest:
        yield rest + "\n"


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    return enumerate((line for text in whole_lines(path) for line in text[:-1].split("\n")), 1)


def composed(text: str) -> str:
    """With each accent joined to its letter. macOS keeps them apart, which looks the same but is not equal."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def narrowed(text: str) -> str:
    """For comparing and parsing: `composed`, and with full-width letters and digits as ASCII."""
    return text if text.isascii() else composed(text).translate(_FULL_WIDTH)


def number_or_none(text: str) -> float | None:
    """A finite number with a decimal point or comma, or with unambiguous digit groups."""
    plain = narrowed(text).strip().replace("\u2212", "-")
    if _DECIMAL_COMMA.fullmatch(plain):
        plain = plain.replace(",", ".")
    try:
        value = float(plain)
    except ValueError:
        if not (grouped := _GROUPED.fullmatch(plain)):
            return None
        value = float(plain.replace(grouped[1], "").replace(",", "."))
    return value if math.isfinite(value) and "_" not in plain else None


def plain_key(text: str) -> str:
    """A key or header without case, spaces or punctuation: `Precursor m/z` is `precursormz`."""
    return "".join(
        character for character in narrowed(text).casefold() if character.isalnum() or character == "#"
    )


def mended_key(text: str) -> str:
    """`plain_key`, less one letter that may be a stray byte read as Windows-1252."""
    if text.isascii():
        return plain_key(text)
    strays = [character for character in text if character in _WINDOWS_1252.values()]
    return plain_key(text.replace(strays[0], "") if len(strays) == 1 else text)


def stem(path: Path) -> str:
    """A file's name without `.gz` and its extension."""
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem
