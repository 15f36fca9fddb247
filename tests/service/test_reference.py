"""`?reference=ID`."""

import io

import numpy as np
import pytest

from autofocus_service.api.routes.tiles import read_tile
from autofocus_service.client import Client
from autofocus_solver import simulate

FIRST = simulate(error_wavelengths=0).job.replace(method="backprojection")
SECOND = simulate(error_wavelengths=1).job.replace(pixel_m=0.02)


def test_a_repeat_pass_outlives_its_reference_and_has_both_images(service):
    earlier = service.succeeds(FIRST)
    for path in ("image?kind=coherence", "tile?kind=interferogram", "result?format=png&panel=coherence"):
        answer = service.http.get(f"/v1/jobs/{earlier}/{path}")
        assert (answer.status_code, answer.json()["code"]) == (409, "no_reference")
    apart = service.post(SECOND.replace(x_m=(0.7, 0.9)), params={"reference": earlier})
    assert (apart.status_code, apart.json()["faults"][0]["field"]) == (422, "reference")

    with Client(service.url) as client:
        later = client.submit(SECOND, reference=earlier, idempotency_key=earlier).id
        client.delete(earlier)
        assert client.submit(SECOND, reference=earlier, idempotency_key=earlier).id == later
        assert client.wait(later).verdict == "focused"
        result, document = client.result(later), client.result_json(later)
    assert result.pixel_m == FIRST.image.pixel_m
    assert document["coherence"] == pytest.approx(result.coherence.mean())
    for kind in ("coherence", "interferogram"):
        image = service.http.get(f"/v1/jobs/{later}/image", params={"kind": kind})
        assert np.array_equal(np.load(io.BytesIO(image.content)), getattr(result, kind))
    assert service.http.get(f"/v1/jobs/{later}/image?kind=interferogram&format=png").content.startswith(b"\x89PNG")
    assert service.post(SECOND, {"Idempotency-Key": earlier}).status_code == 409
    assert service.post(SECOND, params={"reference": earlier}).status_code == 404


def test_tiles_average_a_coherence_and_the_phase_of_an_interferogram():
    def tile(image, kind):
        np.save(file := io.BytesIO(), image)
        file.seek(0)
        return read_tile(file, [None] * 3, [1, 1, 2], kind).ravel()

    assert tile(np.array([[0, 1, 0.2, 0.2]] * 2, np.float32), "coherence") == pytest.approx([0.5, 0.2])
    assert tile(np.exp(1j * np.array([[3, -3.2, -1, 0]] * 2)), "interferogram") == pytest.approx([np.pi - 0.1, -0.5])
