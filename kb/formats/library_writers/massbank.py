"""MassBank records, with their tags in the order that the MassBank Record Format fixes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.chem.retention_index import LEAST_FIEHN
from mzlore.kb.chem.structures import inchi_of
from mzlore.kb.formats.library_writers.plain import ascii_line, cas_number, decimal
from mzlore.kb.formats.record import Record

UNSTATED = "N/A"
COMMENT_CHARS = 600
RELATIVE_BASE_PEAK = 999
_ACCESSION = re.compile(r"MSBNK-[A-Za-z0-9_]{1,32}-[A-Z0-9_]{1,64}")
_INSTRUMENT_TYPE = re.compile(
    r"(?:(?:CE|GC|LC)-)?(?:APCI|APPI|EI|ESI|FAB|MALDI|FD|CI|FI|SI)-(?:B|E|FT|IT|Q|TOF)+"
)
_SUBTAGS = {
    "CH$LINK": "CAS CAYMAN CHEBI CHEMBL CHEMPDB CHEMSPIDER COMPTOX HMDB KAPPAVIEW KEGG KNAPSACK LIPIDBANK "
    "LIPIDMAPS NIKKAJI PUBCHEM ZINC",
    "AC$MASS_SPECTROMETRY": "CAPILLARY_TEMPERATURE CAPILLARY_VOLTAGE COLLISION_GAS DESOLVATION_GAS_FLOW "
    "DESOLVATION_TEMPERATURE FRAGMENTATION_MODE IONIZATION IONIZATION_ENERGY LASER MASS_ACCURACY MATRIX "
    "REAGENT_GAS RESOLUTION",
    "AC$CHROMATOGRAPHY": "COLUMN_NAME COLUMN_TEMPERATURE FLOW_GRADIENT FLOW_RATE SOLVENT",
    "MS$FOCUSED_ION": "BASE_PEAK DERIVATIVE_FORM DERIVATIVE_MASS DERIVATIVE_TYPE",
}
_GROUP_OF = {subtag: group for group, subtags in _SUBTAGS.items() for subtag in subtags.split()}
_ORDER = (
    "ACCESSION", "DEPRECATED", "RECORD_TITLE", "DATE", "AUTHORS", "LICENSE", "COPYRIGHT", "PUBLICATION", "PROJECT",
    "COMMENT", "CH$NAME", "CH$COMPOUND_CLASS", "CH$FORMULA", "CH$EXACT_MASS", "CH$SMILES", "CH$IUPAC", "CH$LINK",
    "SP$SCIENTIFIC_NAME", "SP$LINEAGE", "SP$LINK", "SP$SAMPLE", "AC$INSTRUMENT", "AC$INSTRUMENT_TYPE",
    "AC$MASS_SPECTROMETRY", "AC$CHROMATOGRAPHY", "MS$FOCUSED_ION", "MS$DATA_PROCESSING", "PK$SPLASH",
)  # fmt: skip
Tags = dict[str, list[str]]


def _carried_tags(record: Record) -> Tags:
    """The record's other fields: under their MassBank tag if they have one, and else as comments."""
    tags: Tags = defaultdict(list)
    for key, text in record.fields:
        if key.upper() in _GROUP_OF:
            tags[_GROUP_OF[key.upper()]].append(f"{key.upper()} {text}")
        elif key.upper() in _ORDER and (key.upper() != "DATE" or re.match(r"\d{4}\.\d\d\.\d\d", text)):
            tags[key.upper()].append(text)
        elif key != "PK$ANNOTATION":
            tags["COMMENT"].append(f"{key} {text}")
    return tags


def _subtags(record: Record, has_inchi: bool) -> Iterator[tuple[str, str, object]]:
    yield "CH$LINK", "INCHIKEY", has_inchi and record.inchikey
    yield "CH$LINK", "CAS", all(key.upper() != "CAS" for key, _ in record.fields) and cas_number(record)
    yield "AC$MASS_SPECTROMETRY", "COLLISION_ENERGY", record.collision_energy
    yield "AC$CHROMATOGRAPHY", "RETENTION_TIME", record.rt_s and f"{decimal(record.rt_s)} sec"
    index = "KOVATS_RTI" if (record.ri or 0) < LEAST_FIEHN else "RETENTION_INDEX"
    yield "AC$CHROMATOGRAPHY", index, record.ri and decimal(record.ri)
    yield "MS$FOCUSED_ION", "PRECURSOR_M/Z", record.precursor_mz and decimal(record.precursor_mz)
    yield "MS$FOCUSED_ION", "PRECURSOR_TYPE", record.adduct


def _peak_lines(record: Record) -> list[str]:
    lines = []
    masses = [decimal(mz) for mz in record.peak_mz.tolist()]
    if record.peak_comments:
        notes = zip(masses, record.peak_comments, strict=True)
        lines += ["PK$ANNOTATION: m/z annotation"]
        lines += [f"  {mz} {ascii_line(note).replace(' ', '_')}" for mz, note in notes if note]
    elif carried := dict(record.fields).get("PK$ANNOTATION"):
        head, *rows = map(ascii_line, carried.splitlines())
        lines += [f"PK$ANNOTATION: {head}", *(f"  {row}" for row in rows)]
    lines += [f"PK$NUM_PEAK: {len(masses)}", "PK$PEAK: m/z int. rel.int."]
    relative = record.peak_intensity / record.peak_intensity.max() * RELATIVE_BASE_PEAK
    peaks = zip(masses, record.peak_intensity.tolist(), relative.tolist(), strict=True)
    return lines + [f"  {mz} {decimal(height)} {max(round(share), 1)}" for mz, height, share in peaks]


@dataclass(slots=True)
class MassBankWriter:
    """`lacking` counts, by field, the records that MassBank would refuse for want of it."""

    contributor: str
    lacking: Counter[str] = field(default_factory=Counter)
    _accessions: set[str] = field(default_factory=set)

    def accession(self, record: Record) -> str:
        """The record's own if it is a MassBank one, and else one from the library's name and its ID."""
        accession = record.accession or ""
        if not _ACCESSION.fullmatch(accession) or accession.casefold() in self._accessions:
            accession = f"MSBNK-{re.sub(r'[^A-Za-z0-9_]', '_', self.contributor)[:32]}-{record.id:06d}"
        while accession.casefold() in self._accessions:
            accession += "_"
        self._accessions.add(accession.casefold())
        return accession

    def _required(self, record: Record, column: str) -> str:
        value = getattr(record, column)
        if not value or (column == "instrument_type" and not _INSTRUMENT_TYPE.fullmatch(value)):
            self.lacking[column] += 1
        return str(value or UNSTATED)

    def _mandatory_tags(self, record: Record, accession: str, level: str, inchi: str | None) -> Tags:
        name = self._required(record, "name")
        instrument_type = self._required(record, "instrument_type")
        title = [name, instrument_type, level, record.collision_energy, record.adduct]
        formula = formula_or_none(record.formula)
        tags = {
            "ACCESSION": [accession],
            "RECORD_TITLE": ["; ".join(filter(None, title))],
            "AUTHORS": [self._required(record, "authors")],
            "LICENSE": [self._required(record, "licence")],
            "CH$NAME": [name, *record.synonyms],
            "CH$FORMULA": [record.formula or UNSTATED],
            "CH$SMILES": [record.smiles or UNSTATED],
            "CH$IUPAC": [inchi or UNSTATED],
            "AC$INSTRUMENT": [self._required(record, "instrument")],
            "AC$INSTRUMENT_TYPE": [instrument_type],
            "PK$SPLASH": [record.splash or UNSTATED],
        }
        return tags | ({"CH$EXACT_MASS": [f"{formula.mass:.5f}"]} if formula else {})

    def text(self, record: Record, accession: str) -> str:
        inchi = record.inchi or inchi_of(record.smiles or "")
        number = record.ms_level or (2 if record.precursor_mz else 1)
        level = f"MS{number}" if number > 1 else "MS"
        tags = _carried_tags(record)
        for group, subtag, value in _subtags(record, bool(inchi)):
            tags[group] += [f"{subtag} {value}"] if value else []
        for group in _SUBTAGS:
            tags[group].sort(key=lambda line: line.split()[0])
        mode = self._required(record, "polarity").upper()
        tags["AC$MASS_SPECTROMETRY"][:0] = [f"MS_TYPE {level}", f"ION_MODE {mode}"]
        if record.inchikey and not inchi:  # MassBank allows the link only beside an InChI
            tags["COMMENT"].append(f"InChIKey={record.inchikey}")
        if record.accession not in (None, accession):
            tags["COMMENT"].append(f"INTERNAL_ID {record.accession}")
        tags["COMMENT"] = [ascii_line(comment)[:COMMENT_CHARS] for comment in tags["COMMENT"]]
        tags["DATE"] = tags["DATE"][:1] or [f"{date.today():%Y.%m.%d}"]
        tags["CH$COMPOUND_CLASS"] = tags["CH$COMPOUND_CLASS"][:1] or [UNSTATED]
        tags |= self._mandatory_tags(record, accession, level, inchi)
        if not tags["CH$EXACT_MASS"]:
            self.lacking["formula"] += 1
            tags["CH$EXACT_MASS"] = [UNSTATED]
        lines = [f"{tag}: {ascii_line(value)}" for tag in _ORDER for value in tags[tag]]
        return "\n".join([*lines, *_peak_lines(record), "//", ""])
