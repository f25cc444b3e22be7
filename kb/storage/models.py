"""The catalogue's tables. A change here needs a migration; a test holds the two equal."""

import math
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)


class Number(TypeDecorator[float]):
    """A double with NaN stored as NULL, which SQLite does by itself and PostgreSQL does not."""

    impl = Double
    cache_ok = True

    @property
    def python_type(self) -> type:
        return float

    def process_bind_param(self, value: float | None, dialect: Dialect) -> float | None:
        return None if value is None or math.isnan(value) else float(value)


def _table(name: str, *parts: Any) -> Table:
    """A table whose `id` is never reused."""
    return Table(name, metadata, Column("id", Integer, primary_key=True), *parts, sqlite_autoincrement=True)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _link(name: str, table: str, *, nullable: bool = False, **options: Any) -> Column[int]:
    return Column(name, Integer, ForeignKey(f"{table}.id"), nullable=nullable, **options)


def _data_file(name: str, *, nullable: bool = False) -> Column[str]:
    """The name of a file in `data/`. A file that no such column names is garbage."""
    return Column(name, Text, nullable=nullable, info={"data_file": True})


def _stamp() -> list[Column[Any]]:
    return [_required("created", Text), _required("author", Text), _required("program_version", Text)]


# Every change, for provenance. The highest id is the store's revision, which keys caches.
events = _table(
    "events", *_stamp(), _required("action", Text), _required("subject", Text), _required("detail", JSON)
)

# Libraries, rule sets and structure sets. A version holds only the records that it changed.
collections = _table(
    "collections", _required("kind", Text), _required("name", Text), UniqueConstraint("kind", "name")
)
versions = _table(
    "versions",
    _link("collection_id", "collections"),
    _required("number", Integer),
    *_stamp(),
    _required("message", Text),
    _required("records", Integer),
    _required("last_record_id", Integer),
    _required("detail", JSON),
    UniqueConstraint("collection_id", "number"),
)
parts = _table(
    "parts",
    _link("version_id", "versions", index=True),
    _required("layer", Text),
    _required("first_record_id", Integer),
    _required("last_record_id", Integer),
    _data_file("file"),
)
tags = _table(
    "tags",
    _link("collection_id", "collections"),
    _required("name", Text),
    _link("version_id", "versions"),
    UniqueConstraint("collection_id", "name"),
)

# `standard_level` is the height of an internal standard that all of a method's samples are scaled to.
methods = _table(
    "methods",
    _required("name", Text),
    _required("parameters", JSON),
    Column("standard_level", Number),
    UniqueConstraint("name"),
)

# One raw file under one set of parameters. `key` digests both, so work is never repeated.
runs = _table(
    "runs",
    _required("key", Text),
    *_stamp(),
    _required("file_name", Text),
    Column("file_hash", Text),
    _required("parameters", JSON),
    _required("state", Text),
    _required("detail", JSON),
    _data_file("peaks_file", nullable=True),
    _data_file("maxima_file", nullable=True),
    UniqueConstraint("key"),
)
studies = _table("studies", _required("name", Text), _link("method_id", "methods"), UniqueConstraint("name"))
study_runs = _table(
    "study_runs",
    _link("study_id", "studies"),
    _required("name", Text),
    _link("run_id", "runs"),
    _required("facts", JSON),
    UniqueConstraint("study_id", "name"),
)

# An aligned or imported table. A study's newest result is `current`; older ones stay readable.
results = _table(
    "results",
    _link("study_id", "studies"),
    _required("number", Integer),
    _required("current", Boolean),
    _required("key", Text),
    *_stamp(),
    _required("detail", JSON),
    _required("n_features", Integer),
    _required("n_samples", Integer),
    _required("coverage", JSON),
    _required("strata", JSON),
    _data_file("features_file"),
    _data_file("observations_file"),
    UniqueConstraint("study_id", "number"),
)
samples = _table(
    "samples",
    _link("result_id", "results"),
    _required("position", Integer),
    _required("name", Text),
    Column("species", Text),
    Column("organ", Text),
    Column("group", Text),
    _required("type", Text),
    Column("order", Integer),
    Column("batch", Text),
    _required("facts", JSON),
    Column("scale", Number),
    UniqueConstraint("result_id", "position"),
)
annotations = _table(
    "annotations",
    _link("result_id", "results", index=True),
    _required("kind", Text),
    _required("key", Text),
    *_stamp(),
    _required("detail", JSON),
    _data_file("file"),
)

# `merged_into` is the live bin that a merged one leads to, and `merged_with` the one that it was merged into then.
# Bins of one `frame` share a time axis. `level` is log10 of the usual height. `compound` is the leading bin
# of its compound, or null if it leads or stands alone. `background` is the reason why it is no compound of the samples.
bins = _table(
    "bins",
    _link("method_id", "methods"),
    _required("position", Number),
    Column("mz", Number),
    Column("rt_s", Number),
    Column("ri", Number),
    _required("polarity", Integer),
    _required("spectrum", LargeBinary),
    _required("support", Integer),
    Column("purity", Number),
    Column("snr", Number),
    _required("isotope", Integer),
    Column("adduct", Text),
    Column("name", Text),
    Column("inchikey", Text),
    Column("smiles", Text),
    Column("confidence", Integer),
    Column("named_by", Text),
    _required("artefact", Boolean),
    _link("merged_into", "bins", nullable=True, index=True),
    Column("merged_with", Integer),
    Column("merged_by", Text),
    Column("frame", Integer, nullable=False, server_default="0"),
    Column("level", Number),
    Column("compound", Integer),
    Column("ion", Text),
    Column("neutral_mass", Number),
    Column("background", Text),
    Column("cleared", Boolean, nullable=False, server_default=false()),  # a curator says it is no background
    Column("probability", Number),
    Index(None, "method_id", "position"),
)
bin_events = _table(
    "bin_events",
    _link("bin_id", "bins", index=True),
    *_stamp(),
    _required("action", Text),
    _required("detail", Text),
    Column("decision", Integer),
)

# A curator's action on one bin or two. `changes` holds each changed cell before and after, so it can be undone.
decisions = _table(
    "decisions",
    _link("bin_id", "bins", index=True),
    _link("other", "bins", nullable=True, index=True),
    *_stamp(),
    *(_required(name, Text) for name in ("action", "words", "reason")),
    _required("changes", JSON),
    Column("undone_by", Text),
)

# Edits that wait to become one version of a library. `subject` is a record or a draft, and `closed` says how it ended.
staged_edits = _table(
    "staged_edits",
    *_stamp(),
    *(_required(name, Text) for name in ("library", "action", "reason")),
    _required("subject", Integer),
    _required("detail", JSON),
    Column("closed", Text),
)

# What a bin, or a study's feature, may be. A bin's name columns follow from its live claims. The study and result
# are plain numbers, because a withdrawn claim outlives them.
claims = _table(
    "claims",
    _link("bin_id", "bins", nullable=True, index=True),
    Column("of_study", Integer, index=True),
    Column("of_result", Integer),
    Column("feature", Integer),
    *_stamp(),
    *(_required(name, Text) for name in ("source", "kind", "evidence", "origin")),
    *(
        Column(name, Text)
        for name in ("name", "inchikey", "smiles", "synonyms", "library", "withdrawn", "withdrawn_why")
    ),
    Column("confidence", Integer),
    Column("probability", Number),
    Column("record", Integer),
    Column("record_key", Text, index=True),
    Index(None, "of_result", "feature"),
)

# Two bins that a curator has told apart.
separations = _table("separations", _link("bin_id", "bins"), _link("other", "bins"))

# How the features of one polarity of a result were brought onto the bins of a frame.
calibrations = Table(
    "calibrations",
    metadata,
    _link("result_id", "results", primary_key=True),
    Column("polarity", Integer, primary_key=True, autoincrement=False),
    _required("frame", Integer),
    _required("detail", JSON),
)

# The IDs that bins have in imported BinBase sheets.
bin_aliases = _table(
    "bin_aliases", _link("bin_id", "bins"), _required("alias", Text), UniqueConstraint("alias", "bin_id")
)

# A result's features with their bins. `tally` rolls the observations up by the result's strata.
# `home` is the bin that a feature matched, which leads to `bin_id`. A `pinned` feature was placed by a curator.
assignments = Table(
    "assignments",
    metadata,
    _link("result_id", "results", primary_key=True),
    Column("feature", Integer, primary_key=True, autoincrement=False),
    _link("bin_id", "bins", nullable=True, index=True),
    Column("similarity", Number),
    _required("tally", LargeBinary),
    Column("home", Integer),
    Column("probability", Number),
    Column("rival", Integer),
    Column("pinned", Boolean, nullable=False, server_default=false()),
)

# Features of current results that have no bin yet, in the method's time frame, for later bins to find.
unassigned = Table(
    "unassigned",
    metadata,
    _link("result_id", "results", primary_key=True),
    Column("feature", Integer, primary_key=True, autoincrement=False),
    _link("method_id", "methods"),
    _required("position", Number),
    Column("mz", Number),
    Column("rt_s", Number),
    Column("ri", Number),
    _required("polarity", Integer),
    _required("spectrum", LargeBinary),
    Column("purity", Number),
    Column("snr", Number),
    Column("frame", Integer, nullable=False, server_default="0"),
    Column("level", Number),
    Index(None, "method_id", "position"),
)

# What a result says of each of its features. `lead` is the leading feature of its compound, if it is in one.
feature_ions = Table(
    "feature_ions",
    metadata,
    _link("result_id", "results", primary_key=True),
    Column("feature", Integer, primary_key=True, autoincrement=False),
    Column("lead", Integer),
    Column("ion", Text),
    Column("neutral_mass", Number),
    Column("evidence", Text),
    Column("background", Text),
    _required("above_blanks", Boolean),
    Index(None, "result_id", "lead"),
)

# `feature_ions` of the current results, counted by bin. `lead` is a bin or 0, and empty text is none.
ion_votes = Table(
    "ion_votes",
    metadata,
    _link("bin_id", "bins", primary_key=True),
    Column("lead", Integer, primary_key=True, autoincrement=False, index=True),
    Column("ion", Text, primary_key=True),
    Column("has_mass", Boolean, primary_key=True),
    Column("background", Text, primary_key=True),
    Column("above_blanks", Boolean, primary_key=True),
    _required("studies", Integer),
)

# Stored conclusions with their evidence: rule validations, thresholds and elucidations.
analyses = _table(
    "analyses",
    _required("kind", Text),
    _required("name", Text),
    _link("version_id", "versions", nullable=True),
    *_stamp(),
    _required("detail", JSON),
    _data_file("file"),
    Index(None, "kind", "name"),
)

DATA_FILE_COLUMNS = [c for table in metadata.tables.values() for c in table.c if c.info.get("data_file")]
