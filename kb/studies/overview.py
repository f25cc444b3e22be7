"""How much the studies hold, without reading their features."""

from dataclasses import dataclass

from sqlalchemy import func, select

from mzlore.kb.storage.models import methods, results, studies
from mzlore.kb.storage.storage import Storage


@dataclass(frozen=True, slots=True)
class Overview:
    studies: list[str]
    methods: list[str]
    samples: int


def overview(storage: Storage) -> Overview:
    with storage.read() as db:
        return Overview(
            sorted(db.execute(select(studies.c.name)).scalars()),
            sorted(db.execute(select(methods.c.name).join(studies).distinct()).scalars()),
            db.execute(select(func.sum(results.c.n_samples)).where(results.c.current)).scalar() or 0,
        )
