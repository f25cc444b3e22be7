"""Peak lists as text: `40 147; 41 57`, `70:10 76:35`, `(55 102)` or one to a line with a comment."""

import re

from mzlore.kb.errors import InputError
from mzlore.kb.formats.record import Entry
from mzlore.kb.formats.text import number_or_none
from mzlore.kb.spectra import Spectrum

MAX_PEAKS = 250_000
_PLAIN_BLOCK = re.compile(r"(?:[ \t]*+[\d.]++[ \t]++[\d.eE+-]++[ \t]*+\n)++")
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_PAIR = re.compile(rf"[\s;,(\[{{]*+({_NUMBER})(?:\s*[:,;]\s*|\s+)({_NUMBER})(?=$|[\s;,)\]}}\"])[)\]}}]?")
_QUOTED = re.compile(r'\s*"(.*?)"(?=\s*(?:$|;))')
_COMMA_PAIR = re.compile(r"(?<![\d.,])(\d+(?:\.\d*)?),(\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)(?![\d.])")


def _read_line(entry: Entry, line: str, one_per_line: bool) -> str | None:
    """Add a line's peaks to the entry, or say what is wrong with it."""
    if ("." in line and "," in line.split('"')[0]) or not _PAIR.match(line):
        numbers, quote, rest = line.partition('"')
        line = _COMMA_PAIR.sub(r"\1 \2", numbers) + quote + rest
    at = 0
    first = len(entry.values)
    while pair := _PAIR.match(line, at):
        entry.values += (float(pair[1].replace(",", ".")), float(pair[2].replace(",", ".")))
        at = pair.end()
        if quoted := _QUOTED.match(line, at):
            at = quoted.end()
            if quoted[1].strip():
                entry.comments[len(entry.values) // 2 - 1] = quoted[1].strip()
        if one_per_line or len(entry.values) > 2 * MAX_PEAKS:
            break
    rest = line[at:].strip(" \t\u00a0;,)]}")
    peaks_read = (len(entry.values) - first) // 2
    if rest and (not peaks_read or (rest[0] in "0123456789(" and ";" in line[: at + 1])):
        words = re.split(r"[\s:;]+", rest.lstrip("([{ "))
        if number_or_none(words[0]) is None:
            return f'"{words[0][:40]}" is not an m/z'
        return (
            f'"{words[1][:40]}" is not an intensity' if len(words) > 1 else f"m/z {words[0]} has no intensity"
        )
    if rest:
        entry.comments[len(entry.values) // 2 - 1] = rest
    return None


def add_peaks(entry: Entry, block: str, line: int, one_per_line: bool = False) -> None:
    """Add the peaks in whole lines of text, the first of which has the number `line`."""
    if _PLAIN_BLOCK.fullmatch(block):
        try:
            entry.values += list(map(float, block.split()))
            block = ""
        except ValueError:
            pass  # the slow path names the line
    for number, text in enumerate(block.split("\n"), line):
        if entry.problem or len(entry.values) > 2 * MAX_PEAKS:
            break
        if text.strip() and (problem := _read_line(entry, text, one_per_line)):
            entry.problem = number, problem
    if len(entry.values) > 2 * MAX_PEAKS:
        entry.problem = (entry.line, f"over the limit of {MAX_PEAKS:,} peaks in a spectrum")
        entry.values = []


def parse_peaks(text: str) -> Spectrum:
    """A spectrum from a pasted peak list or a table's cell."""
    entry = Entry(1)
    add_peaks(entry, text.replace("\r", "\n") + "\n", 1)
    if entry.problem:
        raise InputError(entry.problem[1])
    return Spectrum(entry.values[::2], entry.values[1::2])
