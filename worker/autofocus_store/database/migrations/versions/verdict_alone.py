"""`focused` goes, since the verdict says it, and so does the table of pieces, which are Celery's tasks."""

from alembic import op
from sqlalchemy import text

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.drop_table("pieces")
    op.drop_index("jobs_by_owner_and_verdict", "jobs")
    if op.get_bind().dialect.name == "sqlite":
        _rebuild_without_focused()
    else:
        op.drop_column("jobs", "focused")


def _rebuild_without_focused() -> None:
    """SQLite drops a column only from 3.35 on. Alembic makes the table anew instead, and this keeps what that loses.

    Those are the labels, which are deleted with their jobs, the order within indexes, and the last serial given out.
    """
    connection = op.get_bind()
    indexes = connection.execute(text("SELECT name, sql FROM sqlite_master WHERE type = 'index' AND tbl_name = 'jobs'"))
    definitions = {index.name: index.sql for index in indexes.all()}
    for name in definitions:
        op.drop_index(name)
    op.execute("CREATE TABLE kept_labels AS SELECT * FROM labels")
    op.execute("CREATE TABLE kept_serial AS SELECT * FROM sqlite_sequence WHERE name = 'jobs'")
    with op.batch_alter_table("jobs", recreate="always", table_kwargs={"sqlite_autoincrement": True}) as jobs:
        jobs.drop_column("focused")
    for statement in (
        *definitions.values(),
        "INSERT INTO labels SELECT * FROM kept_labels",
        "DELETE FROM sqlite_sequence WHERE name = 'jobs'",
        "INSERT INTO sqlite_sequence SELECT * FROM kept_serial",
        "DROP TABLE kept_labels",
        "DROP TABLE kept_serial",
    ):
        op.execute(statement)
