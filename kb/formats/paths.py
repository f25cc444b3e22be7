"""What Windows asks of paths. A store may be used from several systems, so some of it holds everywhere."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import PurePath, PurePosixPath, PureWindowsPath

ON_WINDOWS = os.name == "nt"
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')


def recorded_path(text: str) -> PurePath:
    """A path that was stored on this or another system."""
    is_windows = PureWindowsPath(text).drive and not text.startswith("/")
    return PureWindowsPath(text) if is_windows else PurePosixPath(text)


def windows_objection(name: str) -> str | None:
    """Why Windows cannot have a file of this name. It would take what follows a colon for a hidden stream."""
    if forbidden := _FORBIDDEN.search(name):
        return f"Windows allows no {forbidden[0]!r} in a name"
    if device := _DEVICE.fullmatch(name):
        return f"Windows keeps the name {device[1].upper()} for a device"
    return "Windows drops a dot or a space at the end of a name" if name.endswith((".", " ")) else None


def sqlite_uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so a network share's goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def with_wildcards_expanded(arguments: Iterable[str]) -> list[str]:
    """What a Unix shell does for `runs/*.mzML`. A word with no folder and no extension may be a query, and stays."""
    expanded = []
    for word in arguments:
        is_pattern = re.search(r"[*?]", word) and re.search(r"[/\\]|\.\w+$", word)
        matches = sorted(glob.glob(word.replace("[", "[[]"))) if is_pattern else []
        expanded += matches or [word]
    return expanded
