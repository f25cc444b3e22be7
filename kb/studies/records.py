"""A result's features as library records."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.record import Record
from mzlore.kb.studies.annotation import identifies, names_of
from mzlore.kb.studies.energies import every_spectrum
from mzlore.kb.studies.results import Result


def _without_peaks(result: Result, features: pa.Table, annotation: int | None) -> Iterator[Record]:
    is_gc = result.method.kind == "gc"
    facts = features.select(["feature", "mz", "rt_s", "ri", "polarity", "adduct", "charge", "source_name"])
    for row, named, bin_id in zip(
        facts.to_pylist(),
        names_of(result, annotation).to_pylist(),
        result.bins(),
        strict=True,
    ):
        trusted = named if identifies(named) else {}
        extra = {
            "FEATURE_ID": row["feature"],
            "SCANS": row["feature"],
            "BIN": bin_id,
            "QUANTMASS": row["mz"] if is_gc else None,
        }
        yield Record(
            id=row["feature"],
            name=trusted.get("name") or row["source_name"] or f"Unknown {row['feature']}",
            inchikey=trusted.get("inchikey"),
            formula=trusted.get("formula"),
            smiles=trusted.get("smiles"),
            precursor_mz=None if is_gc else row["mz"],
            adduct=trusted.get("adduct") or row["adduct"],
            rt_s=row["rt_s"],
            ri=row["ri"],
            polarity=row["polarity"],
            charge=row["charge"],
            ms_level=1 if is_gc else 2,
            fields=[(key, str(value)) for key, value in extra.items() if value is not None],
        )


def feature_records(
    result: Result, raw: bool = False, annotation: int | None = None, every_energy: bool = False
) -> Iterator[Record]:
    """The features that have a spectrum, as library records whose `id` is the feature's number.

    A feature gives its main spectrum, or with `every_energy` one for each collision energy, lowest first.
    Only main spectra are kept `raw`.
    """
    features = result.features()
    records, listed = list(_without_peaks(result, features, annotation)), every_spectrum(features)
    spectra = spectra_of(features, "raw") if raw else listed.spectra
    rows = np.arange(len(spectra) if every_energy else len(features))
    rows = rows[spectra.sizes[rows] > 0]
    for row in rows[np.lexsort((listed.energy[rows], listed.owner[rows]))].tolist():
        record, spectrum = records[listed.owner[row]], spectra[row]
        energy, purity = listed.energy[row], listed.precursor_purity[row]
        yield replace(
            record,
            collision_energy=None if np.isnan(energy) else f"{round(energy, 2):g}",
            fields=record.fields + [("PRECURSOR_PURITY", f"{purity:.3f}")] * (not np.isnan(purity)),
            peak_mz=spectrum.mz,
            peak_intensity=spectrum.intensity,
        )
