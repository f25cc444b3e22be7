"""Read any spectrum file or folder, whatever its extension says."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.field_values import SECONDS_IN
from mzlore.kb.formats.harmonise import harmonise
from mzlore.kb.formats.json_spectra import read_json
from mzlore.kb.formats.massbank import read_massbank
from mzlore.kb.formats.mgf import read_mgf
from mzlore.kb.formats.msp import read_msp
from mzlore.kb.formats.mzspeclib import read_mzspeclib
from mzlore.kb.formats.record import Entry, Record, records_table
from mzlore.kb.formats.sirius_ms import read_sirius_ms
from mzlore.kb.formats.text import decoded

BATCH_RECORDS = 10_000
WARNINGS_SHOWN = 10
LONGEST_RUN_S = 4 * 3600
Reader = Callable[[Path], Iterator[Entry]]
_SIGNS: tuple[tuple[str, Reader], ...] = (
    (r'\A\s*(?:\[[\s\[]*(?:[{\]]|\Z)|\{\s*["}])', read_json),
    (r"^[ \t]*BEGIN[ \t]+IONS[ \t]*$", read_mgf),
    (r"^[ \t]*<mzSpecLib", read_mzspeclib),
    (
        r"\A(?>(?s:.*?)^[ \t]*(?:CH\$NAME|PK\$PEAK|RECORD_TITLE)[ \t]*:)(?s:.*)^[ \t]*(?:PK\$NUM_PEAK|PK\$PEAK|CH\$NAME)",
        read_massbank,
    ),
    (r"^[ \t]*>(?:compound|parentmass|ms[12]|collision)", read_sirius_ms),
    (r"^[ \t]*(?:(?:compound.?)?name|num.?peaks|precursor.?m.?z)[ \t]*:", read_msp),
)


class _NotSpectraError(InputError):
    """A file is in none of the formats; in a folder it is passed over."""


def _reader(path: Path) -> Reader:
    try:
        head = next(decoded(path, quietly=True))[:200_000]
    except InputError as error:
        raise (_NotSpectraError(error) if "binary" in str(error) else error) from None
    for sign, reader in _SIGNS:
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            return reader
    if not head.strip():
        raise _NotSpectraError(f"{path.name}: is empty")
    start = head.strip().split("\n")[0][:40]
    raise _NotSpectraError(
        f'{path.name}: not MSP, MSL, MGF, JSON, MassBank, SIRIUS .ms or mzSpecLib text; it starts with "{start}"'
    )


def why_not_spectra(path: Path) -> str | None:
    """None for a file in one of the formats."""
    try:
        _reader(path)
    except _NotSpectraError as error:
        return str(error)
    return None


@dataclass(slots=True)
class Reading:
    """Records whose `id` is their 1-based place in the input, and why any others were skipped."""

    records: pa.Table
    rejected: list[str] = field(default_factory=list)
    assumed_rt_unit: str | None = None  # for times that name none


def _files(paths: Iterable[str | PathLike[str]]) -> Iterator[tuple[Path, Reader]]:
    for path in map(Path, paths):
        if not path.is_dir():
            yield path, _reader(path)
            continue
        inside = [
            p
            for p in sorted(path.rglob("*"))
            if p.is_file() and "/." not in f"/{p.relative_to(path).as_posix()}"
        ]
        readable = 0
        for file in inside:
            try:
                yield file, _reader(file)
                readable += 1
            except _NotSpectraError as error:
                log.warning(f"{error}; passed over")
        if not readable:
            raise InputError(f"{path}: holds no spectrum file")


def read_spectra(*paths: str | PathLike[str], rt_unit: str = "min", strict: bool = False) -> Reading:
    """Read files and folders. `rt_unit` is for retention times that name no unit.

    A bad record is reported and skipped; with `strict` it is an error.
    """
    if rt_unit not in SECONDS_IN:
        raise InputError(f'"{rt_unit}" is not a time unit; use {", ".join(SECONDS_IN)}')
    tables = []
    rejected = []
    warnings = 0
    position = 0
    batch: list[Record] = []
    for path, reader in _files(paths):
        name = path.name
        kept = 0
        problems = []
        for entry in reader(path):
            position += 1
            try:
                if entry.problem:
                    raise InputError(entry.problem[1])
                record, warning = harmonise(entry, SECONDS_IN[rt_unit])
            except InputError as error:
                problems.append(f"{name}:{entry.problem[0] if entry.problem else entry.line}: {error}")
                if strict:
                    raise InputError(problems[-1]) from None
                continue
            if warning and (warnings := warnings + 1) <= WARNINGS_SHOWN:
                log.warning(f"{name}:{entry.line}: {record.name or 'a record'} {warning}")
            record.id = position
            record.source = name
            kept += 1
            batch.append(record)
            if len(batch) == BATCH_RECORDS:
                tables.append(records_table(batch))
                batch = []
        if not kept and len(paths) == 1 and path == Path(paths[0]):
            raise InputError(
                f"{problems[0]}; no record could be read" if problems else f"{name}: holds no spectra"
            )
        rejected += problems or ([] if kept else [f"{name}: holds no spectra"])
    if warnings > WARNINGS_SHOWN:
        log.warning(f"{warnings - WARNINGS_SHOWN} more records have no peaks or a wrong peak count")
    for problem in rejected:
        log.warning(f"{problem}; record skipped")
    records = pa.concat_tables([*tables, records_table(batch)])
    if not len(records):
        raise InputError("no record could be read from these files")
    if rt_unit == "min" and (late := int((floats(records, "rt_s") > LONGEST_RUN_S).sum())):
        log.warning(
            f"{late:,} retention times are over {LONGEST_RUN_S // 3600} hours; if they are seconds, say --rt-unit s"
        )
    return Reading(records, rejected, rt_unit)
