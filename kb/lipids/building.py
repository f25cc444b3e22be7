"""An in-silico MS/MS library from class templates."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES, conform, peak_columns
from mzlore.kb.formats.record import RECORD_SCHEMA
from mzlore.kb.lipids.templates import Chain, Ions, chain_formula
from mzlore.kb.spectra.spectrum import Spectra, offsets_of
from mzlore.kb.spectra.splash import splashes

MAX_SPECTRA = 3_000_000


def _spectra(ions: Ions) -> Spectra:
    """Equal chains give one peak."""
    mz = ions.fragment_mz(np.arange(len(ions.species))).round(5)
    order = np.argsort(mz, axis=1, kind="stable")
    mz = np.take_along_axis(mz, order, 1)
    intensity = np.array([f.intensity for f in ions.fragments])[order]
    keep = (np.diff(mz, axis=1, prepend=0) > 0) & (mz > 0)
    return Spectra.of_peaks(mz[keep], intensity[keep], offsets_of(keep.sum(axis=1)))


def _identities(ions: Ions) -> dict[str, list[str]]:
    lipid_class = ions.lipid_class
    formulas: dict[Chain, str] = {}
    totals = [Chain(*map(sum, zip(*chains, strict=True))) for chains in ions.species]
    for total, chains in zip(totals, ions.species, strict=True):
        if total not in formulas:
            formulas[total] = str(
                sum(map(chain_formula, lipid_class.kinds, chains), Formula()) + lipid_class.core
            )
    return {
        "name": list(map(lipid_class.label, ions.species)),
        "smiles": list(map(lipid_class.structure, ions.species)),
        "formula": [formulas[total] for total in totals],
    }


def lipid_records(all_ions: Sequence[Ions]) -> pa.Table:
    """Records have no InChIKey, because the places of double bonds in their SMILES are only representative."""
    if (total := sum(len(ions.species) for ions in all_ions)) > MAX_SPECTRA:
        raise InputError(
            f"that would be {total:,} spectra, over the limit of {MAX_SPECTRA:,}; choose fewer chains or classes"
        )
    tables = []
    identities = {}
    for ions in all_ions:
        name = ions.lipid_class.name
        count = len(ions.species)
        spectra = _spectra(ions)
        if (name, count) not in identities:
            identities = {(name, count): _identities(ions)}
        fixed = {
            "adduct": ions.adduct.name,
            "charge": ions.adduct.charge,
            "polarity": POLARITY_NAMES[ions.adduct.polarity],
            "ms_level": 2,
        }
        fixed |= {
            "instrument_type": "in silico",
            "source": "lipids build",
            "synonyms": [],
            "fields": [{"key": "class", "value": name}],
        }
        columns = {
            key: pa.repeat(pa.scalar(value, RECORD_SCHEMA.field(key).type), count)
            for key, value in fixed.items()
        }
        columns |= (
            identities[name, count]
            | peak_columns(spectra)
            | {"precursor_mz": ions.precursor_mz.round(5), "splash": splashes(spectra)}
        )
        tables.append(conform(columns, RECORD_SCHEMA, count))
    return pa.concat_tables(tables)
