"""A PX4 autopilot's log, or the table of one topic that ulog2csv makes of it.

The fields are those of PX4's messages VehicleLocalPosition, VehicleGlobalPosition, SensorGps and VehicleAttitude.
Times are microseconds from the autopilot's start.
"""

import io
import re
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.recording import Clock, Track
from autofocus_solver.formats.table import find_table, is_comment, is_number, key, splits, words
from autofocus_solver.formats.tracks import attitude, quality
from autofocus_solver.formats.tracks.columns import ignored_columns
from autofocus_solver.formats.tracks.side_columns import column_of
from autofocus_solver.runtime.arrays import Array

Topic = dict[str, Array]

_LOCAL, _GLOBAL, _ATTITUDE = "vehicle_local_position", "vehicle_global_position", "vehicle_attitude"
_TOPICS = (_LOCAL, _GLOBAL, "vehicle_gps_position", "sensor_gps")  # the smoothest first
_FIELDS = re.compile(
    r"timestamp(_sample)?|[xyz]|ref_(lat|lon|alt)|lat|lon|alt(_ellipsoid)?|l\w+itude_deg|altitude_\w+_m|ep[hv]|fix_type"
    r"|time_utc_usec|heading|q_\d|(xy|z|lat_lon|alt|quat)_(valid|global|reset_counter)"
)
_GRADES = {3: quality.STANDALONE, 4: quality.DIFFERENTIAL, 5: quality.FLOAT, 6: quality.FIXED}
_RESETS = {"xy": "position", "lat_lon": "position", "z": "height", "alt": "height"}
_SPHERE_RADIUS_M = 6_371_000.0


def read_ulog(path: Path, reading: Reading) -> Track:
    from pyulog import ULog

    with translating(path, "a PX4 log"):
        with redirect_stdout(io.StringIO()), path.open("rb") as file:
            log = ULog(file, [*_TOPICS, _ATTITUDE])
        if log.file_corruption:
            reading.doubt(f"{shown(path.name)} is damaged in places, which are left out.")
        topics = {
            each.name + f"_{each.multi_id}" * bool(each.multi_id): {
                "_".join(words(field)): values.astype(float) for field, values in each.data.items()
            }
            for each in log.data_list
        }
        offered = sorted((name for name in topics if name.startswith(_TOPICS)), key=_rank)
        return _track(path.name, topics, offered, reading)


def _rank(name: str) -> tuple[int, str]:
    return _TOPICS.index(name.rstrip("_0123456789")), name


def read_ulog_table(path: Path, reading: Reading) -> Track:
    """The same log's other tables, if they lie beside it, give the attitude, the geoid and the date."""
    data = _table(path, reading, reading.option("columns") or {})
    own = _LOCAL if "x" in data else _TOPICS[2] if "fix_type" in data else _GLOBAL
    log = re.fullmatch(rf"(.*)(?:{'|'.join(_TOPICS)})_\d+\.csv", path.name)
    beside = {name: path.with_name(f"{log[1]}{name}_0.csv") for name in (*_TOPICS[1:], _ATTITUDE)} if log else {}
    topics = {name: _table(other, reading, {}) for name, other in beside.items() if name != own and other.is_file()}
    if topics:
        reading.note(f"{shown(path.name)}: the tables of {listed(topics)} beside it are read too")
    with translating(path, "a table of PX4's positions"):
        return _track(path.name, topics | {own: data}, [own], reading)


def _table(path: Path, reading: Reading, chosen: dict[str, str]) -> Topic:
    table = find_table(path, splits(path), lambda cells: "timestamp" in map(key, cells), reading.option("decimal"))
    if table is None:
        raise refusal(shown(path.name), "looks like a table of ulog2csv's, but has no column called timestamp")
    ignored, fields = ignored_columns(table, chosen), ["_".join(words(cell)) for cell in table.header.cells]
    rows = [row for row in table.rows if sum(map(is_number, row.cells)) > 1 and not is_comment(row)]
    return {
        field: column_of(table, rows, at)
        for at, field in enumerate(fields)
        if _FIELDS.fullmatch(field) and at not in ignored
    }


def _track(file: str, topics: dict[str, Topic], offered: list[str], reading: Reading) -> Track:
    geoid, name = _geoid_m(topics), shown(file)
    tracks = {topic: _fixes(file, topics[topic], geoid or 0.0) for topic in offered}
    if not (valid := [topic for topic, track in tracks.items() if np.isfinite(track.places).all(axis=1).any()]):
        raise refusal(name, "holds no valid local, global or GPS position")
    topic = valid[0 if reading.options.track is None else reading.choose(file, "track", valid, "valid topics")]
    track, data, times = tracks[topic], topics[topic], _times(topics[topic])
    is_valid = np.isfinite(track.places).all(axis=1)
    if _LOCAL in tracks and _LOCAL not in valid:
        reading.doubt(f"{name}: the autopilot never marks its local position valid, so {topic} is used.")
    if f"{topic}_1" in valid and reading.options.track is None:
        reading.doubt(f"{name} holds two receivers, and the first is used. For the other, give --track {topic}_1.")
    if track.is_geodetic and geoid is None:
        reading.doubt(f"{name} gives heights only above sea level, which are taken as ellipsoidal.")
    if not track.is_geodetic and reading.leaves.get("origin_wgs84") is not None:
        reading.doubt(f"{name} does not say where on the map it was flown, so its own origin is put at origin_wgs84.")
    for counter, what in _RESETS.items():
        _tell_of_resets(name, what, data.get(f"{counter}_reset_counter", 0 * times)[is_valid], times[is_valid], reading)
    span = f"from {times[0]:.3f} to {times[-1]:.3f} s after the autopilot's start"
    others = f"; --track chooses among {listed(valid)}" * (len(valid) > 1)
    reading.note(f"{name}: {len(times)} fixes of {topic}, {span}, as east, north and up{others}")
    if reading.options.needs_attitude:
        track = replace(track, attitudes=_attitudes(name, topics.get(_ATTITUDE), data, reading))
    return replace(track, times_s=times, clock=Clock("elapsed", _start_unix_s(topics)), follows_course=True)


def _times(data: Topic) -> Array:
    """When each was measured, where that is logged, and otherwise when it was published."""
    return data["timestamp_sample" if np.all(data.get("timestamp_sample", 0) > 0) else "timestamp"] / 1e6


def _fixes(file: str, data: Topic, geoid_m: float) -> Track:
    if "x" in data:
        track = _local(file, data, geoid_m)
    else:
        places, above_sea = _geodetic(data)
        places[:, 2] = np.where(np.isnan(places[:, 2]), above_sea + geoid_m, places[:, 2])
        track = Track(file, places, is_geodetic=True)
    for flag in data.keys() & {"xy_valid", "z_valid", "lat_lon_valid", "alt_valid"}:
        track.places[data[flag] != 1] = np.nan
    if "fix_type" in data:
        track = quality.with_grades(track, data["fix_type"], _GRADES)
    return (
        quality.with_deviations(track, np.column_stack([data["eph"], data["epv"]]))
        if data.keys() >= {"eph", "epv"}
        else track
    )


def _geodetic(data: Topic) -> tuple[Array, Array]:
    """Latitude, longitude and ellipsoidal height, and the height above sea level. Older receivers' are integers."""
    is_new, lost = "latitude_deg" in data, np.full(len(data["timestamp"]), np.nan)
    fields = "latitude_deg longitude_deg altitude_ellipsoid_m altitude_msl_m" if is_new else "lat lon alt_ellipsoid alt"
    values = np.column_stack([data.get(field, lost) for field in fields.split()])
    if "fix_type" in data and not is_new:
        values /= (1e7, 1e7, 1e3, 1e3)
    if not values[:, 2].any():  # a driver that leaves it out
        values[:, 2] = np.nan
    return values[:, :3], values[:, 3]


def _geoid_m(topics: dict[str, Topic]) -> float | None:
    for data in (topics[name] for name in _TOPICS[1:] if name in topics):
        places, above_sea = _geodetic(data)
        heights = places[:, 2] - above_sea
        if (is_known := np.isfinite(heights) & (data.get("fix_type", 3) >= 3)).any():
            return float(np.median(heights[is_known]))
    return None


def _local(file: str, data: Topic, geoid_m: float) -> Track:
    """North, east and down. On the map they are an azimuthal equidistant projection of a sphere, from a reference
    above sea level that may move in flight (`MapProjection::reproject` in PX4's geo.cpp)."""
    north, east, down = (data[axis] for axis in "xyz")
    if not len(referred := np.flatnonzero(data.get("xy_global", 0) == 1)):
        return Track(file, np.column_stack([east, north, -down]))
    latest = referred[np.maximum(np.searchsorted(referred, np.arange(len(north)), "right") - 1, 0)]
    origins = np.column_stack([data["ref_lat"], data["ref_lon"], np.nan_to_num(data["ref_alt"]) + geoid_m])[latest]
    start, arc, bearing = np.radians(origins[:, 0]), np.hypot(north, east) / _SPHERE_RADIUS_M, np.arctan2(east, north)
    latitude = np.arcsin(np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing))
    turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * np.sin(latitude))
    places = np.column_stack([np.degrees(latitude), origins[:, 1] + np.degrees(turn), origins[:, 2] - down])
    return Track(file, places, is_geodetic=True, origin_wgs84=origins[-1])


def _tell_of_resets(name: str, what: str, counts: Array, times_s: Array, reading: Reading) -> None:
    if len(moments := times_s[1:][np.diff(counts) != 0]):
        when = listed(f"{moment:.1f}" for moment in moments)
        reading.doubt(f"{name}: the autopilot reset its {what} {when} s after its start, so the track may jump there.")


def _attitudes(name: str, logged: Topic | None, data: Topic, reading: Reading) -> Array | None:
    if logged is None:
        return attitude.from_angles(data["heading"]) if "x" in data and "heading" in data else None
    times = _times(logged)
    _tell_of_resets(name, "attitude", logged.get("quat_reset_counter", 0 * times), times, reading)
    turns = attitude.from_quaternions(np.column_stack([logged[f"q_{part}"] for part in (1, 2, 3, 0)]), name)
    return attitude.reframed(attitude.interpolated(turns, times, _times(data)), attitude.NED_TO_ENU)


def _start_unix_s(topics: dict[str, Topic]) -> float | None:
    for data in topics.values():
        if np.any(is_dated := (data.get("time_utc_usec", 0) > 0) & (data.get("fix_type", 0) >= 3)):
            return float(np.median((data["time_utc_usec"] / 1e6 - _times(data))[is_dated]))
    return None
