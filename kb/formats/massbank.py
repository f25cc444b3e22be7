"""MassBank records."""

from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry
from mzlore.kb.formats.text import numbered_lines


def read_massbank(path: Path) -> Iterator[Entry]:
    entry: Entry | None = None
    tag = ""
    for line, text in numbered_lines(path):
        if not text.strip():
            continue
        if text.strip() == "//":
            if entry:
                yield entry
            entry = None
            continue
        entry = entry or Entry(line)
        key, colon, value = text.partition(":")
        if tag == "PK$PEAK" and not colon:
            if text.strip() != "N/A":
                add_peaks(entry, " ".join(text.split()[:2]) + "\n", line)
        elif entry.fields and text[0].isspace() and not (colon and "$" in key):
            entry.fields[-1] = entry.fields[-1][0], f"{entry.fields[-1][1].strip()}\n{text.strip()}"
        elif (tag := key.strip().upper()) != "PK$PEAK":
            entry.fields.append((tag, value))
    if entry:
        entry.problem = entry.problem or (entry.line, "the record does not end with //, so it may be cut off")
        yield entry
