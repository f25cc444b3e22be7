"""Gather each feature's spectra at further collision energies, from whichever runs have them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mzlore.kb.formats.columns import floats, integers, with_columns
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.energies import (
    SAME_ENERGY,
    SPECTRUM_COLUMNS,
    EnergySpectra,
    energy_groups,
    every_spectrum,
)
from mzlore.kb.studies.table import StudyTable
from mzlore.pipeline.quant.heights import StoredRun


def with_other_energies(table: StudyTable, runs: Sequence[StoredRun], fits: list[Array]) -> StudyTable:
    """For each energy but that of its main spectrum, a feature takes the spectrum of its highest peak.

    Blanks give spectra only to the features that they represent.
    """
    main_energy, represented_by = table.column("collision_energy"), integers(table.features, "sample")
    gathered, heights = EnergySpectra.joined([]), np.empty(0)
    for at, (run, rows) in enumerate(zip(runs, fits, strict=True)):
        if run.record.detail.get("acquisition") == "ms1" or not len(main_energy):
            continue
        peaks = run.peaks(["height", *SPECTRUM_COLUMNS])
        offered = every_spectrum(peaks)
        feature = rows[offered.owner]
        wanted = (feature >= 0) & (offered.spectra.sizes > 0) & ~np.isnan(offered.energy)
        wanted &= ~(np.abs(offered.energy - main_energy[feature]) < SAME_ENERGY)
        if run.sample.type in ("blank", "null"):
            wanted &= represented_by[feature] == at
        if wanted.any():
            heights = np.concatenate([heights, floats(peaks, "height")[offered.owner[wanted]]])
            gathered = EnergySpectra.joined(
                [gathered, replace(offered, owner=feature).take(np.flatnonzero(wanted))]
            )
            best = best_of_each(energy_groups(gathered.owner, gathered.energy), heights)
            gathered, heights = gathered.take(best), heights[best]
    return replace(
        table, features=with_columns(table.features, other_spectra=gathered.as_column(len(main_energy)))
    )
