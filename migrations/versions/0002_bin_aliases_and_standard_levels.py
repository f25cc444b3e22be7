"""Bin aliases and standard levels."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "bin_aliases",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("bin_id", sa.Integer(), nullable=False),
        sa.Column("alias", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["bin_id"], ["bins.id"], name=op.f("fk_bin_aliases_bin_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bin_aliases")),
        sa.UniqueConstraint("alias", "bin_id", name=op.f("uq_bin_aliases_alias_bin_id")),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("methods", schema=None) as batch_op:
        batch_op.add_column(sa.Column("standard_level", sa.Double(), nullable=True))
