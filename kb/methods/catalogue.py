"""Finding and recording the methods of a store."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
from sqlalchemy import func, select, update

from mzlore.kb.errors import InputError, NotFoundError, not_found
from mzlore.kb.formats.columns import INT, TEXT, table_of
from mzlore.kb.formats.text import decoded
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import methods, studies
from mzlore.kb.storage.provenance import record_event, require_name
from mzlore.kb.storage.storage import Storage

if TYPE_CHECKING:  # pydantic is slow to import, and many commands need no method
    from mzlore.kb.methods.method import Method


def get_method(storage: Storage, method: str | PathLike[str]) -> "Method":
    """A TOML file that extends a method, a method in the store, or a preset."""
    from mzlore.kb.methods.method import preset, presets, validated

    if Path(method).suffix.lower() == ".toml":
        return _from_file(storage, Path(method))
    with storage.read() as db:
        stored = {row.name: row.parameters for row in db.execute(select(methods))}
    if (name := str(method)) in stored:
        return validated(stored[name], f'method "{name}"')
    if name in presets():
        return preset(name)
    to_add = f'For a new one, give a file {name}.toml that names a preset, as in: extends = "lc"'
    raise not_found("method", name, {*stored, *presets()}, to_add)


def _from_file(storage: Storage, path: Path) -> "Method":
    import tomllib

    from mzlore.kb.methods.method import presets, validated

    text = "".join(decoded(path))
    try:
        changes = tomllib.loads(text)
    except (
        ValueError,
        RecursionError,
    ) as error:  # tomllib has no error of its own for huge numbers or nesting
        raise InputError(f"{path.name}: not valid TOML: {error}") from None
    base = changes.pop("extends", None)
    if not isinstance(base, str) or base.lower().endswith(".toml"):
        raise InputError(
            f'{path.name}: start it with a line such as extends = "lc"; the presets are {", ".join(sorted(presets()))}'
        )
    try:
        values = get_method(storage, base).model_dump(mode="json") | {"name": path.stem}
    except NotFoundError as error:
        raise NotFoundError(f"{path.name}: extends {error}") from None
    for key, value in changes.items():
        section = isinstance(value, dict) and isinstance(values.get(key), dict) and "tolerance" not in key
        values[key] = values[key] | value if section else value
    return validated(values, path.name)


def list_methods(storage: Storage) -> pa.Table:
    """The store's methods with their study counts, and the presets that are not yet in use."""
    from mzlore.kb.methods.method import preset, presets

    count = select(func.count()).where(studies.c.method_id == methods.c.id).scalar_subquery()
    with storage.read() as db:
        used = {
            row.name: row.parameters | {"studies": row.n}
            for row in db.execute(select(methods, count.label("n")))
        }
    rows = {name: preset(name).model_dump() | {"studies": 0} for name in presets()} | used
    return table_of(
        [rows[name] for name in sorted(rows)], name=TEXT, kind=TEXT, studies=INT, description=TEXT
    )


def save_method(storage: Storage, method: "Method") -> int:
    """Record a method, or its new parameters. Its kind is fixed, because bins belong to it."""
    from mzlore.kb.methods.method import validated

    parameters = method.model_dump(mode="json")
    with storage.write() as db:
        stored = db.execute(
            select(methods).where(methods.c.name == require_name("method", method.name))
        ).first()
        if stored is None:
            record_event(db, "method", method.name, parameters=parameters)
            return insert_row(db, methods, name=method.name, parameters=parameters)
        before = validated(stored.parameters, f'method "{method.name}"')
        if before.kind != method.kind:
            raise InputError(
                f'method "{method.name}" is a {before.kind} method in this store; choose another name'
            )
        if before != method:
            record_event(db, "method", method.name, parameters=parameters)
            db.execute(update(methods).where(methods.c.id == stored.id).values(parameters=parameters))
        return int(stored.id)
