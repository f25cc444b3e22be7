"""What matching needs to know of bins and of features, as arrays and as catalogue rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import as_fiehn
from mzlore.kb.formats.columns import floats, nullable, spectra_of
from mzlore.kb.spectra.spectrum import Array, Spectra, Spectrum, offsets_of
from mzlore.kb.studies.table import State, StudyTable

Cells = dict[str, object]  # one row of the catalogue, by column
KEPT_PEAKS = 150
KEPT_FRACTION = 0.001
MEASURES = ("mz", "rt_s", "ri", "purity", "snr")
_ARRAYS = (*MEASURES, "level", "support")


def pack_spectrum(mz: Array, intensity: Array) -> bytes:
    """Little-endian float32 pairs of m/z and intensity, with the base peak at 1."""
    return np.stack([mz, intensity / intensity.max(initial=1e-30)], 1).astype("<f4").tobytes()


def unpack_spectra(blobs: Sequence[bytes]) -> Spectra:
    pairs = np.frombuffer(b"".join(blobs), "<f4").reshape(-1, 2).astype(np.float64)
    return Spectra.of_peaks(pairs[:, 0].round(5), pairs[:, 1], offsets_of([len(blob) // 8 for blob in blobs]))


def mean_spectrum(old: Spectrum, new: Spectrum, share: float, spacing_da: float) -> bytes:
    """The mean of two spectra, in which `new` has the given share."""
    from mzlore.kb.spectra.cleaning import merge_close  # which imports numba, so listing bins does not

    mz = np.concatenate([old.mz, new.mz])
    intensity = np.concatenate(
        [s.intensity * w / s.intensity.max(initial=1e-30) for s, w in ((old, 1 - share), (new, share))]
    )
    order = np.argsort(mz, kind="stable")
    mz, intensity = mz[order], intensity[order]
    kept = np.sort(
        np.argsort(-intensity[: merge_close(mz, intensity, spacing_da)], kind="stable")[:KEPT_PEAKS]
    )
    return pack_spectrum(mz[kept], intensity[kept])


def gc_position(ri: Array, rt_s: Array) -> Array:
    """The Fiehn index, whose unit is a millisecond. Without one, minus the time in that unit, so the two never meet."""
    return np.where(np.isnan(ri), -1000 * rt_s, as_fiehn(ri))


@dataclass(frozen=True, slots=True, eq=False)
class Signatures:
    """Unknown values are NaN. `level` is log10 of the mean height, and `support` the studies behind a bin."""

    mz: Array
    rt_s: Array
    ri: Array
    purity: Array
    snr: Array
    level: Array
    support: Array
    spectra: Spectra

    @classmethod
    def of_features(cls, features: pa.Table) -> "Signatures":
        from mzlore.kb.spectra.cleaning import above_fraction, strongest

        spectra = strongest(above_fraction(spectra_of(features), KEPT_FRACTION), KEPT_PEAKS)
        measures = {name: floats(features, name) for name in MEASURES}
        return cls(
            **measures, level=np.full(len(features), np.nan), support=np.ones(len(features)), spectra=spectra
        )

    @classmethod
    def of_table(cls, table: StudyTable) -> "Signatures":
        seen = (table.state == State.DETECTED) & ~table.of_type("blank")
        total = np.where(seen, table.height, 0).sum(axis=1, dtype=np.float64)
        level = np.log10(np.where(total > 0, total, np.nan) / np.maximum(seen.sum(axis=1), 1))
        return replace(cls.of_features(table.features), level=level)

    @classmethod
    def of_rows(cls, rows: Sequence[Any]) -> "Signatures":
        columns = dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True)) if rows else {}
        spectra = unpack_spectra(columns.get("spectrum", ()))
        spectra.polarity[:] = columns.get("polarity", ())
        columns.setdefault("support", (1,) * len(rows))
        return cls(**{name: np.array(columns.get(name, ()), np.float64) for name in _ARRAYS}, spectra=spectra)

    def __len__(self) -> int:
        return len(self.mz)

    def take(self, rows: Array) -> "Signatures":
        return replace(
            self, spectra=self.spectra.take(rows), **{name: getattr(self, name)[rows] for name in _ARRAYS}
        )

    def position(self, kind: str) -> Array:
        """What candidates are looked up by."""
        return self.mz if kind == "lc" else gc_position(self.ri, self.rt_s)

    def polarity_parts(self, kind: str) -> Array:
        """Features with one value here are calibrated together."""
        return np.asarray(self.spectra.polarity * (kind == "lc"))

    def placed(self, kind: str) -> Array:
        """Which have what matching needs: in LC a mass and a time, in GC retention and a spectrum."""
        return np.asarray(
            ~np.isnan(self.position(kind))
            & (~np.isnan(self.rt_s) if kind == "lc" else self.spectra.sizes > 0)
        )

    def rows(self, kind: str) -> list[Cells]:
        """As columns of the catalogue."""
        columns = {name: getattr(self, name) for name in MEASURES}
        columns |= {"level": self.level, "position": self.position(kind)}
        values = {name: nullable(own).to_pylist() for name, own in columns.items()}
        spectra, bounds = self.spectra, (8 * self.spectra.offsets).tolist()
        packed = (
            np.stack([spectra.mz, spectra.intensity / spectra.base_intensity[spectra.owners]], 1)
            .astype("<f4")
            .tobytes()
        )
        values |= {
            "polarity": spectra.polarity.tolist(),
            "spectrum": [packed[a:b] for a, b in pairwise(bounds)],
        }
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
