"""A result's features as library records."""

from collections.abc import Iterator

from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.record import Record
from mzlore.kb.studies.annotation import names_of
from mzlore.kb.studies.results import Result


def feature_records(result: Result, raw: bool = False, annotation: int | None = None) -> Iterator[Record]:
    """The features that have a spectrum, as library records whose `id` is the feature's number."""
    features, is_gc = result.features(), result.method.kind == "gc"
    facts = features.select(["feature", "mz", "rt_s", "ri", "polarity", "adduct", "charge", "source_name"])
    for row, named, spectrum, bin_id in zip(
        facts.to_pylist(),
        names_of(result, annotation).to_pylist(),
        spectra_of(features, "raw" if raw else "peak"),
        result.bins(),
        strict=True,
    ):
        if not len(spectrum):
            continue
        trusted = named if named["evidence"] not in (None, "mass") else {}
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
            peak_mz=spectrum.mz,
            peak_intensity=spectrum.intensity,
        )
