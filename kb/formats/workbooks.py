"""The cells of a spreadsheet."""

import datetime
import io
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import MAX_PACKING_RATIO, UNCHECKED_BYTES


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


def read_workbook(path: Path, content: bytes) -> list[list[list[str]]]:
    import zipfile

    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
            if unpacked > max(UNCHECKED_BYTES, MAX_PACKING_RATIO * len(content)):
                raise InputError(
                    f"{path.name}: unpacks to over {MAX_PACKING_RATIO} times its size, the limit"
                )
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name}: not a readable spreadsheet ({error})") from None
    return [[[_cell(value) for value in row] for row in sheet] for sheet in sheets]
