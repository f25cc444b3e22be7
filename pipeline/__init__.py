"""From raw runs to a study's features."""

from mzlore.pipeline.importing import import_study, preview_import
from mzlore.pipeline.processing import Processed, process
from mzlore.pipeline.targeting import Targeted, target

__all__ = ["Processed", "Targeted", "import_study", "preview_import", "process", "target"]
