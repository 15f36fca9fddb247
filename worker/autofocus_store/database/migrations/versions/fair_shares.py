"""Whose a webhook is, how far a station may fall behind, and the indexes of two lists.

A station that exists keeps what it was promised: every frame, in order.
"""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, Text, text

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("outbox", Column("owner", Text, nullable=False, server_default=""))
    op.add_column("stations", Column("max_waiting", Integer, nullable=False, server_default="0"))
    op.add_column("stations", Column("opened_frame", BigInteger, nullable=False, server_default="-1"))
    op.execute(
        "UPDATE stations SET opened_frame = "
        "COALESCE((SELECT MAX(number) FROM frames WHERE frames.station = stations.id), forgotten_frame)"
    )
    op.create_index("jobs_by_owner_and_station", "jobs", ["owner", "station", "serial"])
    doubted = text("verdict <> 'focused'")
    op.create_index("jobs_not_focused", "jobs", ["owner", "serial"], sqlite_where=doubted, postgresql_where=doubted)
