"""What readers hand back: a radar's recording, and a track of where the radar was."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from autofocus_solver.errors import JobError
from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True)
class Listing:
    """The files that a table of positions names, and where it names them."""

    path: Path
    lines: list[int]
    files: list[str]
    parameters: list[str | None]
    remarks: list[tuple[int, str]]  # lines with no position, and what stands in their file column


@dataclass(frozen=True)
class Clock:
    """What a track's times count. `utc` and `gps` count from their epochs, or within a day or a week."""

    scale: Literal["utc", "gps", "elapsed"] = "utc"
    start_unix_s: float | None = None  # of elapsed time, where it is known
    unit_is_stated: bool = True


@dataclass(frozen=True)
class Track:
    """N fixes, as every tracker's reader gives them: places in a frame, times by a clock, attitude and quality.

    A fix that was lost holds NaN.
    """

    name: str
    places: Array  # [N, 2] or [N, 3] in metres, or latitude, longitude and height
    receivers: Array | None = None
    is_geodetic: bool = False
    origin_wgs84: Array | None = None  # of places in metres; of geodetic ones, the origin that the file suggests
    times_s: Array | None = None
    clock: Clock = Clock()
    bounds_m: Array | None = None  # how far each may be off
    grades: Array | None = None  # each one's kind, in a receiver's words
    trace_numbers: Array | None = None  # the row, from 0, at which each fix was taken
    attitudes: Array | None = None  # [N, 4] quaternions, scalar last, from the body's axes to those of `places`
    leaves: Mapping[str, Any] = field(default_factory=dict)  # with a value for each fix
    gaps: Mapping[int, JobError] = field(default_factory=dict)  # what to say of a lost fix, if it is needed
    listing: Listing | None = None
    unit_is_stated: bool = True
    is_map_grid: bool = False  # eastings and northings
    follows_course: bool = False  # with no attitude, a lever arm turns with the direction of travel


@dataclass(frozen=True)
class Line:
    """A ground-penetrating line, which is imaged as a vertical slice: x along it, and y up."""

    along_m: Array | None  # each trace's distance, where a wheel measured it
    heights_m: Array | None = None
    separation_m: float | Array = 0.0  # from the transmitter to the receiver, along the line
    is_nominal: bool = False  # the distances count a step that was typed in, which nothing measured
    lack: str = "it was recorded by time"  # why there are none
    fixes: Path | None = None  # a receiver's log that lies beside the file


@dataclass(frozen=True)
class Board:
    """The antennas of a MIMO radar, which gives C rows at each stop."""

    pairs: list[tuple[int, int]]  # each row's transmitter and receiver, counted from 1
    layout: Mapping[str, tuple[float, float]] | None  # tx1, rx1, ...: along the array and across it, in metres


@dataclass(frozen=True)
class Recording:
    leaves: dict[str, Any]
    stops: range | Array | None = None  # which of the file's pulses, traces or frames the rows come from
    stop_count: int | None = None  # how many the file holds
    times_s: Array | None = None  # of each row, from the file's start
    line: Line | None = None
    board: Board | None = None
    document: Any = None  # a job as JSON, in place of leaves
