"""A PX4 autopilot's log. Its times count from the autopilot's start."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.runtime.arrays import Array

_LOCAL, _GLOBAL, _ATTITUDE = "vehicle_local_position", "vehicle_global_position", "vehicle_attitude"
_TOPICS = (_LOCAL, _GLOBAL, "vehicle_gps_position", "sensor_gps")  # the smoothest first


def read_ulog(path: Path, reading: Reading) -> Track:
    from pyulog import ULog

    with translating(path, "a PX4 log"), redirect_stdout(io.StringIO()), path.open("rb") as file:
        log = ULog(file, [*_TOPICS, _ATTITUDE])
        topics = {each.name: each.data for each in log.data_list if not each.multi_id}
        places = {name: _places(name, topics[name]) for name in _TOPICS if name in topics}
        valid = [name for name, found in places.items() if np.isfinite(found).all(axis=1).any()]
        if not valid:
            raise refusal(shown(path.name), "holds no valid local, global or GPS position")
        topic = valid[0 if reading.options.track is None else reading.choose(path.name, "track", valid, "valid topics")]
        data, times = topics[topic], topics[topic]["timestamp"] / 1e6
        attitudes = _attitudes(topics[_ATTITUDE], times) if _ATTITUDE in topics else None
        origin = _origin(data) if topic == _LOCAL else None
    if log.file_corruption:
        reading.doubt(f"{shown(path.name)} is damaged in places, which are left out.")
    if _LOCAL in places and _LOCAL not in valid:
        reading.doubt(f"{shown(path.name)}: the autopilot never marks its local position valid, so {topic} is used.")
    if len(np.unique(data.get("xy_reset_counter", np.zeros(len(times)))[np.isfinite(places[topic][:, 0])])) > 1:
        reading.doubt(f"{shown(path.name)}: the autopilot reset its position, so the track may jump.")
    span = f"from {times[0]:.3f} to {times[-1]:.3f} s after the autopilot's start"
    reading.note(f"{shown(path.name)}: {len(times)} fixes of {topic}, {span}, as east, north and up")
    return Track(
        path.name, places[topic], is_geodetic=topic != _LOCAL, origin_wgs84=origin, times_s=times, attitudes=attitudes,
        follows_course=True,
    )  # fmt: skip


def _places(topic: str, data: dict[str, Any]) -> Array:
    if topic == _LOCAL:
        places, is_valid = np.column_stack([data["y"], data["x"], -data["z"]]), data["xy_valid"] & data["z_valid"]
    elif "latitude_deg" in data:
        places = np.column_stack([data["latitude_deg"], data["longitude_deg"], data["altitude_ellipsoid_m"]])
        is_valid = data["fix_type"] >= 3
    else:
        places = np.column_stack([data["lat"], data["lon"], data.get("alt_ellipsoid", data["alt"])]).astype(float)
        places, is_valid = (places, True) if topic == _GLOBAL else (places / (1e7, 1e7, 1e3), data["fix_type"] >= 3)
    return np.where(np.reshape(is_valid, (-1, 1)), places.astype(float), np.nan)


def _origin(data: dict[str, Any]) -> Array | None:
    """PX4 gives the origin's height above sea level, so heights on the map are off by the geoid's."""
    known = np.flatnonzero(data.get("xy_global", ()))
    return np.array([data[f"ref_{part}"][known[-1]] for part in ("lat", "lon", "alt")], float) if len(known) else None


def _attitudes(data: dict[str, Any], times_s: Array) -> Array:
    logged = np.column_stack([data[f"q[{part}]"] for part in (1, 2, 3, 0)]).astype(float)
    return attitude.from_north_east_down(attitude.interpolated(logged, data["timestamp"] / 1e6, times_s))
