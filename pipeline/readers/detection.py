"""Choose a reader by a file's content."""

from os import PathLike
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import open_bytes
from mzlore.pipeline.readers.run import Run


def read_run(path: str | PathLike[str]) -> Run:
    """Read mzML, mzXML or ANDI netCDF, gzipped or not, or an Agilent `.D` folder. Profile spectra are centroided."""
    path = Path(path)
    if path.is_dir():
        from mzlore.pipeline.readers.agilent import read_agilent

        return read_agilent(path)
    with open_bytes(path) as stream:
        head = stream.read(8192)
    if head.startswith(b"CDF"):
        from mzlore.pipeline.readers.andi import read_andi

        return read_andi(path)
    text = head.replace(b"\0", b"")
    if (
        b"mzML" in text
        and b"<mzXML" not in text
        and text.lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t").startswith(b"<")
    ):
        from mzlore.pipeline.readers.mzml import read_mzml

        return read_mzml(path)
    if b"<mzXML" in text or b"<msRun" in text:
        from mzlore.pipeline.readers.mzxml import read_mzxml

        return read_mzxml(path)
    if head.startswith(b"\x89HDF"):
        raise InputError(
            f"{path.name}: HDF5 (netCDF-4, mz5 or mzMLb) is not read; convert it to mzML or classic netCDF"
        )
    what = "not mzML, mzXML or ANDI netCDF; convert vendor files with msconvert" if head else "is empty"
    raise InputError(f"{path.name}: {what}")
