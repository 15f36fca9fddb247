"""A result's measured resolution, sidelobes, entropy and contrast."""

from collections.abc import Sequence

import numpy as np

from autofocus_solver.errors import refusal
from autofocus_solver.imaging.measures import Cut, PointResponse, entropy_and_contrast
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.pipeline.display import Readable, with_prefix
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields
from autofocus_solver.schema.values import real_field

_SEARCH_PIXELS = 8  # each way from a place that the user gives


class Measures(Readable):
    """What `Result.measure` found. `str()` gives it as lines to read."""

    kind: str
    entropy: float
    contrast: float
    peak_m: list[float]
    peak: float  # in the measurements' unit
    cuts: dict[str, Cut]  # range, cross_range and for a volume elevation; or x, y and z
    warnings: list[str]

    def lines(self) -> list[tuple[str, str]]:
        lines = [("Image", self.kind), ("Entropy", f"{self.entropy:.4g}"), ("Contrast", f"{self.contrast:.4g}")]
        lines.append(("Peak", f"{self.peak:.4g} at ({', '.join(f'{place:.6g}' for place in self.peak_m)}) m"))
        for name, cut in self.cuts.items():
            text = (
                "wider than the image"
                if cut.resolution_m is None
                else f"resolution {with_prefix(cut.resolution_m, 'm', 3)}"
            )
            if cut.peak_sidelobe_db is not None:
                text += f", peak sidelobe {cut.peak_sidelobe_db:.1f} dB, integrated {cut.integrated_sidelobe_db:.1f} dB"
            lines.append((f"Along {name.replace('_', '-')}", text))
        return lines


def measure(result: ResultFields, kind: str, at_m: Sequence[float] | None) -> Measures:
    image = getattr(result, kind)
    first = np.array([axis[0] for axis in result.axes])
    response = PointResponse(image, _brightest(np.abs(image).T, first, result.pitch_m, at_m))
    peak_m = first + result.pitch_m * response.peak
    entropy, contrast = entropy_and_contrast(image)
    coarse = "The pixels are too coarse to interpolate, so the point's figures are rough: reimage with finer ones."
    return Measures(
        kind=kind,
        entropy=entropy,
        contrast=contrast,
        peak_m=peak_m.tolist(),
        peak=float(response.magnitudes(response.peak[None])[0]),
        cuts={name: response.cut(direction, result.pitch_m) for name, direction in _directions(result, peak_m).items()},
        warnings=[coarse] * response.is_undersampled,
    )


def _brightest(sizes: Array, first_m: Array, pixel_m: Array, at_m: Sequence[float] | None) -> tuple[int, ...]:
    start = np.zeros(sizes.ndim, int)
    if at_m is not None:
        place = real_field("at_m", at_m, (1,), "a place in the image")
        if (
            len(place) != sizes.ndim
            or ((near := np.round((place - first_m) / pixel_m)) < 0).any()
            or (near >= sizes.shape).any()
        ):
            raise refusal("at_m", f"must be the {sizes.ndim} coordinates of a place inside the image")
        start = np.maximum(near.astype(int) - _SEARCH_PIXELS, 0)
        sizes = sizes[tuple(slice(low, int(at) + _SEARCH_PIXELS + 1) for low, at in zip(start, near, strict=True))]
    return tuple((start + np.unravel_index(sizes.argmax(), sizes.shape)).tolist())


def _directions(result: ResultFields, peak_m: Array) -> dict[str, Array]:
    """Range runs away from the antennas, within the image. With antennas all around or overhead it has no direction."""
    axes, place = len(peak_m), np.append(peak_m, result.z_m)[:3]
    rays = place - in_space(np.vstack([result.transmitters, result.receivers]))
    away = np.mean(rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300), axis=0)[:axes]
    if np.linalg.norm(away) < 0.2:
        return dict(zip("xyz", np.eye(axes), strict=False))
    away /= np.linalg.norm(away)
    across = np.array([away[1], -away[0], 0.0])[:axes] if np.hypot(*away[:2]) > 0.2 else np.eye(3)[0] - away * away[0]
    across /= np.linalg.norm(across)
    return {"range": away, "cross_range": across} | ({"elevation": np.cross(across, away)} if axes == 3 else {})
