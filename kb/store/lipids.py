"""`Store.lipids`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import log
from mzlore.kb.formats.arguments import FilePath, Queries
from mzlore.kb.formats.columns import TEXT, table_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.lipids.retention import RetentionModel
from mzlore.kb.lipids.templates import lipid_classes, lipid_ions
from mzlore.kb.spectra import Tolerance
from mzlore.kb.storage.provenance import require_name
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.store.sources import open_source

PRECURSOR_TOLERANCE = Tolerance(0.01)
FRAGMENT_TOLERANCE = Tolerance(0.01, 15)
PREDICTED = "predicted retention"


class Lipids:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._libraries = Libraries(storage)

    def classes(self) -> pa.Table:
        return table_of(
            [
                {"class": name, "adducts": " ".join(lipid_class.ions)}
                for name, lipid_class in lipid_classes().items()
            ],
            **{"class": TEXT},
            adducts=TEXT,
        )

    def build(
        self,
        name: str,
        *,
        classes: Sequence[str] = (),
        chains: Sequence[str] = (),
        adducts: Sequence[str] = (),
        message: str | None = None,
    ) -> Change:
        """Add in-silico spectra to a library. By default: every class, adduct and usual chain."""
        from mzlore.kb.library.importing import import_records
        from mzlore.kb.lipids.building import lipid_records

        records = lipid_records(lipid_ions(classes, chains, adducts))
        detail = {"classes": list(classes), "chains": list(chains), "adducts": list(adducts)}
        return import_records(
            library_versions(self._storage),
            require_name("library", name),
            records,
            message or "Build lipids",
            detail,
        )

    def annotate(
        self,
        spectra: Queries | None = None,
        *,
        study: str | None = None,
        classes: Sequence[str] = (),
        adducts: Sequence[str] = (),
        tolerance: Tolerance | None = None,
        precursor_tolerance: Tolerance | None = None,
    ) -> pa.Table:
        """Name lipids in a file or a study by rule, as class and sum or with chains, and flag odd retention."""
        from mzlore.kb.lipids.annotation import annotate_lipids

        records = open_source(self._storage, spectra, None, study, False).records
        return annotate_lipids(
            records,
            lipid_ions(classes, (), adducts),
            precursor_tolerance or PRECURSOR_TOLERANCE,
            tolerance or FRAGMENT_TOLERANCE,
        )

    def retention_model(self, training: FilePath) -> RetentionModel:
        """Fit to a table with `smiles` and `rt_s` or `rt_min`, or to a library's measured times."""
        if Path(training).is_file() or Path(training).suffix.lower() in (".csv", ".tsv", ".xlsx"):
            aliases = {"smiles": ("smilesstd",), "rt_s": (), "rt_min": ("rt", "retentiontime")}
            rows = read_table(Path(training), aliases, [("smiles",), ("rt_s", "rt_min")])
            pairs = [
                (row.text("smiles"), row.number("rt_s") or 60 * (row.number("rt_min") or 0)) for row in rows
            ]
        else:
            records = self._libraries.records(str(training)).select(["smiles", "rt_s", "fields"]).to_pylist()
            pairs = [
                (r["smiles"], r["rt_s"])
                for r in records
                if all(field["key"] != PREDICTED for field in r["fields"])
            ]
        known = [(smiles, rt_s) for smiles, rt_s in pairs if smiles and rt_s]
        return RetentionModel.fit([smiles for smiles, _ in known], [rt_s for _, rt_s in known])

    def predict_retention(
        self, model: RetentionModel, name: str, *, overwrite: bool = False, message: str | None = None
    ) -> Change:
        """Write predicted times into a new library version, for records that have none and lie in the model's domain."""
        rows = (
            self._libraries.records(str(library_versions(self._storage).head(name)))
            .select(["id", "smiles", "rt_s"])
            .to_pylist()
        )
        rows = [row for row in rows if row["smiles"] and (overwrite or row["rt_s"] is None)]
        rt_s, inside = model.predict([row["smiles"] for row in rows])
        if outside := int(np.count_nonzero(~(inside := inside & (rt_s > 0)))):
            log.warning(
                f"{outside:,} of {len(rows):,} records are unlike the training compounds, and get no predicted time"
            )
        note = f"PLS, Q2 {model.q2:.3f}, RMSE {model.rmse_s:.0f} s"
        edits = {
            row["id"]: {"rt_s": round(float(time), 1), PREDICTED: note}
            for row, time, ok in zip(rows, rt_s, inside, strict=True)
            if ok
        }
        return self._libraries.edit(name, edits, message=message or f"Predict retention ({note})")
