"""Jobs that are over in seconds have a queue of their own."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "2", "1"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("small", sa.Boolean(), nullable=False, server_default=sa.false()))
