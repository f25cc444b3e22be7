"""Choose a reader by a file's content."""

from os import PathLike
from pathlib import Path
from typing import Literal

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import open_bytes
from mzlore.pipeline.readers.agilent import read_agilent
from mzlore.pipeline.readers.andi import read_andi
from mzlore.pipeline.readers.builder import NoSpectraError
from mzlore.pipeline.readers.mzml import read_mzml
from mzlore.pipeline.readers.mzxml import read_mzxml
from mzlore.pipeline.readers.run import Run
from mzlore.pipeline.readers.thermo import SIGNATURE, read_thermo
from mzlore.pipeline.readers.with_pymzml import read_with_pymzml

Format = Literal["mzml", "mzxml", "andi", "agilent", "thermo"]
_OTHER_FORMATS = {"mzxml": read_mzxml, "andi": read_andi, "agilent": read_agilent, "thermo": read_thermo}


def format_of(path: Path) -> Format:
    if path.is_dir():
        return "agilent"
    with open_bytes(path) as stream:
        head = stream.read(8192)
    text = head.replace(b"\0", b"")
    if head.startswith(b"CDF"):
        return "andi"
    if head.startswith(SIGNATURE):
        return "thermo"
    is_xml = text.lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t").startswith(b"<")
    if is_xml and b"mzML" in text and b"<mzXML" not in text:
        return "mzml"
    if b"<mzXML" in text or b"<msRun" in text:
        return "mzxml"
    if head.startswith(b"\x89HDF"):
        raise InputError(
            f"{path.name}: HDF5 (netCDF-4, mz5 or mzMLb) is not read; convert it to mzML or classic netCDF"
        )
    what = "not mzML, mzXML, ANDI netCDF or Thermo raw; convert other vendor files with msconvert"
    raise InputError(f"{path.name}: {what if head else 'is empty'}")


def _read_mzml_either_way(path: Path) -> Run:
    """If pymzml refuses the file too, as it does one that is cut off, the first reason stands."""
    try:
        return read_mzml(path)
    except NoSpectraError:
        raise
    except InputError as error:
        reason = str(error)  # not the error itself, which would keep the half-read run in memory
    try:
        run = read_with_pymzml(path)
    except InputError:
        raise InputError(reason) from None
    run.notes.append(
        f"read with pymzml, as mzlore's reader refused it: {reason.removeprefix(f'{path.name}: ')}"
    )
    return run


def read_run(path: str | PathLike[str], reader: str = "auto") -> Run:
    """Read mzML, mzXML or ANDI netCDF, gzipped or not, Thermo `.raw`, or an Agilent `.D` folder.

    Profile spectra are centroided, and mobility scans summed. `reader` chooses how mzML is read:
    by `mzlore`, by `pymzml`, or with `auto` by the second where the first refuses the file.
    """
    path = Path(path)
    if (kind := format_of(path)) != "mzml":
        return _OTHER_FORMATS[kind](path)
    return {"auto": _read_mzml_either_way, "mzlore": read_mzml, "pymzml": read_with_pymzml}[reader](path)
