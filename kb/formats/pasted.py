"""A spectrum that was pasted: a list of peaks, or a whole record in any format that is read from files."""

import re
import tempfile
from pathlib import Path

from mzlore.kb.errors import log
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.record import Record, records_of
from mzlore.kb.formats.spectrum_files import read_spectra

_RECORD = re.compile(
    r"^\s*(?:BEGIN IONS|[{>]|\[\s*\{|[a-z][\w$ /.-]{1,40}\s*[:=])", re.IGNORECASE | re.MULTILINE
)
_PEAKS = re.compile(r"[\d\s.,;:()eE+-]+")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def _is_record(text: str) -> bool:
    return bool(_RECORD.search(text)) and ("\n" in text.strip() or text.lstrip().startswith(("{", "[")))


def is_spectrum(text: str) -> bool:
    """Whether a text is a record or two peaks or more, and so no name or number."""
    several_pairs = _PEAKS.fullmatch(text) and len(_NUMBER.findall(text)) >= 4 and len(text.split()) > 1
    return _is_record(text) or bool(several_pairs)


def read_pasted(text: str) -> Record:
    """Of several records, the first."""
    if not _is_record(text):
        peaks = parse_peaks(text)
        return Record(1, peak_mz=peaks.mz, peak_intensity=peaks.intensity)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "the pasted text").write_bytes(text.encode(errors="replace"))
        records = read_spectra(file).records
    if len(records) > 1:
        log.warning(
            f"only the first of the {len(records):,} records is searched; `mzlore search` takes a file"
        )
    return next(records_of(records))
