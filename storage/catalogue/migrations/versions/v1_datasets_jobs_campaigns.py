"""Datasets, jobs and campaigns."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None


def _required(**kinds: type) -> list[sa.Column]:
    return [sa.Column(name, kind(), nullable=False) for name, kind in kinds.items()]


def _optional(**kinds: type) -> list[sa.Column]:
    return [sa.Column(name, kind()) for name, kind in kinds.items()]


def upgrade() -> None:
    text, time, json = sa.String, sa.Double, sa.JSON
    op.create_table(
        "datasets",
        *_required(id=text, created=time, used=time),
        *_optional(bytes=sa.BigInteger, contents=json, owner=text, lease=time),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "campaigns",
        *_required(id=text, created=time, description=json),
        *_optional(idempotency_key=text),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("idempotency_key"),
    )
    op.create_table(
        "jobs",
        *_required(number=sa.Integer, id=text, description=json, status=text, created=time, updated=time),
        *_required(attempt=sa.Integer, cancelling=sa.Boolean),
        *_optional(idempotency_key=text, campaign=text, parameters=json, started=time, finished=time, owner=text),
        *_optional(lease=time, progress=json, summary=json, problem=json, result=text),
        sa.PrimaryKeyConstraint("number"),
        sa.UniqueConstraint("id"),
        sa.UniqueConstraint("idempotency_key"),
        sa.ForeignKeyConstraint(["campaign"], ["campaigns.id"], ondelete="CASCADE"),
        sa.Index("jobs_by_status", "status", "number"),
        sa.Index("jobs_by_campaign", "campaign", "number"),
    )
    op.create_table(
        "uses",
        *_required(job=text, input=text),
        sa.PrimaryKeyConstraint("job", "input"),
        sa.ForeignKeyConstraint(["job"], ["jobs.id"], ondelete="CASCADE"),
        sa.Index("ix_uses_input", "input"),
    )
    op.create_table(
        "steps",
        *_required(job=text, iteration=sa.Integer, row=json),
        sa.PrimaryKeyConstraint("job", "iteration"),
        sa.ForeignKeyConstraint(["job"], ["jobs.id"], ondelete="CASCADE"),
    )
