"""A library version as a file, or a folder of them, in the format that is asked for."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.atomic import move, require_usable_name
from mzlore.kb.formats.harmonise import complete
from mzlore.kb.formats.library_writers import mzspeclib
from mzlore.kb.formats.library_writers.massbank import MassBankWriter
from mzlore.kb.formats.library_writers.nist import amdis_msl, nist_msp
from mzlore.kb.formats.record import Record
from mzlore.kb.formats.spectrum_writer import write_spectra, write_texts
from mzlore.kb.library.editing import field_value, set_field
from mzlore.kb.storage.versions import Version

FORMATS = ("msp", "mgf", "json", "nist", "amdis", "mzspeclib", "massbank")
_ENDINGS = {
    ".msp": "msp",
    ".mgf": "mgf",
    ".json": "json",
    ".msl": "amdis",
    ".mzspeclib.txt": "mzspeclib",
    ".mzspeclib": "mzspeclib",
    ".mzlib.txt": "mzspeclib",
}


def _format_of(path: Path, asked: str | None) -> str:
    if asked and asked.lower() not in FORMATS:
        raise InputError(f'no format "{asked}"; choose from {", ".join(FORMATS)}')
    name = path.name.lower().removesuffix(".gz")
    if chosen := asked or next((style for end, style in _ENDINGS.items() if name.endswith(end)), None):
        return chosen.lower()
    raise InputError(
        f"{path.name}: end the name with .msp, .mgf or .json, .msl or .mzSpecLib.txt, and .gz if you wish; "
        "or give --format"
    )


def _filled(records: Iterable[Record], defaults: Mapping[str, str]) -> Iterator[Record]:
    for record in records:
        for key, value in defaults.items():
            if not field_value(record, key):
                set_field(record, key, value)
                complete(record)
        yield record


def _with_spectra(records: Iterable[Record]) -> Iterator[Record]:
    """For formats in which a record is a spectrum."""
    left_out = 0
    kept = 0
    for record in records:
        if record.peak_intensity.any():
            kept += 1
            yield record
        else:
            left_out += 1
    if not kept:
        raise InputError("no record has a spectrum, which this format needs; export .msp or .json instead")
    if left_out:
        log.warning(f"{left_out:,} records have no spectrum, which this format needs; they are left out")


def _write_folder(texts: Iterable[tuple[str, str]], folder: Path) -> int:
    """A file for each text. The folder appears whole or not at all, and nothing of the user's is replaced."""
    require_usable_name(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is there already; name a new or empty folder")
    try:
        with TemporaryDirectory(dir=folder.absolute().parent, prefix=".") as scratch:
            filling = Path(scratch, "records")
            filling.mkdir()
            sizes = [(filling / f"{name}.txt").write_bytes(text.encode()) for name, text in texts]
            if folder.exists():
                folder.rmdir()
            move(filling, folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
    return len(sizes)


def _write_massbank(records: Iterable[Record], version: Version, path: Path) -> int:
    writer = MassBankWriter(version.name)
    named = ((writer.accession(record), record) for record in records)
    texts = ((accession, writer.text(record, accession)) for accession, record in named)
    in_one_file = path.suffix.lower() in (".txt", ".gz")
    count = write_texts((text for _, text in texts), path) if in_one_file else _write_folder(texts, path)
    if writer.lacking:
        listed = ", ".join(f"{column} ({number:,})" for column, number in writer.lacking.most_common())
        log.warning(f"MassBank refuses records without a valid {listed}; fill gaps with --set FIELD=VALUE")
    return count


def export(
    records: Iterable[Record], version: Version, path: Path, asked: str | None, defaults: Mapping[str, str]
) -> int:
    """Returns the number of records written. `defaults` fill the fields that a record lacks."""
    style = _format_of(path, asked)
    records = _filled(records, defaults)
    if style == "massbank":
        return _write_massbank(_with_spectra(records), version, path)
    if style in ("nist", "amdis"):
        return write_texts(map(nist_msp if style == "nist" else amdis_msl, _with_spectra(records)), path)
    if style == "mzspeclib":
        header = mzspeclib.header(version.name, version.number)
        return write_texts(chain([header], map(mzspeclib.spectrum, records)), path) - 1
    return write_spectra(records, path, f".{style}")
