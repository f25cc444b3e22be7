"""Note in an aligned table which of its features are ions of one compound."""

from dataclasses import replace

import numpy as np

from mzlore.kb.bins.verdicts import judge
from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.formats.columns import polarities, with_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.studies.table import StudyTable


def group_ions(table: StudyTable, method: Method) -> StudyTable:
    """Fill in `isotope`, `charge`, `adduct` and `ion_group`, which is the group's leading feature."""
    verdicts = judge(table, method)
    adducts = [adduct_or_none(form) for form in verdicts.form]
    by_adduct = np.array([abs(adduct.charge) if adduct else 0 for adduct in adducts], np.int64)
    charge = np.where(by_adduct > 0, by_adduct, verdicts.charge)
    columns = {
        "isotope": verdicts.isotope,
        "charge": np.where(charge > 0, charge * np.where(polarities(table.features) < 0, -1, 1), np.nan),
        "adduct": [adduct.name if adduct else None for adduct in adducts],
        "ion_group": verdicts.lead + 1,
    }
    return replace(table, features=with_columns(table.features, **columns))
