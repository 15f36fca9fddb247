"""Positions and headings in the map's terms, and rows that have no position."""

import numpy as np
import pytest

from autofocus_solver import Job, check
from tests.jobs.builders import arc, document, fault, job, with_item

ORIGIN = np.array([48.1, 11.6, 520.0])
PLACES = np.column_stack([arc(), np.linspace(0, 0.3, 16)])


def on_the_ellipsoid(places_m, origin=ORIGIN):
    """By WGS 84's radii of curvature, which is exact to a micrometre within a few metres of the origin."""
    latitude, squared_eccentricity = np.radians(origin[0]), 6.69437999014e-3
    across = 6378137 / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
    along = across**3 * (1 - squared_eccentricity) / 6378137**2
    east, north, up = np.pad(places_m, ((0, 0), (0, 3 - places_m.shape[1]))).T
    turns = north / (along + origin[2]), east / ((across + origin[2]) * np.cos(latitude))
    return origin + np.column_stack([*np.degrees(turns), up])


def mapped(**changes):
    return job(**{"transmitters": None, "transmitters_wgs84": on_the_ellipsoid(PLACES)} | changes)


def test_latitude_longitude_and_height_become_east_north_and_up():
    geometry = mapped(origin_wgs84=ORIGIN, receivers_wgs84=on_the_ellipsoid(PLACES[::-1])).geometry
    assert geometry.transmitters == pytest.approx(PLACES, abs=1e-6)
    assert geometry.receivers == pytest.approx(PLACES[::-1], abs=1e-6)


def test_the_origin_is_the_first_antenna_unless_it_is_given():
    found = mapped()
    assert found.geometry.transmitters == pytest.approx(PLACES - PLACES[0], abs=1e-6)
    assert found.geometry.origin_wgs84.tolist() == on_the_ellipsoid(PLACES)[0].tolist()
    assert Job.from_npz(found.to_npz()) == Job.from_json(found.model_dump_json()) == found


def test_positions_in_one_frame_replace_those_in_the_other():
    moved = mapped(origin_wgs84=ORIGIN).replace(transmitters_wgs84=on_the_ellipsoid(2 * PLACES))
    assert moved.geometry.transmitters == pytest.approx(2 * PLACES, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"transmitters": PLACES}, "transmitters_wgs84", "together with transmitters"),
        ({"transmitters_wgs84": on_the_ellipsoid(PLACES)[:, :2]}, "transmitters_wgs84", "height] for each row"),
        ({"transmitters_wgs84": np.tile([-118.3, 37.2, 0], (16, 1))}, "transmitters_wgs84", "latitude first"),
        ({"origin_wgs84": [91, 0, 0]}, "origin_wgs84", "from -90 to 90"),
        ({"transmitters_wgs84": None, "transmitters": PLACES, "receivers_wgs84": PLACES}, "origin_wgs84", "required"),
        ({"elevation_deg": 3}, "elevation_deg", "only with heading_deg"),
        ({"heading_deg": [1, 2]}, "heading_deg", "has 2 items"),
    ],
)
def test_a_slip_on_the_map_is_named(changes, field, cause):
    found = fault(mapped, **changes)
    assert found.field == f"geometry.{field}"
    assert cause in found.cause


@pytest.mark.parametrize("columns", [[0, 1], [1, 0], [1, 0, 2]])
def test_degrees_given_as_x_and_y_are_named(columns):
    degrees = on_the_ellipsoid(PLACES * [1, 1, 30])[:, columns]
    x_m, y_m = np.add.outer(degrees[0, :2], [-1e-5, 1e-5])
    found = fault(job, transmitters=degrees, x_m=x_m, y_m=y_m)
    assert found.field == "geometry.transmitters"
    assert "degrees of latitude and longitude" in found.cause and "transmitters_wgs84" in found.cause
    assert "degrees of latitude" in check(job(transmitters=degrees)).warnings[0]


def test_map_grid_coordinates_beside_a_local_region_are_named():
    assert "map coordinates" in check(job(transmitters=arc() + np.array([5e5, 5.4e6]))).warnings[0]


def test_a_missing_row_needs_no_position():
    lost = with_item(arc(), [0, 5], np.nan)
    found = job(transmitters=lost, missing_rows=[0, 5], cable_delay_s=with_item(np.zeros(16), 5, np.nan))
    assert found.geometry.transmitters[[0, 4, 5]] == pytest.approx(
        np.array([arc()[1], arc()[4], arc()[[4, 6]].mean(0)])
    )
    assert fault(job, transmitters=lost, missing_rows=[0]).index == (5, 0)
    body = document() | {"preprocess": {"missing_rows": [2]}}
    body["geometry"]["transmitters"][2] = [None, None]
    assert check(Job.from_json(body)).missing_rows == [2]
