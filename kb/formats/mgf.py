"""Mascot generic format, as GNPS, mzmine, SIRIUS and instrument software write it."""

from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.field_keys import column_of
from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry


def _key_and_value(text: str, in_block: bool) -> tuple[str, str] | None:
    """`KEY=value`, or within a block MSP's `Key: value`."""
    key, equals, value = text.partition("=")
    if in_block and ":" in key and text[0].isalpha():
        msp_key, _, msp_value = text.partition(":")
        if not equals or column_of(msp_key)[0]:
            return msp_key, msp_value
    return (key, value) if equals else None


def _stated(block: Entry) -> set[str]:
    """The columns, or else the keys, that a block fills. A third word in PEPMASS is its charge."""
    stated = {column_of(key)[0] or key.strip().upper() for key, _ in block.fields}
    if any(column_of(key)[0] == "pepmass" and len(value.split()) > 2 for key, value in block.fields):
        stated.add("charge")
    return stated


def read_mgf(path: Path) -> Iterator[Entry]:
    """Keys outside a block are defaults for the blocks that follow."""
    defaults: dict[str, tuple[str, str]] = {}
    entry: Entry | None = None

    def finish(block: Entry, problem: str | None = None) -> Entry:
        stated = _stated(block) if defaults else ()
        block.fields += [pair for key, pair in defaults.items() if (column_of(key)[0] or key) not in stated]
        if problem and not block.problem:
            block.problem = block.line, problem
        return block

    for line, peaks, text in pieces(path):
        if peaks:
            entry = entry or Entry(line, problem=(line, "peaks with no BEGIN IONS before them"))
            add_peaks(entry, peaks, line, one_per_line=True)
        elif not text or text[0] in "#;!/":
            continue
        elif pair := _key_and_value(text, in_block=entry is not None):
            key, value = pair
            if entry:
                entry.fields.append((key, value))
            else:
                defaults[key.strip().upper()] = key, value
        elif (words := text.upper().split()) == ["BEGIN", "IONS"]:
            if entry:
                yield finish(entry, "no END IONS before the next BEGIN IONS")
            entry = Entry(line)
        elif entry and words == ["END", "IONS"]:
            yield finish(entry)
            entry = None
        elif entry:
            add_peaks(entry, text + "\n", line, one_per_line=True)
    if entry:
        yield finish(entry, "the file ends before END IONS, so it may be cut off")
