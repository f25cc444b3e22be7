"""The text form of HUPO-PSI mzSpecLib 1.0. What has no PSI-MS term is an "other attribute"."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from mzlore.kb.formats.keyed_text import one_line
from mzlore.kb.formats.library_writers.plain import decimal
from mzlore.kb.formats.mzspeclib import PEAK_COMMENTS
from mzlore.kb.formats.record import Record

_OF_SPECTRUM = {
    "name": "MS:1003061|library spectrum name",
    "ms_level": "MS:1000511|ms level",
    "precursor_mz": "MS:1003208|experimental precursor monoisotopic m/z",
    "charge": "MS:1000041|charge state",
    "splash": "MS:1002599|splash key",
}
_OF_ANALYTE = {
    "formula": "MS:1000866|molecular formula",
    "adduct": "MS:1002813|adduct ion formula",
    "smiles": "MS:1000868|SMILES string",
    "inchi": "MS:1003403|InChI",
    "inchikey": "MS:1002894|InChIKey",
}
_POLARITIES = {"positive": "MS:1000130|positive scan", "negative": "MS:1000129|negative scan"}
_WITHOUT_A_TERM = (
    "ri",
    "collision_energy",
    "instrument_type",
    "instrument",
    "accession",
    "authors",
    "licence",
)
_ELECTRONVOLTS = re.compile(r"(\d+(?:\.\d+)?) ?(?:e?V|electronvolt)", re.IGNORECASE)


def header(name: str, version: int) -> str:
    return (
        "<mzSpecLib>\nMS:1003186|library format version=1.0\n"
        f"MS:1003188|library name={one_line(name)}\nMS:1003190|library version={version}\n"
    )


def _terms(record: Record, terms: dict[str, str]) -> list[str]:
    values = ((term, getattr(record, column)) for column, term in terms.items())
    return [f"{term}={one_line(str(value))}" for term, value in values if value is not None]


def _groups(record: Record) -> Iterator[tuple[str, str]]:
    """Pairs of attributes that belong together: a number and its unit, or a name and its value."""
    if record.rt_s is not None:
        yield f"MS:1000894|retention time={decimal(record.rt_s)}", "UO:0000000|unit=UO:0000010|second"
    if energy := _ELECTRONVOLTS.fullmatch(record.collision_energy or ""):
        yield f"MS:1000045|collision energy={energy[1]}", "UO:0000000|unit=UO:0000266|electronvolt"
    others = [(c.replace("_", " "), str(v)) for c in _WITHOUT_A_TERM if (v := getattr(record, c)) is not None]
    others += [*(("synonym", synonym) for synonym in record.synonyms), *record.fields]
    if record.peak_comments:  # the peaks' own column is for mzPAF, which free text is not
        others.append((PEAK_COMMENTS, json.dumps(record.peak_comments)))
    for key, value in others:
        yield f"MS:1003275|other attribute name={key}", f"MS:1003276|other attribute value={one_line(value)}"


def spectrum(record: Record) -> str:
    record = replace(record, name=record.name or f"Record {record.id}")  # readers index spectra by name
    lines = [f"<Spectrum={record.id}>", *_terms(record, _OF_SPECTRUM)]
    if record.polarity:
        lines.append(f"MS:1000465|scan polarity={_POLARITIES[record.polarity]}")
    lines += [f"[{number}]{line}" for number, group in zip(count(1), _groups(record)) for line in group]
    lines.append(f"MS:1003059|number of peaks={len(record.peak_mz)}")
    if analyte := _terms(record, _OF_ANALYTE):
        lines += ["<Analyte=1>", *analyte]
    peaks = zip(record.peak_mz.tolist(), record.peak_intensity.tolist(), strict=True)
    return "\n".join([*lines, "<Peaks>", *(f"{decimal(mz)}\t{decimal(i)}" for mz, i in peaks), "", ""])
