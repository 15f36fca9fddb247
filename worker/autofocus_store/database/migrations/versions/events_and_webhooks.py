"""The events of jobs, and the outbox of webhooks."""

from alembic import op
from sqlalchemy import JSON, BigInteger, Column, Double, Integer, Text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", Column("callback_url", Text))
    op.create_table(
        "events",
        Column("owner", Text, primary_key=True),
        Column("number", BigInteger, primary_key=True, autoincrement=False),
        Column("job", JSON, nullable=False),
        Column("happened_at", Double),
    )
    op.create_index("events_by_age", "events", ["happened_at"])
    op.create_table(
        "outbox",
        Column("job_id", Text, primary_key=True),
        *(Column(name, Text, nullable=False) for name in ("url", "host", "path")),
        Column("job", JSON, nullable=False),
        Column("tries", Integer, nullable=False),
        *(Column(name, Double, nullable=False) for name in ("created_at", "due_at")),
    )
    op.create_index("outbox_by_turn", "outbox", ["due_at"])
