"""Cut text into runs of peak lines and single other lines, quickly enough for large libraries."""

import re
from collections.abc import Iterator
from pathlib import Path

from mzlore.kb.formats.text import whole_lines

NEWLINE_SIGN = "\u2424"  # stands for a line break in formats that have one value to a line

# A peak line starts with a number; a key such as "2D structure: ..." only starts with a digit.
_PIECE = re.compile(
    r"((?:[ \t\u00a0(\[{]*+[+-]?[.,]?\d(?!\d*+\]?(?![eE][+-]?\d)[A-Za-z][^\n:=]*+[:=])[^\n]*+\n)++)|(\s*\n)|([^\n]*+)\n"
)


def pieces(path: Path) -> Iterator[tuple[int, str, str]]:
    """(line number, peak lines, other line). Both texts are empty for a run of blank lines."""
    line = 1
    for text in whole_lines(path):
        for peaks, blank, other in _PIECE.findall(text):
            yield line, peaks, other.strip()
            line += 1 if other else (peaks or blank).count("\n")


def one_line(text: str) -> str:
    return re.sub(r"\r\n?|\n", NEWLINE_SIGN, text) if "\n" in text or "\r" in text else text
