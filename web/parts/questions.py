"""What a visitor may ask, checked once for both the pages and the API. No field is SQL or a path."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, integers, spectra_of, table_of
from mzlore.kb.formats.pasted import read_pasted
from mzlore.kb.formats.record import Record, records_of, records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.ranking.keeper import Keeper, Latest
from mzlore.kb.ranking.listing import Filters
from mzlore.kb.relatives.network import Network
from mzlore.kb.relatives.references import of_kind
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.lookup import MZ_TOLERANCE_DA
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.storage.provenance import revision
from mzlore.kb.store import Store

MAX_PEAKS, MAX_MZ = 5000, 10_000
_NUMBER = re.compile(r"(bin|m/z)?\s*(\d+(?:\.\d*)?)")
Mass = Annotated[float, Field(gt=0, le=MAX_MZ)]


class Paging(BaseModel):
    offset: int = Field(0, ge=0, lt=2**31, description="Rows to skip.")
    limit: int = Field(100, ge=1, le=1000, description="Rows to give.")
    sort: str | None = Field(None, description="A column; a leading minus makes the order descending.")
    format: Literal["json", "csv"] = Field("json", description="csv gives every row, as a download.")


class Ranking(BaseModel):
    found_in: list[str] = Field([], max_length=20, description="Detected in this species, organ or class.")
    never_in: list[str] = Field([], max_length=20, description="Never detected in it.")
    only_in: list[str] = Field([], max_length=20, description="Never detected outside it.")
    method: str | None = Field(None, description="Only this method's bins.")
    min_studies: int = Field(1, ge=1, lt=2**31, description="Seen in at least this many studies.")
    include_named: bool = Field(False, description="Rank named bins too.")
    ions: bool = Field(False, description="A row for each bin, not for each compound.")

    def _filters(self) -> Filters:
        return Filters(**self.model_dump(include=set(Ranking.model_fields) - {"ions"}))

    def answer(self, store: Store) -> pa.Table:
        """What `Bins.rank` gives now."""
        return Keeper.of(store.storage, self.ions).current(self._filters())

    def latest(self, store: Store, patience_s: float | None = None) -> Latest:
        """The same, or after a change to a large store the last one."""
        return Keeper.of(store.storage, self.ions).latest(self._filters(), patience_s)


def _holds(store: Store, library: str, kind: Kind | None) -> bool:
    """Whether any record is of that kind; or without a `kind`, has a precursor."""
    versions = library_versions(store.storage)
    version = versions.resolve(library)

    def look() -> bool:
        records = versions.records(version, ["precursor_mz", "ms_level", "instrument_type"])
        return bool((of_kind(records, kind) if kind else floats(records, "precursor_mz") > 0).any())

    return store.storage.remembered(f"{kind} in {library}", versions.content_key(version), look)


class Search(BaseModel):
    peaks: str = Field(
        "", description="Pairs of m/z and intensity, like 73:999 147:420; or a whole MSP or MGF record."
    )
    precursor_mz: Mass | None = Field(None, description="For an MS/MS spectrum.")
    ri: float | None = Field(None, gt=0, le=1e7, description="A Kovats or Fiehn index, for a GC spectrum.")
    polarity: Literal["positive", "negative"] | None = Field(None, description="Default: either.")
    library: str | None = Field(None, description="NAME, NAME@3 or NAME@tag. Default: those that suit.")
    mode: Literal["identity", "open", "loss", "hybrid", "ei"] = Field(
        "identity", description="For libraries."
    )
    top: int = Field(5, ge=1, le=50, description="How many hits to give.")

    @cached_property
    def record(self) -> Record:
        """What was pasted. A field that is filled in goes before the record's own."""
        pasted = read_pasted(self.peaks)
        if not pasted.peak_intensity.any() or len(pasted.peak_mz) > MAX_PEAKS:
            raise InputError(
                f"give 1 to {MAX_PEAKS:,} peaks, as pairs of m/z and intensity like 73:999 147:420"
            )
        if pasted.peak_mz.min() <= 0 or max(pasted.peak_mz.max(), pasted.precursor_mz or 0) > MAX_MZ:
            raise InputError(f"every m/z must be above 0 and at most {MAX_MZ:,}")
        is_ei = of_kind(records_table([pasted]), Kind.EI)[0]  # some EI records state their molecular ion
        return replace(
            pasted,
            id=1,
            precursor_mz=self.precursor_mz or (None if is_ei else pasted.precursor_mz),
            ri=self.ri or pasted.ri,
            polarity=self.polarity or pasted.polarity,
            peak_intensity=100 * (pasted.peak_intensity / pasted.peak_intensity.max()),
        )

    def spectrum(self) -> Spectrum:
        return spectra_of(records_table([self.record]))[0]

    def _libraries(self, store: Store) -> list[str]:
        """Unless one is chosen, those of the spectrum's kind.

        By whole masses, a sparse MS/MS record can fit an EI spectrum well.
        """
        if self.library:
            return [self.library]
        names, record = store.libraries.list()["name"].to_pylist(), self.record
        is_nominal = np.array_equal(record.peak_mz, np.round(record.peak_mz))
        if self.mode == "ei" or (self.mode == "identity" and not record.precursor_mz and is_nominal):
            return [name for name in names if _holds(store, name, Kind.EI)] or names
        if self.mode in ("identity", "loss") and record.precursor_mz:
            return [name for name in names if _holds(store, name, None)] or names
        return list(names)

    def library_hits(self, store: Store) -> pa.Table:
        query, hits = records_table([self.record]), []
        for name in self._libraries(store):
            version = str(store.libraries.version(name))
            in_library = store.libraries.search(query, version, mode=self.mode, top=self.top)
            hits += [hit | {"library": version} for hit in in_library.to_pylist()]
        best = sorted(hits, key=lambda hit: -hit["score"])[: self.top]
        columns = {"name": TEXT, "library": TEXT, "id": INT, "precursor_mz": FLOAT, "inchikey": TEXT}
        return table_of(best, score=FLOAT, **columns, probability=FLOAT)

    def bin_hits(self, store: Store) -> pa.Table:
        return store.bins.search(records_table([self.record]), top=self.top).drop_columns(["query", "rank"])


class Browsing(BaseModel):
    bin: int | None = Field(None, ge=1, lt=2**31, description="Around this bin's compound. Default: all.")
    steps: int = Field(2, ge=1, le=3, description="How many links to follow.")
    min_score: float = Field(0.7, gt=0, le=1, description="The least score of a link.")
    method: str | None = Field(None, description="For the whole network: only this method's compounds.")

    def answer(self, store: Store) -> Network:
        if self.bin:
            return store.bins.neighbourhood(self.bin, steps=self.steps, min_score=self.min_score)
        with store.storage.read() as db:
            return store.storage.remembered(
                "whole network",
                f"{revision(db)} {self.min_score} {self.method}",
                lambda: store.bins.network(method=self.method, min_score=self.min_score),
            )


class Scan(BaseModel):
    library: str | None = Field(None, description="Scan this library. Default: the bins.")
    study: str | None = Field(None, description="Or this study's features.")
    where: str | None = Field(None, description="Rules, masses and facts with AND, OR and NOT.")
    substructure: str | None = Field(
        None, description="A group's name or a SMARTS, judged by a stored or shipped model."
    )
    min_probability: float = Field(0.5, ge=0, le=1, description="For a substructure.")
    loss: list[Mass] = Field([], max_length=20, description="A neutral loss, in Da.")
    product: list[Mass] = Field([], max_length=20, description="A product ion's m/z.")
    rules: str | None = Field(None, description="A rule set. Default: the shipped one.")
    tolerance: str | None = Field(None, description="In Da or like 10ppm. Default: 0.005.")
    min_intensity: float = Field(0, ge=0, le=1, description="As a fraction of the base peak.")

    def answer(self, store: Store) -> pa.Table:
        return store.rules.scan(
            bins=self.library is None and self.study is None,
            tolerance=Tolerance.parse(self.tolerance) if self.tolerance else None,
            **self.model_dump(include=set(Scan.model_fields) - {"tolerance"}),
        )


def matching(
    rows: pa.Table, text: str | None, number: str, mz: str, words: Sequence[str] = ("name",)
) -> pa.Table:
    """The rows with that number, that m/z, an InChIKey that starts so, or a name that holds the text."""
    if not (text := (text or "").strip()):
        return rows
    keep = np.zeros(len(rows), bool)
    if numeric := _NUMBER.fullmatch(text.casefold()):
        if numeric[1] != "m/z":
            keep |= integers(rows, number) == float(numeric[2])
        if numeric[1] != "bin":
            keep |= np.abs(floats(rows, mz) - float(numeric[2])) <= MZ_TOLERANCE_DA
    else:
        tests = [(pc.match_substring, column) for column in words] + [(pc.starts_with, "inchikey")]
        for test, column in tests:
            keep |= np.array(test(rows[column], text, ignore_case=True).fill_null(False), bool)
    return rows.filter(keep)


def every_bin(store: Store) -> pa.Table:
    """`Bins.list`, kept until the store changes, so that paging through it is quick."""
    with store.storage.read() as db:
        return store.storage.remembered("every bin", revision(db), store.bins.list)


def library_record(store: Store, library: str, number: int) -> Record:
    for record in records_of(store.libraries.records(library, ids=[number])):
        return record
    raise NotFoundError(f"{store.libraries.version(library)} has no record {number}")
