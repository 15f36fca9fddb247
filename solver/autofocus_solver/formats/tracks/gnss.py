"""Satellite receivers' logs: GPX, NMEA 0183, and the fixes that ground-penetrating radars keep beside a line."""

import math
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.text import line_refusal, read_text

_DAY_S = 86400
_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|ZDA),[^*$\s]*(?:\*[0-9A-Fa-f]{2})?")
# Sensors & Software count traces from 1, and GSSI counts scans from 0.
_TRACE_MARK = re.compile(r"Trace #(\d{1,9})|\$GSSIS,(\d{1,9})")


def read_gpx(path: Path, reading: Reading) -> Track:
    import gpxpy

    text = read_text(path)
    if "<!ENTITY" in text:
        raise refusal(shown(path.name), "declares XML entities, which GPX does not use")
    with translating(path, "a GPX file"):
        gpx = gpxpy.parse(re.sub(r"\A\s*<\?xml[^>]*>", "", text).strip())  # the text is decoded already
    lists: list[tuple[Any, list[Any]]] = [
        (each.name, [point for segment in each.segments for point in segment.points]) for each in gpx.tracks
    ]
    lists += [(each.name, each.points) for each in gpx.routes]
    lists = [(name or str(at + 1), points) for at, (name, points) in enumerate(lists) if points]
    if gpx.waypoints and (not lists or reading.options.track == "waypoints"):
        lists = [("waypoints", gpx.waypoints)]
    if not lists:
        raise refusal(shown(path.name), "holds no track, route or waypoint")
    moments = [[point.time for point in points] for _, points in lists]
    if reading.options.track is None and len(lists) > 1 and all(map(all, moments)):  # one log, broken by pauses
        name, points = listed((name for name, _ in lists), 3), [point for _, points in lists for point in points]
    else:
        name, points = lists[reading.choose(path.name, "track", [name for name, _ in lists], "tracks")]
    heights = [np.nan if p.elevation is None else p.elevation + (p.geoid_height or 0.0) for p in points]
    if np.isnan(heights).all():
        reading.doubt(f"{shown(path.name)} gives no heights, so all are taken as 0.")
        heights = [0.0] * len(points)
    elif all(point.geoid_height is None for point in points):
        reading.note(f"{shown(path.name)}: elevations are taken as ellipsoidal heights, since no geoid height is given")
    times = np.array([p.time.replace(tzinfo=p.time.tzinfo or UTC).timestamp() if p.time else np.nan for p in points])
    reading.note(f"{shown(path.name)}: {len(points)} points of {shown(name, 120)}")
    places = np.column_stack([[point.latitude for point in points], [point.longitude for point in points], heights])
    return _track(path, places, times_s=None if np.isnan(times).all() else times)


def read_nmea(path: Path, reading: Reading) -> Track:
    """Positions come from GGA sentences, and the date from RMC or ZDA. Without a date, times count from midnight."""
    import pynmea2

    fixes, damaged, mark, midnight = [], [], np.nan, None
    # Receivers mix binary messages among the sentences, so the bytes need not be text.
    data = path.read_bytes()
    text = read_text(path) if b"\0" in data[:4] else data.decode("latin-1")
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if found := _TRACE_MARK.search(line):
            mark = int(found[1]) - 1 if found[1] else int(found[2])
        for sentence in _SENTENCE.findall(line):
            try:
                said = pynmea2.parse(sentence)
                if said.sentence_type == "GGA":
                    fixes.append((*_fix(said), _seconds(said.timestamp), mark))
                    mark = np.nan
                elif midnight is None and isinstance(said.datestamp, date):
                    is_next_day = bool(fixes) and _seconds(said.timestamp) < fixes[0][3] - _DAY_S / 2
                    midnight = datetime(*said.datestamp.timetuple()[:3], tzinfo=UTC).timestamp() - _DAY_S * is_next_day
            except (ValueError, TypeError, AttributeError, OverflowError):
                damaged += [number] * ("GGA" in sentence[:6])
    if not fixes:
        raise refusal(shown(path.name), "holds no whole GGA sentence, which is the one that gives position and height")
    if damaged:
        reading.doubt(f"{shown(path.name)}: damaged sentences are left out, on lines {listed(damaged)}.")
    table = np.array(fixes)
    times, has_time = table[:, 3], np.isfinite(table[:, 3])
    times[has_time] = np.unwrap(times[has_time], period=_DAY_S) + (midnight or 0.0)
    reading.note(f"{shown(path.name)}: {len(table)} GGA fixes; height is the altitude plus the geoid's separation")
    return _track(path, table[:, :3], times_s=times, trace_numbers=None if np.isnan(table[:, 4]).all() else table[:, 4])


def _fix(said: Any) -> tuple[float, float, float]:
    if not said.gps_qual or not said.lat:
        return np.nan, np.nan, np.nan
    if said.lat_dir not in ("N", "S") or said.lon_dir not in ("E", "W") or said.altitude_units != "M":
        raise ValueError("cut short")
    return said.latitude, said.longitude, float(said.altitude) + float(said.geo_sep or 0)


def _seconds(clock: Any) -> float:
    return np.nan if clock is None else 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def read_cor(path: Path, reading: Reading) -> Track:
    """MALA's fixes: trace from 1, date, time, latitude, N or S, longitude, E or W, and height."""
    fixes = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = line.upper().replace(",", ".").split()
        if not cells:
            continue
        try:
            north, east = {"N": 1, "S": -1}[cells[4]], {"E": 1, "W": -1}[cells[6]]
            fixes.append((north * float(cells[3]), east * float(cells[5]), float(cells[7]), float(cells[0]) - 1))
        except (IndexError, KeyError, ValueError):
            fixes.append((math.nan,) * 4)
        if not all(map(math.isfinite, fixes[-1])):
            raise line_refusal(
                path, number, "is not a trace, date, time, latitude, N or S, longitude, E or W, and height"
            )
    reading.note(f"{shown(path.name)}: {len(fixes)} fixes, each at a numbered trace")
    return _track(path, np.array(fixes)[:, :3], trace_numbers=np.array(fixes)[:, 3])


def _track(path: Path, places: Any, **more: Any) -> Track:
    return Track(path.name, np.asarray(places, float), is_geodetic=True, follows_course=True, **more)
