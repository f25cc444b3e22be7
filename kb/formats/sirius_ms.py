"""SIRIUS `.ms` files. Each block of peaks is one spectrum, with its compound's facts."""

from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.keyed_text import pieces
from mzlore.kb.formats.peak_text import add_peaks
from mzlore.kb.formats.record import Entry

_KEYS = {
    "parentmass": "precursor_mz",
    "ionization": "adduct",
    "rt": "rtinseconds",
    "retention": "rtinseconds",
}
_BLOCKS = {"collision": 2, "ms2": 2, "ms2peaks": 2, "ms2merged": 2, "ms1": 1, "ms1peaks": 1, "ms1merged": 1}


def read_sirius_ms(path: Path) -> Iterator[Entry]:
    facts: list[tuple[str, str]] = []
    blocks: list[Entry] = []

    def finish() -> list[Entry]:
        for block in blocks:
            block.fields = facts + block.fields
        return blocks

    for line, peaks, text in pieces(path):
        if peaks:
            blocks = blocks or [Entry(line)]
            add_peaks(blocks[-1], peaks, line, one_per_line=True)
        elif text[:1] in (">", "#") and text[1:].strip():
            key, *rest = text[1:].split(None, 1)
            tag = key.lower()
            value = "".join(rest)
            if text[0] == ">" and tag in _BLOCKS:
                energy = [("collision_energy", value)] if tag == "collision" else []
                blocks.append(Entry(line, [("ms_level", str(_BLOCKS[tag])), *energy]))
                continue
            if text[0] == ">" and tag == "compound":
                yield from finish()
                facts = []
                blocks = []
            facts.append((_KEYS.get(tag, key), value))
    yield from finish()
