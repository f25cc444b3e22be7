"""The text form of HUPO-PSI mzSpecLib."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry

_ATTRIBUTE = re.compile(r"(?:\[(\d+)\])?(?:\w+:\w+\|)?([^=]+)=(?:[A-Za-z]+:\d+\|)?(.*)")
_SECTION = re.compile(r"<\s*(attributeset\s+)?(\w+)(?:=(.*)|\s*)>", re.IGNORECASE)
PEAK_COMMENTS = "peak comments"  # an attribute with a JSON list, which has a text for each peak


def _add_attribute(fields: list[tuple[str, str]], groups: dict[str, int], attribute: re.Match[str]) -> None:
    """A unit joins the number of its group, and an "other attribute" takes the name that its group gives."""
    group, key, value = attribute.groups()
    role = key.strip().lower() if group in groups else None
    if role == "unit":
        measured, number = fields[groups[group]]
        fields[groups[group]] = measured, f"{number} {value}"
    elif role == "other attribute value":
        fields[groups[group]] = fields[groups[group]][1], attribute.string.partition("=")[2]
    elif role == "other attribute name":
        fields[groups[group]] = value, fields[groups[group]][1]
    else:
        if group:
            groups[group] = len(fields)
        fields.append((key, value))


def _take_own_wording(spectrum: Entry) -> None:
    """Of two collision energies, the second is the library's own text for the first. Peaks get their comments."""
    energies = [pair for pair in spectrum.fields if pair[0] == "collision energy"]
    if len(energies) == 2 and energies[1][1].startswith(energies[0][1].removesuffix(" electronvolt")):
        spectrum.fields.remove(energies[0])
    for pair in [pair for pair in spectrum.fields if pair[0] == PEAK_COMMENTS]:
        try:
            comments = json.loads(pair[1])
        except (ValueError, RecursionError):
            continue
        if isinstance(comments, list) and 2 * len(comments) == len(spectrum.values):
            texts = (str(text).encode(errors="replace").decode() for text in comments)
            spectrum.comments = {at: text for at, text in enumerate(texts) if text}
            spectrum.fields.remove(pair)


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
        _take_own_wording(spectrum)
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
            _add_attribute(fields, groups, attribute)
    if entry:
        yield finish(entry)
