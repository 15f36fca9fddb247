"""What a solve returns: its files, its pictures, its measures, and its images again."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.catalogue import formats_for, to_write
from autofocus_solver.formats.files import write_file
from autofocus_solver.formats.npz import Source, read_npz
from autofocus_solver.imaging.drawn_kernels import MOST_STORED_BYTES, draw_kernels, kernel_bytes
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.pipeline.calibration import Calibration
from autofocus_solver.pipeline.display import html_table
from autofocus_solver.pipeline.measuring import Measures, measure
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.document import ResultDocument, document_of, on_the_map
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.region import WindowName
from autofocus_solver.schema.result import TEXT, Form, ResultFields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ImageKind = Literal["image", "backprojection", "before"]
AnyKind = Literal[ImageKind, "coherence", "interferogram"]  # the last two only of a repeat pass
Span = Sequence[float]


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultFields):
    """Images, corrected positions and the verdict. M rows, F frequencies, K targets, D = 2 or 3 axes."""

    window: Annotated[str | None, Form(kinds=TEXT)] = None  # the taper of the backprojections
    kernel_pixel_m: Annotated[float | None, Form()] = None  # after `reimage`: the solve's pitch, which the kernels keep

    def __post_init__(self) -> None:
        if self.kernel_reach is not None and vars(self)["kernels"] is None:
            del vars(self)["kernels"]
        vars(self)["reimaged"] |= self.kernel_pixel_m is not None  # all that marks one that was stored without it

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            """Kernels that follow from the positions are drawn when they are first read."""
            if name != "kernels":
                raise AttributeError(f"'Result' object has no attribute '{name}'", name=name, obj=self)
            return vars(self).setdefault(name, draw_kernels(*self._kernel_plan()))

    def _kernel_plan(self) -> tuple[Array, int]:
        moved = self.stated_transmitters + self.stated_receivers - self.transmitters - self.receivers
        shifts = in_space(moved)[:, : self.image.ndim] / (2 * (self.kernel_pixel_m or self.pixel_m))
        return shifts, self.kernel_reach or 0

    def _kernels_to_store(self) -> Array | None:
        is_left_out = self.kernel_reach is not None and kernel_bytes(*self._kernel_plan()) > MOST_STORED_BYTES
        return None if is_left_out else self.kernels

    @property
    def transmitters_wgs84(self) -> Array | None:
        """The corrected positions as latitude, longitude and height, where the job has a map origin."""
        return on_the_map(self).get("transmitters_wgs84")

    @property
    def receivers_wgs84(self) -> Array | None:
        return on_the_map(self).get("receivers_wgs84")

    @property
    def target_positions_wgs84(self) -> Array | None:
        return on_the_map(self).get("target_positions_wgs84")

    @property
    def calibration(self) -> Calibration:
        """What later jobs of the same antennas can start from. A result that is not focused hands on its job's."""
        return Calibration.of(self)

    def document(self) -> ResultDocument:
        """All but the images and kernels, as the service answers it."""
        return document_of(self)

    def reimage(
        self,
        job: JobFields,
        *,
        x_m: Span | None = None,
        y_m: Span | None = None,
        z_m: float | Span | None = None,
        pixel_m: float | Span | None = None,
        window: WindowName | None = None,
        threads: int | None = None,
        limits: Limits | None = DEFAULT_LIMITS,
    ) -> Self:
        """This result with its backprojections made again from `job`, which it came from, without solving.

        What is left out is the job's. The new `image` is the corrected backprojection; all else stays as it was,
        but that `reimaged` is set and `provenance.settings` has the new grid and taper.
        """
        from autofocus_solver.pipeline.provenance import as_settings
        from autofocus_solver.pipeline.reimaging import reimaged

        changes = {"x_m": x_m, "y_m": y_m, "z_m": z_m, "pixel_m": pixel_m, "window": window}
        changes = {leaf: each for leaf, each in changes.items() if each is not None}
        fields = reimaged(self, job, changes, limits, threads)
        if self.provenance:
            used = as_settings(
                (dict(job.image) | {"pixel_m": job.image.pixel_m or fields["pixel_m"]} | changes).items()
            )
            kept = {leaf: value for leaf, value in self.provenance.settings.items() if leaf != "window"}
            fields["provenance"] = replace(self.provenance, settings=kept | used)
        pitch = self.kernel_pixel_m or self.pixel_m
        return self._with(**fields, image=fields["backprojection"], kernel_pixel_m=pitch, reimaged=True)

    def measure(self, kind: ImageKind = "backprojection", *, at_m: Span | None = None) -> Measures:
        """An image's entropy and contrast, and the resolution and sidelobes of its peak, or of the peak near `at_m`."""
        return measure(self, _image_kind(kind), at_m)

    def plot(
        self,
        path: str | Path | None = None,
        *,
        panel: str = "overview",
        range_db: float | None = None,
        colormap: str | None = None,
    ) -> "Figure":
        """Before and after, the corrections and the verdict in one figure, written to `path` if one is given.

        `panel` draws one alone: image, backprojection, before, kernels, antennas, corrections or misfit, and of a
        repeat pass coherence or interferogram. `range_db` is the dynamic range, by default one that suits the scene,
        and `colormap` is any of matplotlib's.
        """
        from autofocus_solver.plots import result_figure, save_figure

        figure = result_figure(self, panel, range_db=range_db, colormap=colormap)
        if path is not None:
            save_figure(figure, path)
        return figure

    def export(self, format: str, *, kind: AnyKind = "image") -> bytes:
        """A file's bytes: npz, mat, json, csv, targets, nc, tif, geojson, vti or vtk. A GeoTIFF holds one `kind`."""
        known = {each.name: each for each in formats_for("result")}
        if format not in known:
            raise refusal("format", f'must be one of {listed(known, 20)}, not "{shown(format)}"')
        self._image(_image_kind(kind, AnyKind))
        return known[format].handler("result")(self, kind)

    def save(self, path: str | Path, *, kind: AnyKind = "image") -> None:
        """Write it in the format that the name's ending asks for. Only .npz and .mat can be loaded again."""
        write_file(Path(path), self.export(to_write(Path(path), "result").name, kind=kind))

    def to_npz(self) -> bytes:
        return self.export("npz")

    def to_mat(self) -> bytes:
        return self.export("mat")

    def positions_csv(self) -> str:
        """A line for each row: corrected and stated positions, path offset, and whether the row locked."""
        return self.export("csv").decode()

    def to_xarray(self) -> Any:
        """An xarray Dataset with named axes and units, whose images are complex."""
        from autofocus_solver.formats.exports.netcdf import dataset

        return dataset(self)

    @classmethod
    def from_npz(cls, source: Source) -> Self:
        return cls._from_arrays(read_npz(source, None))

    def __repr__(self) -> str:
        verdict = ("focused" if self.focused else f"not focused ({self.verdict})") + ", imaged again" * self.reimaged
        counts = f"{len(self.target_amplitudes)} targets, {len(self.warnings)} warnings"
        return f"<Result of {self.method}: {verdict}, {' x '.join(map(str, self.image.shape[::-1]))} pixels, {counts}>"

    def _repr_html_(self) -> str:
        from autofocus_solver.plots import picture

        lines = [
            ("Result", repr(self).strip("<>").removeprefix("Result of ")),
            *[("Name", self.name or "")] * bool(self.name),
        ]
        source = f"data:image/png;base64,{base64.b64encode(picture(self)).decode()}"
        table = html_table([*lines, *(("Warning", warning) for warning in self.warnings)])
        return f'{table}<img src="{source}" alt="Before and after, and the corrections">'


def _image_kind(kind: str, kinds: Any = ImageKind) -> str:
    if kind not in get_args(kinds):
        raise refusal("kind", f'must be one of {listed(get_args(kinds))}, not "{shown(kind)}"')
    return kind
