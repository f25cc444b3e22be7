"""What matching learned, merges that can be undone, compounds and claims. No bin, assignment or name changes."""

import re
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _link(table: str, column: str, to: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{to}.id"], name=op.f(f"fk_{table}_{column}"))


def _matching() -> None:
    for table in ("bins", "unassigned"):
        op.add_column(table, sa.Column("frame", sa.Integer(), nullable=False, server_default="0"))
        op.add_column(table, sa.Column("level", sa.Double()))
    op.add_column("assignments", sa.Column("probability", sa.Double()))
    op.add_column("assignments", sa.Column("rival", sa.Integer()))
    op.create_table(
        "calibrations",
        sa.Column("result_id", sa.Integer(), nullable=False),
        sa.Column("polarity", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("frame", sa.Integer(), nullable=False),
        sa.Column("detail", sa.JSON(), nullable=False),
        _link("calibrations", "result_id", "results"),
        sa.PrimaryKeyConstraint("result_id", "polarity", name=op.f("pk_calibrations")),
    )


def _merges() -> None:
    op.add_column("bins", sa.Column("merged_with", sa.Integer()))
    op.add_column("bins", sa.Column("merged_by", sa.Text()))
    op.create_index(op.f("ix_bins_merged_into"), "bins", ["merged_into"])
    op.add_column("assignments", sa.Column("home", sa.Integer()))
    op.add_column("assignments", sa.Column("pinned", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "separations",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("bin_id", sa.Integer(), nullable=False),
        sa.Column("other", sa.Integer(), nullable=False),
        _link("separations", "bin_id", "bins"),
        _link("separations", "other", "bins"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_separations")),
        sqlite_autoincrement=True,
    )
    # Until now only curators merged bins.
    op.execute("UPDATE bins SET merged_by = 'curator' WHERE merged_into IS NOT NULL")
    op.execute("UPDATE assignments SET home = bin_id")
    op.execute("UPDATE assignments SET pinned = TRUE WHERE bin_id IN (SELECT merged_into FROM bins)")


def _compounds() -> None:
    op.add_column("bins", sa.Column("compound", sa.Integer()))
    op.add_column("bins", sa.Column("ion", sa.Text()))
    op.add_column("bins", sa.Column("neutral_mass", sa.Double()))
    op.add_column("bins", sa.Column("background", sa.Text()))


_NAMED_BINS = """SELECT b.id AS bin_id, b.name, b.inchikey, b.smiles, b.confidence, b.named_by,
    e.detail, e.created, e.author, e.program_version FROM bins b LEFT JOIN bin_events e
    ON e.id = (SELECT max(id) FROM bin_events WHERE bin_id = b.id AND action IN ('named', 'founded'))
    WHERE b.name IS NOT NULL OR b.named_by = 'curator' ORDER BY b.id"""
_FEATURE = """SELECT s.id AS of_study, a.result_id AS of_result, a.feature FROM assignments a
    JOIN results r ON r.id = a.result_id JOIN studies s ON s.id = r.study_id
    WHERE a.bin_id = :bin_id AND 'study ' || s.name = :named_by ORDER BY r.id DESC, a.feature LIMIT 1"""


def _claim_of(row: Any) -> dict[str, object]:
    """The claim behind a stored name. Where its study still has the bin, it is about that feature."""
    said = re.search(r", by (\S+) in (.*)$", row.detail or "")
    from_library = said[1] != "source" if said else (row.confidence or 3) < 3
    source = {"curator": "curator", "elucidation": "prediction"}.get(
        row.named_by, "library" if from_library else "sheet"
    )
    feature = (
        op.get_bind().execute(sa.text(_FEATURE), {"bin_id": row.bin_id, "named_by": row.named_by}).first()
    )
    copied = ("name", "inchikey", "smiles", "confidence")
    return (
        {name: getattr(row, name) for name in copied}
        | {name: getattr(row, name) or "unknown" for name in ("created", "author", "program_version")}
        | {"source": source, "kind": "name", "evidence": said[1] if said else row.detail or ""}
        | {"origin": said[2] if said else row.named_by or ""}
        | {"library": said[2].partition("@")[0] if said and source == "library" else None}
        | {"bin_id": None if feature else row.bin_id, "of_study": None, "of_result": None, "feature": None}
        | (feature._asdict() if feature else {})
    )


def _claims() -> None:
    op.add_column("bins", sa.Column("probability", sa.Double()))
    required = ("created", "author", "program_version", "source", "kind", "evidence", "origin")
    texts = ("name", "inchikey", "smiles", "synonyms", "library", "withdrawn", "withdrawn_why", "record_key")
    numbers = ("bin_id", "of_study", "of_result", "feature", "confidence", "record")
    claims = op.create_table(
        "claims",
        sa.Column("id", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in required),
        *(sa.Column(name, sa.Text()) for name in texts),
        *(sa.Column(name, sa.Integer()) for name in numbers),
        sa.Column("probability", sa.Double()),
        _link("claims", "bin_id", "bins"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_claims")),
        sqlite_autoincrement=True,
    )
    for columns in (["bin_id"], ["of_study"], ["record_key"], ["of_result", "feature"]):
        op.create_index(op.f(f"ix_claims_{'_'.join(columns)}"), "claims", columns)
    if named := op.get_bind().execute(sa.text(_NAMED_BINS)).all():
        op.bulk_insert(claims, [_claim_of(row) for row in named])


def _ion_evidence() -> None:
    op.add_column("bins", sa.Column("cleared", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "feature_ions",
        sa.Column("result_id", sa.Integer(), nullable=False),
        sa.Column("feature", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lead", sa.Integer()),
        sa.Column("ion", sa.Text()),
        sa.Column("neutral_mass", sa.Double()),
        sa.Column("evidence", sa.Text()),
        sa.Column("background", sa.Text()),
        sa.Column("above_blanks", sa.Boolean(), nullable=False),
        _link("feature_ions", "result_id", "results"),
        sa.PrimaryKeyConstraint("result_id", "feature", name=op.f("pk_feature_ions")),
    )
    op.create_index(op.f("ix_feature_ions_result_id_lead"), "feature_ions", ["result_id", "lead"])
    opinion = ("bin_id", "lead", "ion", "has_mass", "background", "above_blanks")
    op.create_table(
        "ion_votes",
        sa.Column("bin_id", sa.Integer(), nullable=False),
        sa.Column("lead", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("ion", sa.Text(), nullable=False),
        sa.Column("has_mass", sa.Boolean(), nullable=False),
        sa.Column("background", sa.Text(), nullable=False),
        sa.Column("above_blanks", sa.Boolean(), nullable=False),
        sa.Column("studies", sa.Integer(), nullable=False),
        _link("ion_votes", "bin_id", "bins"),
        sa.PrimaryKeyConstraint(*opinion, name=op.f("pk_ion_votes")),
    )
    op.create_index(op.f("ix_ion_votes_lead"), "ion_votes", ["lead"])


def _decisions() -> None:
    def texts(*names: str) -> list[sa.Column[str]]:
        stamp = "created", "author", "program_version"
        return [sa.Column(name, sa.Text(), nullable=False) for name in (*stamp, *names)]

    op.add_column("bin_events", sa.Column("decision", sa.Integer()))
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("bin_id", sa.Integer(), nullable=False),
        sa.Column("other", sa.Integer()),
        *texts("action", "words", "reason"),
        sa.Column("changes", sa.JSON(), nullable=False),
        sa.Column("undone_by", sa.Text()),
        _link("decisions", "bin_id", "bins"),
        _link("decisions", "other", "bins"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
        sqlite_autoincrement=True,
    )
    for column in ("bin_id", "other"):
        op.create_index(op.f(f"ix_decisions_{column}"), "decisions", [column])
    op.create_table(
        "staged_edits",
        sa.Column("id", sa.Integer(), nullable=False),
        *texts("library", "action", "reason"),
        sa.Column("subject", sa.Integer(), nullable=False),
        sa.Column("detail", sa.JSON(), nullable=False),
        sa.Column("closed", sa.Text()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_staged_edits")),
        sqlite_autoincrement=True,
    )


def upgrade() -> None:
    _matching()
    _merges()
    _compounds()
    _ion_evidence()
    _claims()
    _decisions()
