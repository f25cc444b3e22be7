"""The type of provenance: JSON that is written beside a result, for people to read."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

Json: TypeAlias = "str | int | float | bool | Sequence[Json] | Mapping[str, Json] | None"
Detail: TypeAlias = Mapping[str, Json]
