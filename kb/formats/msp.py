"""NIST MSP and AMDIS MSL, in their many dialects."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry
from mzlore.kb.formats.text import plain_key

_OTHER, _NAME, _COUNT = range(3)
_MGF_KEY = re.compile(r"[A-Za-z][\w/#]*(?: [\w/]+)? ?=")


@lru_cache(maxsize=4096)
def _role(key: str) -> int:
    return {"name": _NAME, "numpeaks": _COUNT, "numberofpeaks": _COUNT}.get(plain_key(key), _OTHER)


def read_msp(path: Path) -> Iterator[Entry]:
    """A record ends at the first key after its peaks, or at a second name. Counts are not trusted."""
    entry: Entry | None = None
    named = closed = after_blank = False
    for line, peaks, text in pieces(path):
        if peaks:
            entry = entry or Entry(line)
            add_peaks(entry, peaks, line)
            closed = True
            after_blank = False
            continue
        if not text:
            after_blank = True
            continue
        if text.startswith(("#", "//")):
            continue
        key, colon, value = text.partition(":")
        if "=" in key and _MGF_KEY.match(text):
            key, colon, value = text.partition("=")
        if not colon:
            if entry and closed and not after_blank:
                add_peaks(entry, text + "\n", line)  # reports it as a bad peak
            elif entry and not closed:
                entry.fields.append(("Comment", text))
            continue
        role = _role(key)
        counted = entry is not None and closed and not (entry.values or entry.problem or after_blank)
        if entry and ((closed and not (counted and named and role == _OTHER)) or (role == _NAME and named)):
            yield entry
            entry = None
        if entry is None:
            entry = Entry(line)
            named = False
            closed = False
        entry.fields.append((key, value))
        named = named or role == _NAME
        closed = closed or role == _COUNT
        after_blank = False
    if entry:
        yield entry
