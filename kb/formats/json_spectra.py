"""JSON libraries: MoNA, GNPS, mzmine, matchms and our own; as one list or one object to a line."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from mzlore.kb.errors import InputError
from mzlore.kb.formats.peak_text import MAX_PEAKS, add_peaks
from mzlore.kb.formats.record import Entry
from mzlore.kb.formats.text import decoded, plain_key

MAX_DEPTH = 64
MAX_RECORD_CHARS = 64_000_000
_BETWEEN = re.compile(r"[\s,]*")
_PEAK_KEYS = ("peaks", "peaksjson", "spectrum")


def _too_deep(value: Any, room: int = MAX_DEPTH) -> bool:
    inner = value.values() if isinstance(value, dict) else value
    return room == 0 or any(_too_deep(item, room - 1) for item in inner if isinstance(item, dict | list))


def _objects(path: Path) -> Iterator[tuple[int, Any]]:
    """Top-level values, or a top-level list's items, one at a time with their line numbers."""
    decoder = json.JSONDecoder(strict=False, parse_int=_integer)
    chunks = decoded(path)
    text = ""
    at = 0
    line = 1
    in_list = False
    ended = False
    while True:
        start = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        line = line + text.count("\n", at, start)
        at = start
        if text[at : at + 1] == "[]"[in_list]:
            at += 1
            in_list = not in_list
            continue
        try:
            value, end = decoder.raw_decode(text, at)
            if isinstance(value, dict | list) and _too_deep(value):
                raise RecursionError
        except RecursionError:
            raise InputError(f"{path.name}:{line}: JSON nests deeper than the limit of {MAX_DEPTH}") from None
        except json.JSONDecodeError as error:
            if ended and at == len(text) and not in_list:
                return
            unfinished = error.pos > len(text) - 20 or error.msg.startswith("Unterminated")
            if ended or not unfinished:
                line += text.count("\n", at, error.pos)
                raise InputError(f"{path.name}:{line}: broken or cut-off JSON ({error.msg})") from None
            if len(text) - at > MAX_RECORD_CHARS:
                raise InputError(
                    f"{path.name}:{line}: a record is over {MAX_RECORD_CHARS:,} characters"
                ) from None
            more = [chunk for _, chunk in zip(range(1 + (len(text) - at >> 20)), chunks, strict=False)]
            text = text[at:] + "".join(more)
            at = 0
            ended = not more
            continue
        yield line, value
        line = line + text.count("\n", at, end)
        at = end


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 30 else float(digits)


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)
    return text if text.isascii() else text.encode(errors="replace").decode()  # JSON admits lone surrogates


class _MonaValue(TypedDict):
    name: str
    value: NotRequired[str | float | bool]
    unit: NotRequired[str]


def _named_values(items: list[_MonaValue]) -> list[tuple[str, Any]]:
    return [(item["name"], f"{_text(item.get('value'))} {item.get('unit') or ''}") for item in items]


def _mona_fields(record: dict[str, Any]) -> list[tuple[str, Any]]:
    compound, *others = record.pop("compound") or [{}]
    names = [item["name"] for item in compound.pop("names", []) if "name" in item]
    pairs = [("Synon" if at else "Name", name) for at, name in enumerate(names)]
    pairs += [
        ("accession", record.pop("id", None)),
        ("splash", (record.pop("splash", None) or {}).get("splash")),
    ]
    pairs += _named_values(record.pop("metaData", []) + compound.pop("metaData", []))
    return [*pairs, *compound.items(), ("other compounds", others or None), *record.items()]


def _add_peaks(entry: Entry, peaks: Any) -> None:
    if isinstance(peaks, str) and not peaks.lstrip().startswith("["):
        add_peaks(entry, peaks + "\n", entry.line)
        return
    peaks = json.loads(peaks) if isinstance(peaks, str) else peaks
    if len(peaks) > MAX_PEAKS:
        entry.problem = entry.line, f"over the limit of {MAX_PEAKS:,} peaks in a spectrum"
        return
    for at, (mz, intensity, *comment) in enumerate(peaks):
        entry.values += (float(mz), float(intensity))
        if comment and (text := _text(comment[0]).strip()):
            entry.comments[at] = text


def _entry(line: int, record: Any) -> Entry:
    entry = Entry(line)
    keys = {plain_key(key): key for key in record} if isinstance(record, dict) else {}
    peaks_key = next((keys[key] for key in _PEAK_KEYS if key in keys), None)
    if peaks_key is None:
        return Entry(line, problem=(line, "not a spectrum: it has no peaks, peaks_json or spectrum"))
    try:
        _add_peaks(entry, record.pop(peaks_key))
        pairs = _mona_fields(record) if isinstance(record.get("compound"), list) else record.items()
        for key, value in pairs:
            if key == "fields" and isinstance(value, list):
                entry.fields += [(_text(inner), _text(text)) for inner, text in value]
            elif key == "synonyms" and isinstance(value, list):
                entry.fields += [(key, _text(text)) for text in value]
            elif value not in ([], {}):
                entry.fields.append((_text(key), _text(value)))
    except (TypeError, ValueError, KeyError, AttributeError, RecursionError) as error:
        entry.problem = line, f"its peaks or fields are not laid out as expected ({error})"
    return entry


def read_json(path: Path) -> Iterator[Entry]:
    for line, value in _objects(path):
        wrapped = value.get("spectra") if isinstance(value, dict) else None
        for record in wrapped if isinstance(wrapped, list) else [value]:
            yield _entry(line, record)
