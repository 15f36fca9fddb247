"""Stations, their frames and the nodes' parts of those."""

from typing import Any

from alembic import op
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Integer,
    LargeBinary,
    Text,
    text,
)

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _extend_jobs()
    op.create_table(
        "stations",
        Column("id", Text, primary_key=True),
        *(Column(name, Text, nullable=False) for name in ("owner", "method")),
        *(Column(name, Text) for name in ("idempotency_key", "fingerprint", "name", "callback_url", "calibration")),
        *(Column(name, JSON, nullable=False) for name in ("labels", "nodes")),
        *(Column(name, Integer, nullable=False) for name in ("samples", "keep_images", "priority")),
        *(Column(name, Double, nullable=False) for name in ("deadline_s", "keep_s", "work_s", "created_at")),
        *(Column(name, BigInteger, nullable=False) for name in ("result_bytes", "calibrated_frame", "forgotten_frame")),
        Column("is_deleted", Boolean, nullable=False),
    )
    op.create_index("stations_by_idempotency_key", "stations", ["owner", "idempotency_key"], unique=True)
    op.create_table(
        "station_files",
        Column("station", Text, ForeignKey("stations.id", ondelete="CASCADE"), primary_key=True),
        Column("name", Text, primary_key=True),
        Column("content", LargeBinary, nullable=False),
    )
    op.create_table(
        "frames",
        Column("station", Text, ForeignKey("stations.id"), primary_key=True),
        Column("number", BigInteger, primary_key=True, autoincrement=False),
        Column("job_id", Text),
        Column("is_closed", Boolean, nullable=False),
        Column("deadline_at", Double, nullable=False),
        *(Column(name, Double) for name in ("due_at", "forget_at")),
    )
    op.create_index("frames_by_job", "frames", ["station", "job_id", "number"])
    op.create_index("frames_by_turn", "frames", ["due_at"])
    op.create_index("frames_by_age", "frames", ["forget_at"])
    op.create_table(
        "parts",
        Column("station", Text, primary_key=True),
        Column("frame", BigInteger, primary_key=True, autoincrement=False),
        Column("node", Text, primary_key=True),
        Column("digest", Text, nullable=False),
        Column("received_at", Double, nullable=False),
        Column("content", LargeBinary),
        ForeignKeyConstraint(["station", "frame"], ["frames.station", "frames.number"], ondelete="CASCADE"),
    )


def _extend_jobs() -> None:
    added: list[Column[Any]] = [
        Column("calibration", Text),
        Column("station", Text),
        Column("frame", BigInteger),
        Column("keep_s", Double),
        Column("has_images", Boolean),
    ]
    for new in added:
        op.add_column("jobs", new)
    op.drop_index("jobs_in_turn", "jobs")
    op.create_index(
        "jobs_in_turn", "jobs", ["status", "owner", text("priority DESC"), "serial", "result_bytes", "frame"]
    )
    op.create_index("jobs_by_station", "jobs", ["station", "status", "frame"])
    op.create_index("jobs_with_images", "jobs", ["has_images", "station", "finished_at"])
