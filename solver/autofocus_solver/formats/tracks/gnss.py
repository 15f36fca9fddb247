"""Satellite receivers' logs: GPX 1.1 through gpxpy, NMEA 0183 through pynmea2, and the fixes beside a line."""

import math
import re
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.formats.tracks import quality
from autofocus_solver.formats.tracks.clocks import DAY_S, unix_s

_SENTENCE = re.compile(rb"\$[A-Z]{2}(?:GGA|GST|RMC|ZDA),[-\w.,+]*(?:\*[0-9A-Fa-f]{2})?")
# Sensors & Software count traces from 1, and GSSI counts scans from 0.
_TRACE_MARK = re.compile(rb"Trace #(\d{1,9})|\$GSSIS,(\d{1,9})")
# GGA's qualities. 0 is no fix, 6 dead reckoning, 7 typed in and 8 simulated.
_GRADES = {1: quality.STANDALONE, 2: quality.DIFFERENTIAL, 3: quality.STANDALONE, 4: quality.FIXED, 5: quality.FLOAT}
_GRADES[9] = quality.DIFFERENTIAL  # SBAS, from some receivers
_AXES = ("latitude", "longitude", "altitude")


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
    is_one_log = all(map(all, moments)) and all(unix_s(one[-1]) <= unix_s(two[0]) for one, two in pairwise(moments))
    if reading.options.track is None and len(lists) > 1 and is_one_log:  # which pauses have broken
        name, points = listed((name for name, _ in lists), 3), [point for _, points in lists for point in points]
    else:
        name, points = lists[reading.choose(path.name, "track", [name for name, _ in lists], "tracks")]
    heights = [np.nan if p.elevation is None else p.elevation + (p.geoid_height or 0.0) for p in points]
    if np.isnan(heights).all():
        reading.doubt(f"{shown(path.name)} gives no heights, so all are taken as 0.")
        heights = [0.0] * len(points)
    elif all(point.geoid_height is None for point in points):
        reading.note(f"{shown(path.name)}: elevations are taken as ellipsoidal heights, since no geoid height is given")
    times = np.array([unix_s(p.time) if p.time else np.nan for p in points])
    reading.note(f"{shown(path.name)}: {len(points)} points of {shown(name, 120)}")
    places = np.column_stack([[point.latitude for point in points], [point.longitude for point in points], heights])
    places[[getattr(point, "type_of_gpx_fix", None) == "none" for point in points]] = np.nan
    return _track(path, places, times_s=None if np.isnan(times).all() else times)


def read_nmea(path: Path, reading: Reading) -> Track:
    """GGA gives the fixes, GST their deviations, and RMC or ZDA the date. Without one, times count from midnight."""
    import pynmea2

    fixes, damaged, deviations, mark, dated = [], [], {}, np.nan, None
    # Sentences are ASCII, and receivers mix binary messages among them, so they are found in the bytes.
    for number, line in enumerate(path.read_bytes().replace(b"\0", b"").splitlines(), 1):
        if found := _TRACE_MARK.search(line):
            mark = int(found[1]) - 1 if found[1] else int(found[2])
        for sentence in _SENTENCE.findall(line):
            try:
                said = pynmea2.parse(sentence.decode())
                second = _seconds(said.timestamp)
                if said.sentence_type == "GGA":
                    fixes.append((*_fix(said), second, mark, int(said.gps_qual or 0)))
                    mark = np.nan
                elif said.sentence_type == "GST":
                    deviations[second] = [float(getattr(said, f"std_dev_{axis}") or 0) for axis in _AXES]
                elif isinstance(said.datestamp, date) and getattr(said, "status", "A") == "A" and second >= 0:
                    # The last date counts: a receiver starts from a wrong one.
                    dated = (unix_s(datetime(*said.datestamp.timetuple()[:3])) + second, len(fixes))
            except (ValueError, TypeError, AttributeError, OverflowError):
                damaged += [number] * (b"GGA" in sentence[:6])
    if not fixes:
        raise refusal(shown(path.name), "holds no whole GGA sentence, which is the one that gives position and height")
    if damaged:
        reading.doubt(f"{shown(path.name)}: damaged sentences are left out, on lines {listed(damaged)}.")
    places, (seconds, marks, codes) = np.array(fixes)[:, :3], np.array(fixes)[:, 3:].T
    times = np.full(len(fixes), np.nan)  # and until it has a fix, its time may be wrong too
    if len(timed := np.flatnonzero(np.isfinite(seconds + places[:, 0]))):
        times[timed] = np.unwrap(seconds[timed], period=DAY_S)
        times += DAY_S * np.round((dated[0] - np.interp(dated[1], timed, times[timed])) / DAY_S) if dated else 0.0
    reading.note(f"{shown(path.name)}: {len(fixes)} GGA fixes; height is the altitude plus the geoid's separation")
    track = _track(path, places, times_s=times, trace_numbers=None if np.isnan(marks).all() else marks)
    stated = np.array([deviations.get(second, [0.0] * 3) for second in seconds])
    return quality.with_deviations(quality.with_grades(track, codes, _GRADES), stated)


def _fix(said: Any) -> tuple[float, float, float]:
    if said.gps_qual not in _GRADES or not said.lat:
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
