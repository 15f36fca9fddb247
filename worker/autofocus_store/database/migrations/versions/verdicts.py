"""The verdict of three values, and the estimate of the focus. A job that was not focused is taken as unproven."""

from alembic import op
from sqlalchemy import Column, Double, Text

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", Column("verdict", Text))
    op.add_column("jobs", Column("focus_estimate", Double))
    op.execute(
        "UPDATE jobs SET verdict = CASE WHEN focused THEN 'focused' ELSE 'unproven' END WHERE focused IS NOT NULL"
    )
    op.create_index("jobs_by_owner_and_kind_of_verdict", "jobs", ["owner", "verdict", "serial"])
