"""Trackers' files beside a data file: matched by order or in time, with a lever arm."""

from datetime import UTC, datetime

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.spatial.transform import Rotation

from tests.formats import instruments as make
from tests.formats.reading import SAMPLES, needs_samples, read_positions, told, written
from tests.formats.sweeps import lines
from tests.jobs.builders import fault, job
from tests.jobs.test_maps import ORIGIN, on_the_ellipsoid

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC).timestamp()
FIXES = np.arange(9.0)  # seconds
ROW_TIMES = 0.25 + np.arange(16) / 2
HEADING = np.radians(53.130102354)  # of the track below


def track(seconds):
    return np.column_stack([0.2 * seconds - 0.8, 0.15 * seconds - 2, 0.5 + 0.01 * seconds])


def gpx(seconds=FIXES):
    points = "".join(
        f'<trkpt lat="{lat:.12f}" lon="{lon:.12f}"><ele>{up - 47:.6f}</ele><geoidheight>47</geoidheight>'
        f"<time>{datetime.fromtimestamp(NOON + second, UTC).isoformat()}</time></trkpt>\n"
        for second, (lat, lon, up) in zip(seconds, on_the_ellipsoid(track(seconds)), strict=True)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1"><trk><trkseg>\n{points}</trkseg></trk></gpx>\n'


def nmea(start=43200, dated=True):
    fixes = [
        make.gga(start + second, *place)
        for second, place in zip(FIXES, on_the_ellipsoid(track(FIXES)).tolist(), strict=True)
    ]
    return make.sentence("GNRMC,120000.00,A,4806.0,N,01136.0,E,0.5,53.1,010524,,,A") * dated + "".join(fixes)


def on_px4s_sphere(places, origin=ORIGIN):
    """East, north and up as the autopilot counts them, over the few metres in which its projection is flat."""
    north, east = 6_371_000 * np.radians(places[:, :2] - origin[:2]).T
    return np.array([east * np.cos(np.radians(origin[0])), north, places[:, 2] - origin[2]], "f4")


def px4():
    east, north, up = on_px4s_sphere(on_the_ellipsoid(track(FIXES)))
    stamps, yes = (100 + FIXES).astype("u8") * 10**6, np.ones(9, "u1")
    local = {"timestamp": stamps, "x": north, "y": east, "z": -up, "xy_valid": yes, "z_valid": yes, "xy_global": yes}
    local |= {f"ref_{name}": np.full(9, value) for name, value in zip(("lat", "lon", "alt"), ORIGIN, strict=True)}
    turn = np.tile([np.cos(HEADING / 2), 0, 0, np.sin(HEADING / 2)], (9, 1)).astype("f4")
    return make.ulog({"vehicle_local_position": local, "vehicle_attitude": {"timestamp": stamps, "q": turn}})


TURN = Rotation.from_euler("z", np.pi / 2 - HEADING) * Rotation.from_euler("x", np.pi)  # forward, right and down


def motive():
    y_up = Rotation.from_euler("x", -np.pi / 2)
    head = "Format Version,1.23,Take Name,a,Length Units,Millimeters\n\n,Type" + ",Rigid Body" * 7 + ",Marker" * 3
    head += "\n,Name" + ",radar" * 7 + ",Unlabeled 1" * 3 + "\n," + ",Rotation" * 4 + ",Position" * 6
    turns = np.tile((y_up * TURN).as_quat(), (9, 1)) * (-1) ** FIXES[:, None]
    rows = lines([FIXES, FIXES, *turns.T, *1000 * y_up.apply(track(FIXES)).T], ",").replace("\n", ",,,\n")
    return f"{head}\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z,X,Y,Z\n{rows}"


def vicon():
    head = "Objects\n2\n,,Global Angle cart:radar,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,mm,mm,mm\n"
    return head + lines([1 + 2 * FIXES, 0 * FIXES, *np.tile(TURN.as_rotvec(), (9, 1)).T, *1000 * track(FIXES).T], ",")


def gnss_table():
    stamps = [datetime.fromtimestamp(NOON + second, UTC).strftime("%Y/%m/%d %H:%M:%S.%f") for second in FIXES]
    rows = zip(stamps, on_the_ellipsoid(track(FIXES)).tolist(), strict=True)
    return "Time,Latitude (deg),Longitude (deg),Height (m),Heading\n" + "".join(
        f"{stamp},{lat},{lon},{up},{np.degrees(HEADING)}\n" for stamp, (lat, lon, up) in rows
    )


# The file's name and text, when its first fix was by its own clock, and what it needs to be told.
LOGS = {
    "gpx": ("a.gpx", gpx, NOON, {"origin_wgs84": ORIGIN}),
    "nmea": ("a.txt", nmea, NOON, {"origin_wgs84": ORIGIN}),
    "nmea across midnight": ("a.log", lambda: nmea(86396, False), NOON + 43196, {"origin_wgs84": ORIGIN}),
    "px4": ("a.ulg", px4, 100, {}),
    "motive": ("a.csv", motive, 0, {"up": "y"}),
    "vicon": ("a.csv", vicon, 0, {}),
    "table": ("a.csv", gnss_table, NOON, {"origin_wgs84": ORIGIN}),
}


@pytest.fixture
def beside(tmp_path):
    def load(name, text, ending="npz", **options):
        job().save(tmp_path / f"data.{ending}")
        return told(tmp_path / f"data.{ending}", positions=written(tmp_path / name, text), **options)

    return load


@pytest.mark.parametrize("form", LOGS)
def test_a_track_is_interpolated_at_the_rows_times_and_the_lever_arm_turns_with_the_body(beside, form):
    name, text, start, options = LOGS[form]
    found, _ = beside(name, text(), times_s=start + ROW_TIMES, **options)
    assert found.geometry.transmitters == pytest.approx(track(ROW_TIMES), abs=2e-5)
    found, _ = beside(name, text(), row_interval_s=0.5, time_offset_s=0.25, lever_arm_m=(1, 0.5, 0.2), **options)
    assert found.geometry.transmitters == pytest.approx(
        track(ROW_TIMES) + np.array([0.8 + 0.3, 0.6 - 0.4, -0.2]), abs=1e-4
    )
    assert form in ("motive", "vicon") or found.geometry.origin_wgs84.tolist() == ORIGIN.tolist()


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S,%f", "%d %b %Y %X"])
def test_dates_in_any_order_time_a_track_across_midnight(beside, form):
    start = NOON + 43196
    stamps = [datetime.fromtimestamp(start + second, UTC).strftime(form) for second in FIXES]
    rows = "".join(f"{stamp};{x};{y};{z}\n" for stamp, (x, y, z) in zip(stamps, track(FIXES), strict=True))
    found, _ = beside("a.csv", "time;x_m;y_m;z_m\n" + rows, times_s=start + ROW_TIMES)
    assert found.geometry.transmitters == pytest.approx(track(ROW_TIMES))


def test_an_array_of_numpys_gives_positions(beside, tmp_path):
    def saved(array):
        np.save(tmp_path / "saved.npy", array)
        return (tmp_path / "saved.npy").read_bytes()

    places = track(ROW_TIMES)
    found, _ = beside("a.npy", saved(1000 * places), position_unit="mm")
    assert found.geometry.transmitters == pytest.approx(places)
    found, _ = beside("a.npy", saved(np.c_[ROW_TIMES, places]), columns={"x": 2, "y": 3, "z": 4})
    assert np.array_equal(found.geometry.transmitters, places)
    assert "has 16 columns" in fault(beside, "a.npy", saved(places.T)).cause
    assert "--var transmitters" in fault(beside, "a.mat", b"MATLAB 5.0 MAT-file").cause


def test_a_misspelt_antenna_does_not_turn_the_table_into_one_of_channels(beside, tmp_path):
    antennas = written(tmp_path / "array.csv", "name,x_m,y_m\ntx1,0,0\nrxl,0.1,0\n")
    assert 'line 3: "rxl"' in fault(beside, "a.gpx", gpx(FIXES[:8]), antennas=antennas).cause


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.gpx", gpx(), "give it to autofocus convert as --positions"),
        ("a.RAD", "SAMPLES:512", "the .rd3 file"),
        ("a.cfg", make.ti_profile(), "the .bin file"),
    ],
    ids=["track", "header", "profile"],
)
def test_a_file_that_goes_beside_the_data_is_known_for_what_it_is(tmp_path, name, text, cause):
    assert cause in fault(told, written(tmp_path / name, text)).cause


@pytest.mark.parametrize("ending", ["npz", "mat", "json"])
def test_as_many_fixes_as_rows_are_matched_by_order(beside, ending):
    found, warnings = beside("a.gpx", gpx(ROW_TIMES), ending)
    assert found.geometry.transmitters == pytest.approx(track(ROW_TIMES) - track(ROW_TIMES)[0], abs=1e-5)
    assert "transmitters are replaced" in warnings


def test_a_workbook_is_read_from_the_sheet_that_has_positions(beside, tmp_path):
    book = Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("Survey")
    for row in ([], ["Hall 2"], [None, "X (mm)", "Y (mm)"], *([None, 1.125 + at, -800] for at in range(16))):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    found, _ = beside("a.xlsx", (tmp_path / "book.xlsx").read_bytes(), lever_arm_m=(0, 0, 0.3))
    assert found.geometry.transmitters[1] == pytest.approx([0.002125, -0.8, 0.3])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    assert "choose one with --track" in fault(read_positions, tmp_path / "book.xlsx").cause


def test_lost_and_damaged_fixes_are_bridged_and_told_of(beside):
    sentences = nmea().splitlines(keepends=True)
    sentences[3] = sentences[3].replace("4805", "4905")
    sentences[5] = make.gga(43204, 0.0, 0.0, 0.0, quality=0)
    found, warnings = beside("a.nmea", "".join(sentences), times_s=NOON + ROW_TIMES, origin_wgs84=ORIGIN)
    assert found.geometry.transmitters == pytest.approx(track(ROW_TIMES), abs=2e-5)
    assert "on lines 4" in warnings
    seconds = np.r_[0:1:0.1, 8]
    assert "long gaps at rows 2, 3" in beside("a.gpx", gpx(seconds), times_s=NOON + ROW_TIMES)[1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (gpx(), {}, "has 9 positions, but the data was measured at 16. To interpolate in time"),
        (gpx(), {"row_interval_s": 1}, "Shift them with --time-offset"),
        (gpx(np.r_[0, 9, 4, 8]), {"row_interval_s": 0.1}, "run backwards at fix 3"),
        (gpx().replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'), {}, "XML entities"),
        ("x,y\n0,1\n1,1\n", {"row_interval_s": 1}, "needs a column of times"),
        ("time,x,y\n0:00,0,1\n0:30,1,1\n", {"row_interval_s": 1}, "a number or with hh:mm:ss"),
        (vicon().replace("\n3", "\n#REF!"), {"row_interval_s": 0.1}, "is not a frame's number"),
        ("lat,lon,alt\n" + "118,37,5\n" * 16, {}, "latitude beyond 90"),
        (motive().replace("Marker", "Rigid Body"), {"track": "drone"}, "holds the bodies radar"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_track_that_cannot_be_matched_says_how_to_go_on(beside, text, options, cause):
    assert cause in fault(beside, "a.txt", text, **options).cause


def test_what_is_assumed_of_a_track_is_told(beside):
    warnings = beside("a.csv", motive(), row_interval_s=0.5)[1]
    assert "--up y" in warnings and "--time-offset" in warnings


@needs_samples
@pytest.mark.parametrize(
    ("name", "options", "count", "first"),
    [
        ("optitrack_motive.csv", {}, 1827, (2.32899, 0.03953, 1.037974)),
        ("track.gpx", {}, 296, (45.772175035, 14.357659249, 542.320923)),
        ("pulseekko_nmea.GPS", {}, 278, (48 + 20.91568462 / 60, -121 - 2.76481022 / 60, 2063.963 - 16.478)),
        ("px4_flight.ulg", {}, 32, (63.4170622, 10.4082151, 106.766)),
        ("antenna_positions_lwa.xlsx", {}, 32, (-58.5188137994925, -19.5453191479433)),
        ("antenna_positions_lwa.xlsx", {"columns": {"lat": "latitude"}}, 32, (37.23960116, -118.2823262, 1183.59)),
    ],
)
def test_trackers_own_files(name, options, count, first):
    places = read_positions(SAMPLES / name, **options).places
    assert (len(places), places[0]) == (count, pytest.approx(first, abs=1e-8))
