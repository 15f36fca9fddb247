"""The tables of stations. Their arrays are in the database: each is small or short-lived, and one commit stores it."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    bindparam,
    select,
)

from autofocus_store.database.schema import metadata

NO_FRAME = -1
TEMPLATE, CALIBRATION = "template.npz", "calibration.json"

stations = Table(
    "stations",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    Column("name", Text),
    Column("labels", JSON, nullable=False),
    Column("method", Text, nullable=False),
    Column("nodes", JSON, nullable=False),  # how many rows each receives
    Column("samples", Integer, nullable=False),  # in a row
    Column("deadline_s", Double, nullable=False),
    Column("keep_s", Double, nullable=False),
    Column("keep_images", Integer, nullable=False),
    Column("max_waiting", Integer, nullable=False, server_default="0"),  # frames; with 0, none is ever skipped
    Column("priority", Integer, nullable=False),
    Column("callback_url", Text),
    Column("work_s", Double, nullable=False),  # of a frame
    Column("result_bytes", BigInteger, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("calibration", Text),  # the job that its calibration is from
    Column("calibrated_frame", BigInteger, nullable=False),
    Column("opened_frame", BigInteger, nullable=False, server_default="-1"),  # where its numbering stands
    Column("forgotten_frame", BigInteger, nullable=False),  # the highest whose record is gone
    Column("is_deleted", Boolean, nullable=False),  # it stays, unseen, until its frames are forgotten
    Index("stations_by_idempotency_key", "owner", "idempotency_key", unique=True),
)

station_files = Table(
    "station_files",
    metadata,
    Column("station", Text, ForeignKey("stations.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)
FILE = select(station_files.c.content).where(
    station_files.c.station == bindparam("station"), station_files.c.name == bindparam("file")
)

# A frame is open, then closed to further parts, then has its job, and is forgotten when that job expires.
frames = Table(
    "frames",
    metadata,
    Column("station", Text, ForeignKey("stations.id"), primary_key=True),
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("job_id", Text),
    Column("is_closed", Boolean, nullable=False),
    Column("deadline_at", Double, nullable=False),
    Column("due_at", Double),  # when an API is next to try to make its job
    Column("forget_at", Double),
    Index("frames_by_job", "station", "job_id", "number"),
    Index("frames_by_turn", "due_at"),
    Index("frames_by_age", "forget_at"),
)

parts = Table(
    "parts",
    metadata,
    Column("station", Text, primary_key=True),
    Column("frame", BigInteger, primary_key=True, autoincrement=False),
    Column("node", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("received_at", Double, nullable=False),
    Column("content", LargeBinary),  # an .npy, until the frame's job holds its rows
    ForeignKeyConstraint(["station", "frame"], ["frames.station", "frames.number"], ondelete="CASCADE"),
)
