"""Write records as MSP, MGF or JSON, so that reading them back gives the same records."""

import gzip
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.field_keys import column_of
from mzlore.kb.formats.keyed_text import one_line
from mzlore.kb.formats.record import SCALAR_COLUMNS, Record

_KEYS = {
    "name": "NAME",
    "precursor_mz": "PRECURSORMZ",
    "adduct": "PRECURSORTYPE",
    "polarity": "IONMODE",
    "charge": "CHARGE",
    "rt_s": "RTINSECONDS",
    "ri": "RETENTIONINDEX",
    "formula": "FORMULA",
    "smiles": "SMILES",
    "inchi": "INCHI",
    "inchikey": "INCHIKEY",
    "ms_level": "MSLEVEL",
    "collision_energy": "COLLISIONENERGY",
    "instrument_type": "INSTRUMENTTYPE",
    "instrument": "INSTRUMENT",
    "accession": "DB#",
    "authors": "AUTHORS",
    "licence": "LICENSE",
    "splash": "SPLASH",
}
_MGF_KEYS = _KEYS | {"precursor_mz": "PEPMASS", "adduct": "ADDUCT", "accession": "SPECTRUMID"}


def _pairs(record: Record, keys: dict[str, str]) -> Iterator[tuple[str, str]]:
    for column, key in keys.items():
        value = getattr(record, column)
        if column == "charge" and value and record.polarity:
            value = f"{abs(value)}{'+' if value > 0 else '-'}"
        if value is not None:
            yield key, one_line(str(value))
    yield from (("Synon", one_line(synonym)) for synonym in record.synonyms)
    yield from ((key, one_line(value)) for key, value in record.fields)


def _peak_lines(record: Record, gap: str) -> list[str]:
    lines = [
        f"{m!r}{gap}{i!r}"
        for m, i in zip(record.peak_mz.tolist(), record.peak_intensity.tolist(), strict=True)
    ]
    if record.peak_comments:
        return [
            f'{line}{gap}"{one_line(comment)}"' if comment else line
            for line, comment in zip(lines, record.peak_comments, strict=True)
        ]
    return lines


def _msp(record: Record) -> str:
    lines = [] if record.name else ["NAME: "]
    lines += [f"{key}: {value}" for key, value in _pairs(record, _KEYS)]
    # For MS-DIAL and NIST, which read minutes. It follows the exact seconds, as matchms keeps the first.
    if record.rt_s is not None:
        lines.append(f"RETENTIONTIME: {record.rt_s / 60:.5f}")
    return "\n".join([*lines, f"Num Peaks: {len(record.peak_mz)}", *_peak_lines(record, "\t"), "\n"])


def _mgf(record: Record) -> str:
    lines = ["BEGIN IONS"]
    if record.name and all(column_of(key)[0] != "title" for key, _ in record.fields):
        lines.append(f"TITLE={one_line(record.name)}")
    lines += [f"{key}={value}" for key, value in _pairs(record, _MGF_KEYS)]
    return "\n".join([*lines, *_peak_lines(record, " "), "END IONS", "\n"])


def _json(record: Record) -> str:
    facts = {c: getattr(record, c) for c in SCALAR_COLUMNS if c in _KEYS and getattr(record, c) is not None}
    columns = [record.peak_mz.tolist(), record.peak_intensity.tolist()]
    peaks = list(zip(*columns, *([record.peak_comments] if record.peak_comments else []), strict=True))
    return json.dumps(
        facts | {"synonyms": record.synonyms, "fields": record.fields, "peaks": peaks}, ensure_ascii=False
    )


_WRITERS: dict[str, Callable[[Record], str]] = {".msp": _msp, ".mgf": _mgf, ".json": _json}


def write_texts(texts: Iterable[str], path: Path, frame: tuple[str, str, str] = ("", "", "")) -> int:
    """Write texts, gzipped after `.gz`. `frame` goes before, between and after them. Returns the count."""
    first, between, last = frame
    count = 0
    with (
        user_file(path) as scratch,
        scratch.open("wb") as file,
        gzip.GzipFile("", "wb", 6, file, mtime=0) if path.suffix.lower() == ".gz" else file as out,
    ):
        out.write(first.encode())
        for count, text in enumerate(texts, 1):
            out.write(((between if count > 1 else "") + text).encode())
        out.write(last.encode())
    return count


def write_spectra(records: Iterable[Record], path: Path, suffix: str | None = None) -> int:
    """Write the format that `suffix` or else the extension names, gzipped after `.gz`. Returns the count."""
    suffix = suffix or (path.with_suffix("") if path.suffix.lower() == ".gz" else path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path.name}: end the name with .msp, .mgf or .json, and .gz if you wish")
    frame = ("[\n", ",\n", "\n]\n") if suffix == ".json" else ("", "", "")
    return write_texts(map(_WRITERS[suffix], records), path, frame)
