"""Gathering a bin's dossier from every subject of the store."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa
from sqlalchemy import Row, func

from mzlore.kb.bins.catalogue import bin_record, bin_row, live_bins
from mzlore.kb.bins.compound_report import compound_ions
from mzlore.kb.bins.occurrence import occurrence
from mzlore.kb.bins.rollup import current_strata
from mzlore.kb.elucidation.candidates import Database
from mzlore.kb.elucidation.msfinder import PRECURSOR_TOLERANCE, TOLERANCE, elucidate_records
from mzlore.kb.elucidation.ranking import Ranker
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, TEXT, table_of
from mzlore.kb.formats.record import records_table
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.naming.listing import claims_table
from mzlore.kb.relatives.analogues import SCHEMA, analogues_of_bin
from mzlore.kb.relatives.dossier import Dossier, Subject
from mzlore.kb.relatives.resemblance import kind_of
from mzlore.kb.relatives.targets import Locator, lacking, whole_ions
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra import Spectrum
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.storage import Storage
from mzlore.kb.store.rules import Rules
from mzlore.kb.store.structures import Structures
from mzlore.kb.structures.structure_files import STRUCTURE_SCHEMA

ANALOGUES, FORMULAS = 6, 5
HEAVIEST_MZ = 1000  # above it, formulas are too many to work out while a page loads


@contextmanager
def _quietly() -> Iterator[None]:
    """That a part has nothing to work on is no news: its table is empty. Other threads still speak."""
    thread = threading.get_ident()

    def is_other(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_other)
    try:
        yield
    finally:
        log.removeFilter(is_other)


def _subject(storage: Storage, row: Row[Any]) -> Subject:
    kind, compound = kind_of(get_method(storage, row.method)), row.compound or row.id
    members = live_bins(storage, row.method, func.coalesce(bins.c.compound, bins.c.id) == compound)
    return Subject(
        bin=row.id,
        compound=compound,
        name=row.name,
        confidence=row.confidence,
        probability=row.probability,
        smiles=row.smiles,
        kind=kind,
        ion=row.ion,
        neutral_mass=row.neutral_mass,
        background=row.background or ("marked as an artefact" if row.artefact else None),
        lacks=None if kind == Kind.EI else lacking(whole_ions(members) or [row]),
    )


def _fresh_formulas(row: Row[Any], subject: Subject) -> pa.Table | None:
    """As `elucidate` ranks them when it knows no structure. Without fragments, too many fit."""
    if subject.kind != Kind.MSMS or not (
        subject.is_whole_molecule and row.spectrum and row.mz <= HEAVIEST_MZ
    ):
        return None
    record = replace(bin_record(row), adduct=row.ion or row.adduct)
    ranker = Ranker(
        Database(STRUCTURE_SCHEMA.empty_table(), [], None), [], {}, PRECURSOR_TOLERANCE, TOLERANCE
    )
    try:
        return elucidate_records(
            ranker, records_table([record]), isotopes={}, library_scores={}, gc=False, top=FORMULAS
        )
    except InputError:  # an adduct or charge that cannot be read leaves the formula open
        return None


def _formulas(ranked: pa.Table | None) -> pa.Table:
    """The first row of each formula."""
    first: dict[str, Any] = {}
    for row in () if ranked is None else ranked.to_pylist():
        first.setdefault(row["formula"], row)
    columns = {"formula": TEXT, "adduct": TEXT, "error_ppm": FLOAT, "formula_score": FLOAT, "assumed": TEXT}
    return table_of([*first.values()][:FORMULAS], **columns)


def _substructures(storage: Storage, row: Row[Any]) -> pa.Table:
    likely = Rules(storage).likely_groups(bin_id=row.id)
    return likely.rename_columns(["substructure", *likely.column_names[1:]])


def gather_dossier(storage: Storage, bin_id: int) -> Dossier:
    with storage.read() as db:
        row = bin_row(storage, bin_id)
        subject, strata, record = _subject(storage, row), current_strata(storage, db), bin_record(row)
        spectrum = Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz, row.polarity)
        candidates = Structures(storage).elucidation(f"bin {row.id}")
        with _quietly():
            return Dossier(
                subject=subject,
                spectrum=spectrum,
                occurrence=occurrence(storage, db, strata, row, ["organ", "species"]),
                studies=occurrence(storage, db, strata, row, ["study"]),
                ions=compound_ions(db, row),
                claims=claims_table(db, row, withdrawn=False),
                formulas=_formulas(candidates if len(candidates) else _fresh_formulas(row, subject)),
                substructures=_substructures(storage, row),
                rules=Rules(storage).hits(spectrum),
                analogues=analogues_of_bin(storage, row, None, ANALOGUES)
                if row.spectrum
                else SCHEMA.empty_table(),
                candidates=candidates,
                target=Locator(storage).anywhere(row) if subject.lacks else None,
            )
