"""Another program's aligned table, as its readers give it."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.tables import MISSING
from mzlore.kb.formats.text import number_or_none

_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


@dataclass(slots=True)
class SourceTable:
    """`features` have the columns of a study's features. A height is 0 if absent, and NaN if not looked for."""

    source: str
    method: str
    samples: list[tuple[str, dict[str, str]]]
    features: list[dict[str, Any]] = field(default_factory=list)
    heights: list[list[float]] = field(default_factory=list)
    filled: list[list[bool]] = field(default_factory=list)
    decimal_comma: bool = False

    def number(self, text: str, place: str, what: str) -> float | None:
        if text.casefold() in MISSING:
            return None
        if "," in text and not self.decimal_comma and _THOUSANDS.fullmatch(text):
            raise InputError(
                f'{place}: {what} "{text}" could be a decimal or thousands; save the numbers without grouping'
            )
        if (value := number_or_none(text)) is None:
            raise InputError(f'{place}: {what} "{text[:40]}" is not a number')
        return value

    def position(self, text: str, place: str, what: str, unit: float = 1) -> float | None:
        """A mass, time or index. Zero and below stand for none."""
        value = self.number(text, place, what)
        return value * unit if value and value > 0 else None

    def add(
        self, place: str, feature: dict[str, Any], cells: list[str], spectrum: str = "", empty: float = 0.0
    ) -> None:
        """Add a row. One whose spectrum cannot be read is kept without it."""
        numbers = [
            self.number(text, place, "the height") for text in cells + [""] * (len(self.samples) - len(cells))
        ]
        self.heights.append([empty if value is None else max(value, 0.0) for value in numbers])
        if spectrum.casefold() not in MISSING:
            try:
                peaks = parse_peaks(spectrum)
                feature = feature | {"peak_mz": peaks.mz, "peak_intensity": peaks.intensity}
            except InputError as error:
                log.warning(f"{place}: {error}; the row is kept without its spectrum")
        self.features.append(
            {
                key: value
                for key, value in feature.items()
                if not (isinstance(value, str) and value.casefold() in MISSING)
            }
        )


NOT_LOOKED_FOR = math.nan
