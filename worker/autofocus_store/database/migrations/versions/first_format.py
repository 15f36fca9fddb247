"""The first format."""

from typing import Any

from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, ForeignKey, Integer, Text

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    serial = BigInteger().with_variant(Integer(), "sqlite")
    op.create_table(
        "jobs",
        Column("serial", serial, primary_key=True),
        *_required(Text, "id", "owner", "method", "status", "stage"),
        *(Column(name, Text) for name in ("idempotency_key", "fingerprint", "name", "error_code", "error_message")),
        *_required(Integer, "attempt", "crashes"),
        *_required(Double, "fraction", "created_at"),
        *(Column(name, Double) for name in ("started_at", "finished_at", "expires_at", "lease_ends_at")),
        Column("labels", JSON, nullable=False),
        Column("focused", Boolean),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "labels",
        Column("serial", serial, ForeignKey("jobs.serial", ondelete="CASCADE"), primary_key=True),
        Column("key", Text, primary_key=True),
        *_required(Text, "value", "owner"),
    )
    op.create_table(
        "expired", Column("id", Text, primary_key=True), *_required(Text, "owner"), *_required(Double, "forget_at")
    )
    op.create_table("litter", Column("id", Text, primary_key=True), *_required(Double, "sweep_at"))
    op.create_table(
        "workers",
        Column("id", Text, primary_key=True),
        *_required(Text, "host"),
        *_required(Integer, "slots"),
        *_required(Double, "lease_ends_at"),
    )
    op.create_table(
        "outcomes",
        Column("status", Text, primary_key=True),
        *(Column(name, Double, primary_key=True) for name in ("wait_bound_s", "run_bound_s")),
        Column("jobs", BigInteger, nullable=False),
        *_required(Double, "wait_s", "run_s"),
    )
    op.create_index("jobs_by_id", "jobs", ["id"], unique=True)
    op.create_index("jobs_by_idempotency_key", "jobs", ["idempotency_key", "owner"], unique=True)
    for index, table, *indexed in (
        ("jobs_by_status", "jobs", "status", "serial"),
        ("jobs_by_owner", "jobs", "owner", "serial"),
        ("jobs_by_owner_and_status", "jobs", "owner", "status", "serial"),
        ("jobs_by_owner_and_name", "jobs", "owner", "name", "serial"),
        ("jobs_by_expiry", "jobs", "expires_at"),
        ("labels_by_value", "labels", "owner", "key", "value", "serial"),
        ("expired_by_age", "expired", "forget_at"),
        ("litter_by_age", "litter", "sweep_at"),
    ):
        op.create_index(index, table, indexed)
