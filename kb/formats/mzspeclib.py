"""The text form of HUPO-PSI mzSpecLib."""

import re
from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry

_ATTRIBUTE = re.compile(r"(?:\[(\d+)\])?(?:\w+:\w+\|)?([^=]+)=(?:[A-Za-z]+:\d+\|)?(.*)")
_SECTION = re.compile(r"<\s*(attributeset\s+)?(\w+)(?:=(.*)|\s*)>", re.IGNORECASE)


def read_mzspeclib(path: Path) -> Iterator[Entry]:
    """Attribute sets named `all`, and those that a spectrum claims, fill in what it does not say."""
    sets: dict[str, list[tuple[str, str]]] = {"all": []}
    fields: list[tuple[str, str]] = []
    groups: dict[str, int] = {}
    entry: Entry | None = None

    def finish(spectrum: Entry) -> Entry:
        claimed = [value for key, value in spectrum.fields if key.lower().endswith("attribute set name")]
        for name in dict.fromkeys((*claimed, "all")):
            if name.lower() not in sets:
                continue
            stated_keys = {key for key, _ in spectrum.fields}
            spectrum.fields += [pair for pair in sets[name.lower()] if pair[0] not in stated_keys]
        return spectrum

    for line, peaks, text in pieces(path):
        if peaks and entry:
            add_peaks(entry, peaks, line, one_per_line=True)
        elif section := _SECTION.fullmatch(text):
            groups = {}
            if section[1]:
                fields = sets.setdefault((section[3] or "").strip().lower(), [])
            elif section[2].lower() == "spectrum":
                if entry:
                    yield finish(entry)
                entry = Entry(line)
                fields = entry.fields
            elif section[2].lower() == "cluster":
                fields = []
        elif not text.startswith("#") and (attribute := _ATTRIBUTE.fullmatch(text)):
            group, key, value = attribute.groups()
            if key.strip().lower() == "unit" and group in groups:
                measured, number = fields[groups[group]]
                fields[groups[group]] = measured, f"{number} {value}"
            else:
                if group:
                    groups[group] = len(fields)
                fields.append((key, value))
    if entry:
        yield finish(entry)
