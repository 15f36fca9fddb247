"""What tells that the records were restored or have moved to a standby, and which ids were on their way in."""

from alembic import op
from sqlalchemy import Boolean, Column, Text

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table("marks", Column("name", Text, primary_key=True), Column("value", Text, nullable=False))
    op.add_column("litter", Column("is_reserved", Boolean))
