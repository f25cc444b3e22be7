"""MSP as the NIST MS Search manual sets it out, and MSL as AMDIS writes it.

Both are ASCII with Windows line ends, which Lib2NIST requires. Facts without a key of their own go in the comment.
"""

import numpy as np

from mzlore.kb.chem.elements import atom_mass
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.formats.library_writers.plain import ascii_line, cas_number, decimal
from mzlore.kb.formats.record import Record
from mzlore.kb.spectra.cleaning import nominal_mass

NAME_CHARS = 511
COMMENT_CHARS = 1023
FORMULA_CHARS = 23
AMDIS_BASE_PEAK = 1000
AMDIS_PAIRS_A_LINE = 5
_COMMENTED = ("smiles", "accession", "licence", "authors")


def _name(record: Record) -> str:
    return (ascii_line(record.name or "") or f"Record {record.id}")[:NAME_CHARS]


def _comment(record: Record, columns: tuple[str, ...]) -> str:
    """As many whole `"key=value"` pairs as there is room for."""
    facts = [(column, str(value)) for column in columns if (value := getattr(record, column)) is not None]
    comment = ""
    for key, value in [*facts, *record.fields]:
        pair = '"' + ascii_line(f"{key}={value}").replace('"', "'") + '"'
        if len(comment) + len(pair) < COMMENT_CHARS:
            comment = f"{comment} {pair}".lstrip()
    return comment


def _block(pairs: list[tuple[str, object]], peak_lines: list[str]) -> str:
    lines = [f"{key}: {ascii_line(str(value))}" for key, value in pairs if value]
    return "\r\n".join([*lines, *peak_lines, "", ""])


def nist_msp(record: Record) -> str:
    formula = formula_or_none(record.formula)
    plain_formula = str(formula) if formula and str(formula).isalnum() else ""
    pairs: list[tuple[str, object]] = [
        ("Name", _name(record)),
        *(("Synon", synonym[:NAME_CHARS]) for synonym in record.synonyms),
        ("Precursor_type", record.adduct),
        ("Spectrum_type", record.ms_level and f"MS{record.ms_level}"),
        ("PrecursorMZ", record.precursor_mz and decimal(record.precursor_mz)),
        ("Instrument_type", record.instrument_type),
        ("Instrument", record.instrument),
        ("Collision_energy", record.collision_energy),
        ("Ion_mode", record.polarity and record.polarity[0].upper()),
        ("InChIKey", record.inchikey),
        ("Formula", len(plain_formula) <= FORMULA_CHARS and plain_formula),
        ("MW", formula and sum(round(atom_mass(symbol)) * count for symbol, count in formula.atoms)),
        ("ExactMass", formula and f"{formula.mass:.5f}"),
        ("CAS#", cas_number(record)),
        ("Comments", _comment(record, ("ri", "rt_s", "formula", *_COMMENTED))),
        ("Num Peaks", len(record.peak_mz)),
    ]
    peaks = zip(record.peak_mz.tolist(), record.peak_intensity.tolist(), strict=True)
    return _block(pairs, [f"{decimal(mz)} {decimal(height)}" for mz, height in peaks])


def amdis_msl(record: Record) -> str:
    """Whole masses, with heights out of 1000. A record with no CAS number gets one of its own, as in AMDIS."""
    masses, member = np.unique(nominal_mass(record.peak_mz), return_inverse=True)
    summed = np.bincount(member, record.peak_intensity)
    heights = np.round(summed / summed.max() * AMDIS_BASE_PEAK)
    peaks = [f"({mass:3.0f} {height:4.0f})" for mass, height in zip(masses, heights, strict=True) if height]
    pairs: list[tuple[str, object]] = [
        ("NAME", _name(record)),
        ("FORM", formula_or_none(record.formula)),
        ("CASNO", cas_number(record) or f"MZLORE-N{record.id}"),
        ("RI", record.ri and decimal(record.ri)),
        ("RT", record.rt_s and f"{record.rt_s / 60:.4f}"),
        ("COMMENT", _comment(record, ("formula", "inchikey", *_COMMENTED))),
        ("NUM PEAKS", len(peaks)),
    ]
    starts = range(0, len(peaks), AMDIS_PAIRS_A_LINE)
    return _block(pairs, [" ".join(peaks[at : at + AMDIS_PAIRS_A_LINE]) for at in starts])
