"""Mascot generic format, as GNPS, mzmine, SIRIUS and instrument software write it."""

from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry


def read_mgf(path: Path) -> Iterator[Entry]:
    """Keys outside a block are defaults for the blocks that follow."""
    defaults: dict[str, tuple[str, str]] = {}
    entry: Entry | None = None

    def finish(block: Entry, problem: str | None = None) -> Entry:
        stated_keys = {key.strip().upper() for key, _ in block.fields} if defaults else ()
        block.fields += [pair for key, pair in defaults.items() if key not in stated_keys]
        if problem and not block.problem:
            block.problem = block.line, problem
        return block

    for line, peaks, text in pieces(path):
        if peaks:
            entry = entry or Entry(line, problem=(line, "peaks with no BEGIN IONS before them"))
            add_peaks(entry, peaks, line, one_per_line=True)
        elif not text or text[0] in "#;!/":
            continue
        elif "=" in text:
            key, _, value = text.partition("=")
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
