"""What the blanks have too."""

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import State, StudyTable

IN_BLANKS = "in the blanks"
BLANK_FOLD = 3.0


def against_blanks(table: StudyTable) -> tuple[Array, Array]:
    """Which features no sample has well above the blanks' mean, and which some sample has. Neither without blanks."""
    looked = table.state != State.NOT_LOOKED_FOR
    blanks, samples = table.of_type("blank"), table.of_type("sample", "qc", "standard")
    height = np.nan_to_num(table.height)
    blank_count = looked[:, blanks].sum(axis=1)
    level = height[:, blanks].sum(axis=1, dtype=np.float64) / np.maximum(blank_count, 1)
    compared = (blank_count > 0) & looked[:, samples].any(axis=1)
    is_low = height[:, samples].max(axis=1, initial=0) < BLANK_FOLD * level
    return compared & is_low, compared & ~is_low
