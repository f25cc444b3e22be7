"""What matching learned, and merges that can be undone. No bin, assignment or name changes."""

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


def upgrade() -> None:
    _matching()
    _merges()
    _compounds()
