"""The named spectra among which analogues are sought: a library's records, or the named bins."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.bins.catalogue import live_bins
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, conform, floats, integers, spectra_of
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.naming.claims import LIKELY
from mzlore.kb.relatives.resemblance import DEFINITION, cleaned, index_arrays
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.index import Index
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.provenance import digest, revision
from mzlore.kb.storage.storage import Storage

FACTS = pa.schema(
    {"name": TEXT, "library": TEXT, "record": INT, "bin": INT, "compound": INT}
    | {"precursor_mz": FLOAT, "adduct": TEXT, "inchikey": TEXT, "smiles": TEXT}
)
_SPECTRUM_COLUMNS = ["precursor_mz", "polarity", "ms_level", "instrument_type", "peak_mz", "peak_intensity"]
_EXPORTED_UNKNOWN = re.compile(r"Bin \d+")  # as `bin export` names one, which would be its own best analogue
_ELECTRON_IONISATION = re.compile(r"\bEI\b")


@dataclass(frozen=True, slots=True, eq=False)
class References:
    """`facts` and the cleaned `spectra` have the same rows. A spectrum of another kind is empty."""

    facts: pa.Table
    spectra: Spectra
    index: Index

    @classmethod
    def of_arrays(cls, facts: pa.Table, arrays: dict[str, Array]) -> "References":
        return cls(facts, Spectra(*(arrays[f"all_{name}"] for name in Spectra.__slots__)), Index(arrays))


def reference_arrays(spectra: Spectra, usable: Array, compound: Array, kind: Kind) -> dict[str, Array]:
    ready = cleaned(spectra.select_peaks(usable[spectra.owners]), kind)
    whole = {f"all_{name}": getattr(ready, name) for name in Spectra.__slots__}
    return index_arrays(ready, compound, kind) | whole


def of_kind(records: pa.Table, kind: Kind) -> Array:
    """EI spectra have no precursor or say that they are EI. MS/MS spectra have one."""
    level, has_precursor = integers(records, "ms_level"), floats(records, "precursor_mz") > 0
    says_ei = [
        bool(_ELECTRON_IONISATION.search(text or "")) for text in records["instrument_type"].to_pylist()
    ]
    is_ei = (level < 2) & (np.array(says_ei, bool) | ~has_precursor)
    return np.asarray(is_ei if kind == Kind.EI else has_precursor & ~is_ei & (level != 1))


def library_references(storage: Storage, library: str, kind: Kind) -> References:
    versions = library_versions(storage)
    version = versions.resolve(library)
    key = digest(versions.content_key(version), kind.value, DEFINITION)

    def arrays() -> dict[str, Array]:
        records = versions.records(version, ["name", "inchikey", *_SPECTRUM_COLUMNS])
        unknown = [bool(_EXPORTED_UNKNOWN.fullmatch(name or "")) for name in records["name"].to_pylist()]
        usable = of_kind(records, kind) & ~np.array(unknown, bool)
        return reference_arrays(spectra_of(records), usable, compound_keys(records), kind)

    def build() -> References:
        shown = ["name", "precursor_mz", "adduct", "inchikey", "smiles"]
        records = versions.records(version, shown)
        columns = {name: records[name] for name in shown}
        columns |= {"record": records["id"], "library": pa.repeat(str(version), len(records))}
        facts = conform(columns, FACTS, len(records)).combine_chunks()
        return References.of_arrays(facts, storage.cache.arrays("analogues", key, arrays))

    return storage.remembered(f"analogues in {library.partition('@')[0]} {kind}", f"{version} {key}", build)


def bin_references(storage: Storage, kind: Kind) -> References:
    """The named bins of every method. A name that is likelier wrong than right does not count."""

    def build() -> References:
        trusted = bins.c.probability.is_(None) | (bins.c.probability >= LIKELY)
        named = live_bins(storage, None, bins.c.name.is_not(None), trusted, ~bins.c.artefact)
        rows = [row for row in named if row.spectrum and (row.kind == "gc") == (kind == Kind.EI)]
        columns = {name: [getattr(row, name) for row in rows] for name in ("name", "inchikey", "smiles")}
        columns |= {
            "bin": [row.id for row in rows],
            "compound": [row.compound or row.id for row in rows],
            "precursor_mz": [None if kind == Kind.EI else row.mz for row in rows],
            "adduct": [None if kind == Kind.EI else row.ion or row.adduct for row in rows],
        }
        facts, spectra = conform(columns, FACTS, len(rows)), Signatures.of_rows(rows).spectra
        spectra.precursor_mz[:] = floats(facts, "precursor_mz")
        arrays = reference_arrays(spectra, np.ones(len(rows), bool), compound_keys(facts), kind)
        return References.of_arrays(facts, arrays)

    with storage.read() as db:
        return storage.remembered(f"analogue bins {kind}", str(revision(db)), build)
