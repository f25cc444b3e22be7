"""A library as a structure set, which is worked out once for each version and then cached."""

import numpy as np
import pyarrow as pa

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.versions import Version, Versions
from mzlore.kb.structures.describing import structure_rows
from mzlore.kb.structures.structure_files import STRUCTURE_SCHEMA, SourcedStructure

DEFINITION = 1  # raise it when `structure_row` changes


def _structures(records: pa.Table, source: str) -> pa.Table:
    names = dict(zip(records["smiles"].to_pylist(), records["name"].to_pylist(), strict=True))
    described = structure_rows(filter(None, names))
    rows = [
        SourcedStructure(**row, name=name, source=source, source_id=None)
        for smiles, name in names.items()
        if (row := described.get(smiles))
    ]
    return pa.Table.from_pylist(rows, STRUCTURE_SCHEMA)


def structures_of_library(versions: Versions, version: Version) -> pa.Table:
    """Each usable SMILES of a library's records once."""
    from rdkit import __version__ as rdkit_version

    def build() -> dict[str, Array]:
        table = _structures(versions.records(version, ["smiles", "name"]), version.name)
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, STRUCTURE_SCHEMA) as writer:
            writer.write_table(table)
        return {"table": np.frombuffer(sink.getvalue(), np.uint8)}

    key = digest(versions.content_key(version), version.name, rdkit_version, DEFINITION)
    saved = versions.storage.cache.arrays("structures", key, build)["table"]
    return pa.ipc.open_stream(saved.tobytes()).read_all()
