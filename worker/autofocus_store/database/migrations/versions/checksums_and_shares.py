"""Checksums, estimated sizes, priorities, each key's share of the solvers, and text to search."""

import unicodedata
from typing import Any

from alembic import op
from sqlalchemy import JSON, BigInteger, Column, Double, Integer, Text, bindparam, column, select, table, text, update

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    added: list[Column[Any]] = [
        Column("checksums", JSON(none_as_null=True)),
        Column("priority", Integer, nullable=False, server_default="0"),
        Column("result_bytes", BigInteger, nullable=False, server_default="0"),
        Column("search_text", Text, nullable=False, server_default=""),
        *(Column(name, Double) for name in ("work_s", "not_before", "troubled_since")),
    ]
    for new in added:
        op.add_column("jobs", new)
    op.create_table("shares", Column("owner", Text, primary_key=True), Column("served_s", Double, nullable=False))
    op.execute("INSERT INTO shares (owner, served_s) SELECT DISTINCT owner, 0 FROM jobs")
    op.drop_index("jobs_by_status", "jobs")
    op.create_index("jobs_in_turn", "jobs", ["status", "owner", text("priority DESC"), "serial", "result_bytes"])
    op.create_index("jobs_by_owner_and_verdict", "jobs", ["owner", "focused", "serial"])
    _fill_search_text()


def _fill_search_text() -> None:
    jobs = table("jobs", column("serial"), column("id"), column("name"), column("labels", JSON), column("search_text"))
    connection, last = op.get_bind(), -1
    while rows := connection.execute(select(jobs).where(jobs.c.serial > last).order_by("serial").limit(5000)).all():
        texts = [" ".join([row.id, row.name or "", *(f"{k}={v}" for k, v in row.labels.items())]) for row in rows]
        connection.execute(
            update(jobs).where(jobs.c.serial == bindparam("job")),
            [
                {"job": row.serial, "search_text": unicodedata.normalize("NFKC", words).casefold()}
                for row, words in zip(rows, texts, strict=True)
            ],
        )
        last = rows[-1].serial
