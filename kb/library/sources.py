"""The records in whatever is given to import: spectrum files, folders, tables and addresses."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.formats.columns import with_columns
from mzlore.kb.formats.download import Download, Progress, download, is_address
from mzlore.kb.formats.library_tables.meanings import TableOptions
from mzlore.kb.formats.library_tables.reader import read_library_tables
from mzlore.kb.formats.library_tables.sheets import read_sheets
from mzlore.kb.formats.spectrum_files import Reading, read_spectra, why_not_spectra


@dataclass(frozen=True, slots=True)
class Sources:
    """`files` has the downloaded ones too."""

    files: Sequence[Path]
    downloads: Sequence[Download]

    def message(self, given: str | None) -> str:
        """The log's text, which always says where a download came from."""
        names = ", ".join(path.name for path in self.files[:3]) + ", ..." * (len(self.files) > 3)
        origins = (f"from {one.address} with SHA-256 {one.sha256}" for one in self.downloads)
        return "; ".join([given or f"Import {names}", *origins])


@contextmanager
def fetched(
    given: Sequence[FilePath], max_mb: float, sha256: str | None, progress: Progress | None
) -> Iterator[Sources]:
    """Each file once, with addresses downloaded for as long as the block lasts."""
    unique = list(dict.fromkeys(str(one) if is_address(one) else Path(one) for one in given))
    addresses = [one for one in unique if isinstance(one, str)]
    if sha256 and len(addresses) != 1:
        raise InputError("--sha256 checks one download; give exactly one address with it")
    if not addresses:
        yield Sources([Path(one) for one in unique], [])
        return
    with TemporaryDirectory(prefix="mzlore-") as scratch:
        downloads = {
            url: download(url, Path(mkdtemp(dir=scratch)), max_mb, sha256, progress) for url in addresses
        }
        files = [downloads[one].path if isinstance(one, str) else one for one in unique]
        yield Sources(files, list(downloads.values()))


def read_library(files: Sequence[Path], options: TableOptions, strict: bool) -> Reading:
    """Spectrum files first, and then tables, which are read together so that spectra find their compounds."""
    spectrum_files = []
    sheets = []
    for path in files:
        if path.is_dir() or (why := why_not_spectra(path)) is None:
            spectrum_files.append(path)
        elif tables := read_sheets(path):
            sheets += tables
        else:
            raise InputError(f"{why}; nor is it a table with names and masses, or with IDs and peaks")
    if not sheets and options != TableOptions(options.rt_unit):
        raise InputError("--mass, --polarity, --adduct and --where are for tables, and no file here is one")
    readings = []
    if spectrum_files or not sheets:
        readings.append(read_spectra(*spectrum_files, rt_unit=options.rt_unit or "min", strict=strict))
    if sheets:
        readings.append(read_library_tables(sheets, options, strict))
    records = pa.concat_tables([reading.records for reading in readings])
    rejected = [problem for reading in readings for problem in reading.rejected]
    return Reading(
        with_columns(records, id=np.arange(1, len(records) + 1)), rejected, readings[0].assumed_rt_unit
    )
