"""Whether the catalogue is the one that the data files were written under.

`data/last-change` names the newest change that was committed. A catalogue without that change was emptied, replaced or
set back, so the files that it does not name may be somebody's only copy. Before anything is written to such a
catalogue, those files are listed in `data/unclaimed`, where `store gc` and `store check` find them.
"""

import time
from contextlib import suppress
from datetime import datetime

from sqlalchemy import Connection, func, select

from mzlore.kb.errors import StoreError, log
from mzlore.kb.formats.atomic import replacing
from mzlore.kb.storage.files import LAST_CHANGE, NO_CHANGE, DataFiles
from mzlore.kb.storage.models import DATA_FILE_COLUMNS, events
from mzlore.kb.storage.provenance import digest

UNCLAIMED = "unclaimed"
LEAD_S = 3600  # a store's first files are written at most this long before its first change


def named_files(db: Connection) -> set[str]:
    return {name for column in DATA_FILE_COLUMNS for name in db.execute(select(column)).scalars() if name}


def _mark_of(db: Connection, event_id: int | None) -> str:
    query = select(events.c.created, events.c.action, events.c.subject).where(events.c.id == event_id)
    event = db.execute(query).first()
    return f"{event_id} {digest(*event)}" if event else NO_CHANGE


def newest_mark(db: Connection) -> str:
    return _mark_of(db, db.execute(select(func.max(events.c.id))).scalar())


def _read(files: DataFiles, name: str) -> str:
    try:
        return (files.folder / name).read_text("ascii", "replace").strip()
    except FileNotFoundError:
        return ""


def stored_mark(files: DataFiles) -> str:
    """Read it before the transaction that it is held against begins, or under the writer's lock."""
    with suppress(OSError):
        return _read(files, LAST_CHANGE)
    return ""


def save_mark(files: DataFiles, mark: str) -> None:
    """After the commit. A mark that lags behind does no harm, so neither does a failure."""
    with suppress(OSError), replacing(files.folder / LAST_CHANGE) as scratch:
        scratch.write_text(mark + "\n", "ascii")


def _strays(db: Connection, files: DataFiles, mark: str) -> set[str]:
    """Files that may have been written under another catalogue."""
    number = mark.partition(" ")[0]
    if number.isdecimal() and len(number) < 10:
        if _mark_of(db, int(number)) == mark:
            return set()
        return files.names() - named_files(db)
    # Stores from before there were marks: a catalogue cannot have written what is older than itself.
    born = db.execute(select(func.min(events.c.created))).scalar()
    before = datetime.fromisoformat(born).timestamp() - LEAD_S if born else time.time() + LEAD_S
    return files.names(before) - named_files(db)


def unclaimed_files(db: Connection, files: DataFiles, mark: str) -> set[str]:
    listed = set(_read(files, UNCLAIMED).split())
    return _strays(db, files, mark) | ((listed & files.names()) - named_files(db) if listed else set())


def advice(files: DataFiles, count: int) -> str:
    return (
        f"{count:,} data files in {files.folder} are unknown to the catalogue, which seems to have been lost, emptied "
        "or set back. Restore it: put the right catalog.sqlite or catalog.url back, or move the present one aside and "
        "run `store restore BACKUP`. `store gc --abandon` gives the files up for good"
    )


def hold_strays(db: Connection, files: DataFiles, mark: str) -> None:
    """Under the writer's lock, before a change that would make the catalogue look like the right one."""
    if not (strays := _strays(db, files, mark)):
        return
    try:
        with replacing(files.folder / UNCLAIMED) as scratch:
            scratch.write_text(
                "\n".join(sorted(strays | set(_read(files, UNCLAIMED).split()))) + "\n", "ascii"
            )
    except OSError as error:
        raise StoreError(
            f"cannot write to {files.folder}: {error.strerror}; the change was not stored"
        ) from None
    log.warning(advice(files, len(strays)))


def release(files: DataFiles) -> None:
    (files.folder / UNCLAIMED).unlink(missing_ok=True)
