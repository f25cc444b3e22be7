"""Fetch a file over HTTP, whole or not at all."""

import base64
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException, HTTPMessage, HTTPResponse, IncompleteRead
from pathlib import Path
from typing import IO
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit, urlunsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from mzlore.kb.errors import InputError, log

MAX_MB = 2000.0
BYTES_PER_MB = 1_000_000
SILENCE_S = 60
BLOCK_BYTES = 1 << 18
_SECRET = re.compile(r"token|key|sig|auth|pass|pwd|secret|credential|code|session|jwt|ticket", re.IGNORECASE)
_PAGE = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(?:!doctype\s+html|html|head|body|title|h1)\b",
    re.IGNORECASE | re.DOTALL,
)
Progress = Callable[[int, int | None, str], None]  # bytes so far, bytes in all if known, and the file's name


@dataclass(frozen=True, slots=True)
class Download:
    """`address` has no credentials."""

    path: Path
    address: str
    sha256: str


def is_address(text: object) -> bool:
    return isinstance(text, str) and re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text) is not None


def public_address(url: str) -> str:
    """Without the user, the password, and the values of parameters that may be secrets."""
    parts = urlsplit(url)
    pairs = (pair.partition("=") for pair in parts.query.split("&") if pair)
    query = "&".join(f"{k}=..." if _SECRET.search(k) else k + sign + value for k, sign, value in pairs)
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, query, ""))


class _WebRedirects(HTTPRedirectHandler):
    def redirect_request(
        self, req: Request, fp: IO[bytes], code: int, msg: str, headers: HTTPMessage, newurl: str
    ) -> Request | None:
        if urlsplit(newurl).scheme not in ("https", req.type):
            fp.close()
            raise URLError(f"it leads to {public_address(newurl)}, which is not as secure")
        following = super().redirect_request(req, fp, code, msg, headers, newurl)
        password = req.unredirected_hdrs.get("Authorization")
        if following and password and urlsplit(newurl)[:2] == urlsplit(req.full_url)[:2]:
            following.add_unredirected_header("Authorization", password)  # no other server gets it
        return following


def _request(url: str) -> Request:
    parts = urlsplit(url)
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
    request = Request(bare.replace(" ", "%20"), headers={"User-Agent": "mzlore"})
    if parts.username:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login).decode()}")
    return request


def _file_name(response: HTTPResponse, url: str) -> str:
    offered = response.headers.get_filename() or unquote(urlsplit(url).path)
    return re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", offered)[-1])[-100:].strip(".") or "download"


def _save(response: HTTPResponse, path: Path, max_mb: float, progress: Progress | None) -> str:
    """Write the body, and return its SHA-256."""
    total = response.length
    too_large = InputError(f"it is over the limit of {max_mb:g} MB; raise that with --max-mb")
    if total and total > max_mb * BYTES_PER_MB:
        raise too_large
    checksum = hashlib.sha256()
    size = 0
    with path.open("wb") as file:
        while block := response.read(BLOCK_BYTES):
            if not size and _PAGE.match(block[:2000]):
                raise InputError("it is a web page, not a library; use the address of the file itself")
            size += len(block)
            if size > max_mb * BYTES_PER_MB:
                raise too_large
            checksum.update(block)
            file.write(block)
            if progress:
                progress(size, total, path.name)
    if total is not None and size < total:
        raise InputError(f"it was cut off after {size:,} of {total:,} bytes; try again")
    return checksum.hexdigest()


def _cause(error: Exception) -> str:
    """Never the text of an error that may quote the address, with its secrets."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, HTTPError):
        error.close()
        is_redirect = 300 <= error.code < 400
        return (
            "its redirects lead to no file" if is_redirect else f"the server says {error.code} {error.reason}"
        )
    if isinstance(error, IncompleteRead):
        return "it was cut off; try again"
    if isinstance(error, URLError):
        return f"it cannot be reached: {error.reason}"
    if isinstance(error, OSError):
        return f"the download failed: {error.strerror or error}"
    return "the address is not valid, or the answer is not HTTP"


def download(
    url: str,
    folder: Path,
    max_mb: float = MAX_MB,
    sha256: str | None = None,
    progress: Progress | None = None,
) -> Download:
    """Save an address's file in a folder. With `sha256`, a file that has another checksum is an error."""
    try:
        address = public_address(url)
    except ValueError:
        raise InputError("that is not a valid address") from None
    if urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"{address}: only http and https addresses can be downloaded")
    try:
        with build_opener(_WebRedirects).open(_request(url), timeout=SILENCE_S) as response:
            path = folder / _file_name(response, url)
            has_an_end = response.length is not None or response.chunked
            checksum = _save(response, path, max_mb, progress)
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"{address}: {_cause(error)}; nothing was imported") from None
    if sha256 and checksum != sha256.strip().lower():
        raise InputError(f"{address}: its SHA-256 is {checksum}, not {sha256}; nothing was imported")
    if not (has_an_end or sha256):
        log.warning(f"{address}: the server gave no size, so a cut-off file could pass; --sha256 checks it")
    return Download(path, address, checksum)
