"""From raw runs to a study's features."""

from mzlore.pipeline.building import Built, build_library
from mzlore.pipeline.corrections import Corrected, drop_samples, edit_study, rename_sample, rename_study
from mzlore.pipeline.importing import import_study, preview_import
from mzlore.pipeline.processing import Processed, process
from mzlore.pipeline.single_scan import RawScan, read_scan
from mzlore.pipeline.targeting import Targeted, target

__all__ = [
    "Built",
    "Corrected",
    "Processed",
    "RawScan",
    "Targeted",
    "build_library",
    "drop_samples",
    "edit_study",
    "import_study",
    "preview_import",
    "process",
    "read_scan",
    "rename_sample",
    "rename_study",
    "target",
]
