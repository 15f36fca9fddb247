"""Parts of an image at a lower resolution."""

import io
import tracemalloc

import numpy as np
import pytest

from autofocus_service.api.routes import tiles
from autofocus_service.api.routes.tiles import read_tile
from tests.support.jobs import npy, small_job


def saved(image):
    np.save(file := io.BytesIO(), image)
    file.seek(0)
    return file


def maxima(image, most):
    """Pixel by pixel: each belongs to the sample that holds its centre."""
    tile = np.zeros(np.minimum(image.shape, most), np.float32)
    for pixel in np.ndindex(image.shape):
        sample = tuple((np.add(pixel, 0.5) * tile.shape // image.shape).astype(int))
        tile[sample] = max(tile[sample], np.abs(image)[pixel])
    return tile


@pytest.mark.parametrize("block_pixels", [7, 70, 2000])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("most", [(1, 5, 8), (4, 1, 99), (99, 2, 1)])
def test_each_sample_is_the_largest_of_its_pixels_however_they_are_read(monkeypatch, block_pixels, order, most):
    monkeypatch.setattr(tiles, "BLOCK_PIXELS", block_pixels)
    image = np.random.default_rng(0).standard_normal((6, 17, 62), np.float32).view(np.complex64).copy(order)
    tile = read_tile(saved(image), (None, "3,16", "2,29"), most)
    np.testing.assert_array_equal(tile, maxima(image[:, 3:16, 2:29], most))


def test_an_overview_holds_only_a_block_of_the_image():
    image = np.zeros((2048, 2048), np.complex64)
    image[1001, 37] = 3j
    file = saved(image)
    tracemalloc.start()
    try:
        tile = read_tile(file, (None, None, None), (1, 512, 512))
        assert tracemalloc.get_traced_memory()[1] < image.nbytes / 3
    finally:
        tracemalloc.stop()
    assert np.argwhere(tile).tolist() == [[0, 250, 9]] and tile.max() == 3


def test_the_route_serves_planes_and_volumes_and_refuses_what_lies_outside(service):
    url = f"/v1/jobs/{service.succeeds(small_job(z_m=(-0.05, 0.05)))}"
    volume = np.abs(npy(service.http.get(f"{url}/image?kind=before")))
    np.testing.assert_array_equal(npy(service.http.get(f"{url}/tile?kind=before&along=y&x=2,9")), volume.max(1)[:, 2:9])

    url = f"/v1/jobs/{service.succeeds(small_job())}"
    plane = np.abs(npy(service.http.get(f"{url}/image")))
    tile = npy(service.http.get(f"{url}/tile?x=1,17&y=0,16&size=8"))
    np.testing.assert_array_equal(tile, plane[:16, 1:].reshape(8, 2, 8, 2).max(axis=(1, 3)))
    for field, text in (("x", "0,18"), ("y", "4,4"), ("z", "0,2"), ("x", "-1,3"), ("size", "0"), ("level", "1")):
        answer = service.http.get(f"{url}/tile", params={field: text})
        assert (answer.status_code, answer.json()["faults"][0]["field"]) == (422, field)
