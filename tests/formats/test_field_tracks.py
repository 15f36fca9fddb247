"""Tracks as receivers, autopilots and motion capture write them: their clocks, frames and quality."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pymap3d import geodetic2ecef
from scipy.spatial.transform import Rotation

from autofocus_solver import check
from tests.formats import instruments as make
from tests.formats.reading import read_positions, told, written
from tests.formats.sweeps import lines
from tests.formats.test_tracks import FIXES, NOON, ROW_TIMES, beside, gpx, on_px4s_sphere, track  # noqa: F401
from tests.jobs.builders import fault, job
from tests.jobs.test_maps import ORIGIN, on_the_ellipsoid

# ruff: noqa: F811
PLACES, WANTED = on_the_ellipsoid(track(FIXES)), pytest.approx(track(ROW_TIMES), abs=2e-4)
GPS_NOON = NOON - 315_964_800 + 18
IN_UNIX_TIME = {"times_s": NOON + ROW_TIMES, "origin_wgs84": ORIGIN}
WIDE = {"x_m": (-3, 3), "y_m": (-3, 3), "pixel_m": 0.05}


def pos(form="degrees", scale="GPST", weeks=False, mark=" ", grades=(1,) * 9):
    """As RTKLIB's `outsols` writes it."""

    def dms(angle):
        return f"{angle // 1:.0f}{mark}{angle * 60 % 60 // 1:02.0f}{mark}{angle * 3600 % 60:010.7f}"

    headings, cells = {
        "degrees": ("latitude(deg) longitude(deg) height(m)", PLACES),
        "dms": ("latitude(d'\") longitude(d'\") height(m)", [(dms(a), dms(b), up) for a, b, up in PLACES]),
        "ecef": ("x-ecef(m) y-ecef(m) z-ecef(m)", np.transpose(geodetic2ecef(*PLACES.T))),
        "baseline": ("e-baseline(m) n-baseline(m) u-baseline(m)", track(FIXES)),
    }[form]
    text = "% ref pos   : {} {} {}\n%  ".format(*ORIGIN)
    text += mark.join([scale, *headings.split(), "Q", "ns", "sdn(m)", "sde(m)", "sdu(m)"]) + "\n"
    for moment, place, grade in zip(
        NOON + FIXES + {"GPST": 18, "UTC": 0, "JST": 32400}[scale], cells, grades, strict=True
    ):
        stamp = datetime.fromtimestamp(moment, UTC).strftime("%Y/%m/%d %H:%M:%S.000")
        stamp = (
            "{:.0f}{}{:.3f}".format(*np.insert(np.array(divmod(moment - 315_964_800, 604_800), object), 1, mark))
            if weeks
            else stamp
        )
        text += mark.join(map(str, [stamp, *place, grade, 12, 0.003, 0.004, 0.012])) + "\n"
    return text


@pytest.mark.parametrize("form", ["degrees", "dms", "ecef", "baseline"])
@pytest.mark.parametrize(
    ("scale", "weeks", "mark"), [("GPST", False, " "), ("GPST", True, ","), ("UTC", True, " "), ("JST", False, ";")]
)
def test_each_form_of_rtklibs_gives_the_same_track(beside, form, scale, weeks, mark):
    found, warnings = beside("a.pos", pos(form, scale, weeks, mark), **IN_UNIX_TIME)
    assert (found.geometry.transmitters, found.solver.max_position_error_m) == (WANTED, pytest.approx(3 * 0.013))
    assert "a.pos:" not in warnings


def test_rtklibs_sign_stands_before_degrees_of_0(tmp_path):
    text = "%  UTC latitude(d'\") longitude(d'\") height(m)\n2024/05/01 12:00:00 -0 30 00.0 -1 00 36.0 5\n"
    assert read_positions(written(tmp_path / "a.pos", text)).places[0] == pytest.approx([-0.5, -1.01, 5])


def test_a_solution_that_ran_backwards_is_turned_round(beside):
    rows = pos().splitlines(keepends=True)
    assert beside("a.pos", "".join(rows[:2] + rows[:1:-1]), **IN_UNIX_TIME)[0].geometry.transmitters == WANTED


def table(heading, times):
    return f"{heading},x_m,y_m,z_m\n" + "".join(
        f"{t},{x},{y},{z}\n" for t, (x, y, z) in zip(times, track(FIXES), strict=True)
    )


CLOCKS = {
    "GPS seconds": ("gps_time", GPS_NOON + FIXES, NOON),
    "GPS seconds on both sides": ("gps_time", GPS_NOON + FIXES, GPS_NOON),
    "Unix time from a GPS": ("gps_time", NOON + FIXES, NOON),
    "time of week": ("TOW (s)", GPS_NOON % 604_800 + FIXES, NOON),
    "time of week on both sides": ("TOW (s)", GPS_NOON % 604_800 + FIXES, GPS_NOON % 604_800),
    "2012's leap seconds": ("GPST", [f"2012-08-01 00:00:{16 + at}" for at in range(9)], 1_343_779_200),
    "a stated zone": ("GPS time", [f"2024-05-01T12:00:0{at}Z" for at in range(9)], NOON),
    "ROS's nanoseconds": ("%time", (NOON + FIXES).astype(int) * 10**9, NOON),
    "milliseconds": ("timestamp", (NOON + FIXES) * 1000, NOON),
    "hhmmss": ("UTC", [115956, 115957, 115958, 115959, *range(120000, 120005)], NOON - 4),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_time_has_a_scale_and_a_unit(beside, form):
    heading, times, start = CLOCKS[form]
    assert beside("a.csv", table(heading, times), times_s=start + ROW_TIMES)[0].geometry.transmitters == WANTED


def test_a_clock_that_leaves_its_unit_or_scale_open_says_so(beside):
    text, options = table("time", 5000 + 1000 * FIXES), {"row_interval_s": 0.5, "time_offset_s": 0.25}
    assert "--column time_ms=HEADING" in fault(beside, "a.csv", text, **options).cause
    assert beside("a.csv", text, columns={"time_ms": "time"}, **options)[0].geometry.transmitters == WANTED
    text = table("GPS time", [f"12:00:{18 + at}" for at in range(9)])
    found, warnings = beside("a.csv", text, times_s=NOON + ROW_TIMES)
    assert found.geometry.transmitters == WANTED and "--column utc=HEADING" in warnings
    found, _ = beside("a.csv", text, times_s=NOON + 18 + ROW_TIMES, columns={"utc": "GPS time"})
    assert found.geometry.transmitters == WANTED


def test_times_count_from_the_first_fix_and_not_from_what_came_before_it(beside):
    waiting = make.sentence("GNRMC,000001.00,V,,,,,,,060180,,,N") + make.gga(2, 0.0, 0.0, 0.0, quality=0)
    text = waiting + "".join(make.gga(43200 + at, *place) for at, place in enumerate(PLACES.tolist()))
    for options in ({"row_interval_s": 0.5, "time_offset_s": 0.25, "origin_wgs84": ORIGIN}, IN_UNIX_TIME):
        assert beside("a.nmea", text, **options)[0].geometry.transmitters == WANTED
    zeros = "time,lat,lon,alt\n-3,0,0,0\n" + lines([FIXES, *PLACES.T], ",")
    found, _ = beside("a.csv", zeros, row_interval_s=0.5, time_offset_s=0.25, origin_wgs84=ORIGIN)
    assert found.geometry.transmitters == WANTED


def graded(qualities):
    places = on_the_ellipsoid(track(ROW_TIMES)).tolist()
    return "".join(
        make.gga(at, *place, quality) for at, (place, quality) in enumerate(zip(places, qualities, strict=True))
    )


def test_each_fixs_quality_is_its_rows_bound_and_dead_reckoning_is_no_fix(beside):
    text = graded([4] * 3 + [5, 2, 4, 6] + [4] * 9).replace("\r\n", "\r\n\0\xb5b\x01", 1).encode("latin-1")
    text += make.sentence("GNGST,000015.00,1.0,0.1,0.1,0,0.003,0.004,0.012").encode()
    found, warnings = beside("a.nmea", text, origin_wgs84=ORIGIN, **WIDE)
    bounds = found.solver.max_position_error_m
    assert found.geometry.transmitters == WANTED
    assert bounds[[2, 3, 4, 5, 15]] == pytest.approx([0.1, 2, 3, 0.1, 0.039]) and 0.15 < bounds[6] < 0.2
    assert "rows 3, 4 have fixes of worse quality (RTK float, differential)" in warnings
    assert "no measured fix for rows 6," in warnings


def test_a_row_between_two_fixes_is_as_good_as_the_worse(beside):
    found, _ = beside("a.pos", pos(grades=(1, 1, 2, 1, 1, 1, 1, 1, 1)), **IN_UNIX_TIME)
    assert found.solver.max_position_error_m[:8] == pytest.approx([0.039] * 2 + [0.2] * 4 + [0.039] * 2)


def test_the_bound_from_quality_yields_to_the_user_the_method_and_the_region(beside):
    text = graded([4] * 15 + [1])
    assert beside("a.nmea", text, max_position_error_m=0.05)[0].solver.max_position_error_m == 0.05
    found, warnings = beside("a.nmea", text, method="pga")
    assert 0.4 < found.solver.max_position_error_m < 0.5 and "millimetres" not in warnings
    deviations = "x_mm,y_mm,sd_x,sd_y\n" + lines(
        [*1000 * track(ROW_TIMES).T[:2], 0 * ROW_TIMES + 3, 0 * ROW_TIMES + 4], ","
    )
    assert beside("a.csv", deviations)[0].solver.max_position_error_m == pytest.approx(0.015)


def test_a_logger_that_repeats_its_last_fix_gives_a_steady_track(beside):
    seconds = np.arange(0, 9, 0.1)
    held = on_the_ellipsoid(track(np.floor(seconds + 1e-9) + 0.45))
    found, warnings = beside("a.csv", "time,lat,lon,alt\n" + lines([NOON + seconds, *held.T], ","), **IN_UNIX_TIME)
    assert found.geometry.transmitters == WANTED and "repeat the one before" in warnings


def test_a_track_takes_the_origin_of_the_job_that_it_is_added_to(tmp_path):
    job(origin_wgs84=ORIGIN).save(tmp_path / "a.npz")
    assert (
        told(tmp_path / "a.npz", positions=written(tmp_path / "a.gpx", gpx(ROW_TIMES)))[0].geometry.transmitters
        == WANTED
    )


def px4_topics(reference=ORIGIN, **more):
    """A flight in a place where the sea lies 47 m above the ellipsoid."""
    stamps, yes = (100 + FIXES).astype("u8") * 10**6, np.ones(9, "u1")
    east, north, up = on_px4s_sphere(PLACES, np.array(reference))
    local = {"timestamp": stamps, "x": north, "y": east, "z": -up, "xy_valid": yes, "z_valid": yes, "xy_global": yes}
    local |= {
        f"ref_{part}": np.full(9, value)
        for part, value in zip(("lat", "lon", "alt"), np.subtract(reference, (0, 0, 47)), strict=True)
    }
    local |= {"eph": np.full(9, 0.03), "epv": np.full(9, 0.04)} | more
    receiver = dict(
        zip(("lat", "lon", "alt_ellipsoid"), np.round(PLACES * (1e7, 1e7, 1e3)).astype("i4").T, strict=True)
    )
    receiver |= {"timestamp": stamps, "alt": receiver["alt_ellipsoid"] - 47000, "fix_type": 6 * yes}
    receiver["time_utc_usec"] = (NOON + FIXES).astype("u8") * 10**6
    return {"vehicle_local_position": local, "vehicle_gps_position": receiver}


@pytest.mark.parametrize("as_tables", [False, True])
def test_px4s_local_position_is_moved_to_the_origin_and_dated_by_its_receiver(beside, tmp_path, as_tables):
    topics = px4_topics(ORIGIN + np.array([1e-4, 0, -20]))
    files = {
        f"log_{name}_0.csv": ",".join(data) + "\n" + lines([np.array(each, float) for each in data.values()], ",")
        for name, data in topics.items()
    }
    for name, text in files.items():
        written(tmp_path / name, text)
    found, warnings = beside(
        *(next(iter(files.items())) if as_tables else ("a.ulg", make.ulog(topics))), **IN_UNIX_TIME
    )
    assert (found.geometry.transmitters, found.solver.max_position_error_m) == (WANTED, pytest.approx(0.15))
    assert "sea level" not in warnings


def test_px4s_metres_are_those_of_a_sphere(beside):
    local = px4_topics((1.0, 11.0, 547.0), x=np.linspace(0, 100, 9), y=0 * FIXES, z=0 * FIXES)
    found, _ = beside("a.ulg", make.ulog(local), row_interval_s=8 / 15, time_offset_s=0)
    assert found.geometry.transmitters[-1, 1] == pytest.approx(99.451, abs=1e-3)  # by the meridian's radius there
    assert found.geometry.origin_wgs84 == pytest.approx([1, 11, 547])


@pytest.mark.parametrize(
    ("counter", "what"), [("xy", "position"), ("z", "height"), ("lat_lon", "position"), ("alt", "height")]
)
def test_each_of_px4s_resets_is_told_of(beside, counter, what):
    topics = px4_topics(**{f"{counter}_reset_counter": (FIXES > 4).astype("u1")})
    assert f"reset its {what} 105.0 s after" in beside("a.ulg", make.ulog(topics), **IN_UNIX_TIME)[1]


def test_a_clock_that_has_no_date_is_not_taken_for_the_time_of_day(beside):
    log = make.ulog({"vehicle_local_position": px4_topics()["vehicle_local_position"]})
    assert "holds no date" in fault(beside, "a.ulg", log, times_s=NOON + 43300 + ROW_TIMES).cause


TILT, ARM = Rotation.from_rotvec([0.3, -0.7, 1.1]), (0.3, 0.1, -0.2)


def body_rows(*turns):
    return lines([1 + np.arange(16), ROW_TIMES, *np.tile(np.concatenate(turns), (16, 1)).T, *track(ROW_TIMES).T], ",")


@pytest.mark.parametrize("order", ["XYZ", "YXZ", "ZYX"])
def test_motives_euler_angles_turn_the_lever_arm_in_their_stated_order(beside, order):
    angles = TILT.as_euler(order, degrees=True)[[order.index(axis) for axis in "XYZ"]]
    head = f"Format Version,1.21,Take Name,a,Rotation Type,{order},Length Units,Meters\n\n"
    head += (
        "".join(f",{f',{word}' * 6}\n" for word in ("Rigid Body", "radar", "1"))
        + ","
        + ",Rotation" * 3
        + ",Position" * 3
    )
    found, _ = beside("a.csv", f"{head}\nFrame,Time,X,Y,Z,X,Y,Z\n{body_rows(angles)}", up="z", lever_arm_m=ARM)
    assert found.geometry.transmitters - TILT.apply(ARM) == WANTED and "radar is read" in str(check(found))


@pytest.mark.parametrize(
    ("title", "parts", "unit", "turn"),
    [
        ("", "RX,RY,RZ,RW", "", TILT.as_quat()),
        ("", "RX,RY,RZ", "deg", TILT.as_rotvec(degrees=True)),
        ("(Euler XYZ) ", "RX,RY,RZ", "rad", TILT.as_euler("XYZ")),
    ],
)
def test_vicons_rotations_turn_the_lever_arm_in_each_form(beside, title, parts, unit, turn):
    devices = "Devices\n1000\n,,Plate - Force\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,5,5,5\n\n"
    head = (
        f"Objects\n100\n,,Global Angle {title}a:a\nFrame,Sub Frame,{parts},TX,TY,TZ\n,{f',{unit}' * len(turn)},m,m,m\n"
    )
    found, _ = beside("a.csv", devices + head + body_rows(turn), lever_arm_m=ARM)
    assert found.geometry.transmitters - TILT.apply(ARM) == WANTED


TWO_BODIES = {
    "Vicon": "Objects\n100\n,,cart:root,,,radar:root,,\nFrame,Sub Frame,TX,TY,TZ,TX,TY,TZ\n,,m,m,m,m,m,m\n"
    + body_rows([9, 9, 9]),
    "Motive": "Format Version,1.21,Take Name,a,Length Units,Meters\n\n,"
    + ",Marker" * 6
    + f"\n,{',cart' * 3}{',radar' * 3}\n,,1,1,1,2,2,2\n,{',Position' * 6}\nFrame,Time,X,Y,Z,X,Y,Z\n"
    + body_rows([9, 9, 9]),
    "a long table": "time,body,x,y,z\n"
    + "".join(
        f"{t},cart,9,9,9\n{t},radar,{x},{y},{z}\n" for t, (x, y, z) in zip(ROW_TIMES, track(ROW_TIMES), strict=True)
    ),
    "GPX": gpx(ROW_TIMES).replace(
        "<trk>", "<trk><name>cart</name>" + gpx().split("<trk>")[1].split("</gpx>")[0] + "<trk><name>radar</name>"
    ),
}


@pytest.mark.parametrize("form", TWO_BODIES)
def test_two_bodies_are_neither_merged_nor_picked_from(beside, form):
    cause = fault(beside, "a.txt", TWO_BODIES[form]).cause
    assert "cart" in cause and "radar" in cause and "--track" in cause
    assert beside("a.txt", TWO_BODIES[form], track="radar", origin_wgs84=ORIGIN)[0].geometry.transmitters == WANTED


def test_a_row_of_totals_is_no_position(tmp_path):
    assert read_positions(written(tmp_path / "a.csv", "point,x,y\n1,1,2\n2,3,4\nTotal,4,6\n")).places.tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_a_log_that_is_not_read_is_named_with_a_way_on(beside):
    assert "raw log: make an RTKLIB .pos" in fault(beside, "a.ubx", b"\xb5b\x02\x15\0\0").cause
