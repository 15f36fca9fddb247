"""The pieces that a running job offers to other workers, and the time that a job has left."""

from alembic import op
from sqlalchemy import JSON, Column, Double, Integer, Text

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("jobs", Column("left_s", Double))
    op.create_table(
        "pieces",
        Column("offer", Text, primary_key=True),
        Column("number", Integer, primary_key=True, autoincrement=False),
        *(Column(name, Text, nullable=False) for name in ("job_id", "worker", "solver", "function")),
        Column("job_attempt", Integer, nullable=False),
        Column("arguments", JSON, nullable=False),
        Column("fraction", Double, nullable=False),
        Column("lease_ends_at", Double),
        Column("answer", JSON),
    )
