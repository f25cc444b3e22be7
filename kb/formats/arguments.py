"""What callers may give where files or query spectra are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.record import Record, records_table
from mzlore.kb.spectra import Spectrum

FilePath = str | PathLike[str]
Queries: TypeAlias = FilePath | Sequence[Spectrum] | pa.Table


def as_paths(paths: FilePath | Sequence[FilePath]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]


def as_records(queries: Queries, rt_unit: str = "min") -> pa.Table:
    """A file's spectra, or spectra in memory, as records whose `id` is their 1-based place."""
    from mzlore.kb.formats.spectrum_files import read_spectra

    if isinstance(queries, str | PathLike):
        return read_spectra(queries, rt_unit=rt_unit).records
    if isinstance(queries, pa.Table):
        return queries
    return records_table(
        [
            Record(
                at,
                precursor_mz=s.precursor_mz,
                polarity=POLARITY_NAMES.get(s.polarity),
                peak_mz=s.mz,
                peak_intensity=s.intensity,
            )
            for at, s in enumerate(queries, 1)
        ]
    )


@dataclass(frozen=True, slots=True)
class Source:
    """`id` is the place in a file, or the record, feature or bin. `bins` is None where there are none."""

    records: pa.Table
    named: list[bool]
    bins: list[int | None] | None = None
