"""A result's fields. Its files and its JSON both follow from this one declaration.

To add a field, declare it here with a default, which is what a result that was stored without it gets.
M rows, F frequencies, K targets, N nodes, D = 2 or 3 axes. In a shape, a letter stands for one length throughout.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import MISSING, Field, dataclass, field, fields
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError

from autofocus_solver.errors import dimensions, listed, refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.provenance import Provenance

RESULT_FORMAT = 1
Verdict = Literal["focused", "unfocused", "unproven"]
REAL, COMPLEX, TEXT, FLAG = "biuf", "biufc", "U", "biu"  # NumPy's kinds of data


class Form(NamedTuple):
    shape: str = ""
    other_shape: str | None = None  # of a volume, or of gains that depend on frequency
    kinds: str = REAL
    about: str | None = None  # its description in the JSON document; None keeps it out, or leaves it to `document`


@dataclass(frozen=True)
class Check:
    """One test behind a verdict."""

    name: str
    value: float
    threshold: float
    passed: bool
    meaning: str


@dataclass(frozen=True)
class Quality:
    """The verdict on a solution, and the figures behind it."""

    focused: Annotated[bool, Form()] = field(default=False, kw_only=True)  # always set from `verdict`
    warnings: Annotated[list[str], Form("W", kinds=TEXT)]
    evidence: Annotated[float, Form()]  # the weakest check over its threshold; `focused` needs at least 1
    sharpness_before: Annotated[float, Form()]  # of the plain backprojections; 1 is speckle
    sharpness_after: Annotated[float, Form()]
    noise_rms: Annotated[float, Form()]  # per measurement, in the measurements' unit
    uncertainty_along_m: Annotated[list[float] | None, Form("M")]  # standard deviations, if the method has any
    uncertainty_across_m: Annotated[list[float] | None, Form("M")]
    unlocked_rows: Annotated[list[int], Form("U")]
    # `unfocused` where the geometry is shown to be wrong, and `unproven` where the data cannot tell
    verdict: Annotated[Verdict, Form(kinds=TEXT)] = "unproven"
    checks: Annotated[list[Check], Form(kinds=TEXT)] = field(default_factory=list)  # files hold them as JSON text
    focus_estimate: Annotated[float | None, Form()] = None  # the share of an ideal focus that is kept, 0 to 1
    focus_low: Annotated[float | None, Form()] = None  # and its interval
    focus_high: Annotated[float | None, Form()] = None
    # What was left out before the method ran. Samples are pairs of row and column, and at most 10,000 are listed.
    outlier_rows: Annotated[list[int], Form("R")] = field(default_factory=list)
    outlier_samples: Annotated[list[list[int]], Form("S2")] = field(default_factory=list)
    outlier_frequencies_hz: Annotated[list[float], Form("I")] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.verdict not in get_args(Verdict):
            raise refusal("verdict", f"must be one of {listed(get_args(Verdict))}")
        object.__setattr__(self, "focused", self.verdict == "focused")


@dataclass(frozen=True, eq=False, repr=False)
class ResultFields:
    method: Annotated[str, Form(kinds=TEXT, about="")]
    image: Annotated[Array, Form("YX", "ZYX", kinds=COMPLEX)]  # the method's own
    backprojection: Annotated[Array, Form("YX", "ZYX", kinds=COMPLEX)]  # a plain backprojection with the corrections
    before: Annotated[Array, Form("YX", "ZYX", kinds=COMPLEX)]  # and without them
    x_m: Annotated[Array, Form("2")]  # first and last pixel centre
    y_m: Annotated[Array, Form("2")]
    z_m: Annotated[Array, Form("", "2")]  # the same for a volume, or the plane's height
    pixel_m: Annotated[float, Form()]
    wavelength_m: Annotated[float, Form(about="At the middle of the band.")]
    kernels: Annotated[Array, Form("Myx", "Mzyx")]
    transmitters: Annotated[Array, Form("MD", about="Corrected positions, in metres.")]
    receivers: Annotated[Array, Form("MD", about="")]
    stated_transmitters: Annotated[Array, Form("MD", about="The positions that the job gave.")]
    stated_receivers: Annotated[Array, Form("MD", about="")]
    path_offsets_m: Annotated[Array, Form("M", about="Each row's estimated extra path, any common delay included.")]
    row_gains: Annotated[Array, Form("M", "MF", kinds=COMPLEX, about="[M], or [M][F] for measurement_domain.")]
    frequencies_hz: Annotated[Array, Form("F", about="[F], in the job's order.")]
    pulse: Annotated[Array, Form("F", kinds=COMPLEX, about="[F], as estimated or given.")]
    target_positions_m: Annotated[Array, Form("KT")]  # strongest first
    target_amplitudes: Annotated[Array, Form("K", kinds=COMPLEX)]
    history: Annotated[Array, Form("H", about="The misfit at each iteration, as a share of the measurements' norm.")]
    quality: Quality
    name: Annotated[str | None, Form(kinds=TEXT, about="")] = None
    route: Annotated[str | None, Form(kinds=TEXT, about="Which of `auto`'s routes gave the geometry.")] = None
    origin_wgs84: Annotated[Array | None, Form("3", about="The job's: latitude, longitude and height.")] = None
    target_position_sd_m: Annotated[Array | None, Form("KT", about="Along each axis, relative to the scene.")] = None
    target_snr_db: Annotated[Array | None, Form("K", about="Its peak over the corrected image's noise.")] = None
    target_fringe_ambiguous: Annotated[
        Array | None, Form("K", kinds=FLAG, about="A neighbouring fringe is nearly as likely as this one.")
    ] = None
    target_moving: Annotated[
        Array | None, Form("K", kinds=FLAG, about="It differs from the station's learned static scene.")
    ] = None
    node_id: Annotated[Array | None, Form("N", kinds=TEXT, about="")] = None
    node_status: Annotated[Array | None, Form("N", kinds=TEXT, about="locked, moved, lost or silent.")] = None
    node_coherence: Annotated[Array | None, Form("N", about="The share of the targets' peaks that it keeps.")] = None
    node_position_m: Annotated[Array | None, Form("ND", about="The corrected centre of its antennas.")] = None
    node_position_sd_m: Annotated[Array | None, Form("ND", about="")] = None
    node_move_m: Annotated[Array | None, Form("ND", about="From the stated centre.")] = None
    node_turn_deg: Annotated[Array | None, Form("N", about="From the stated heading, anticlockwise.")] = None
    node_clock_s: Annotated[Array | None, Form("N", about="Ahead of the mean of all nodes' clocks.")] = None
    node_clock_sd_s: Annotated[Array | None, Form("N", about="")] = None
    node_phase_rad: Annotated[Array | None, Form("N", about="Of its carrier, where that is unknown.")] = None
    node_covariance: Annotated[Array | None, Form("PP")] = None  # see `CalibrationFields`
    kept_calibration: Annotated[str | None, Form(kinds=TEXT)] = None  # the job's, where this result proved nothing
    static_scene: Annotated[str | None, Form(kinds=TEXT)] = None  # a station's, as its calibration's JSON holds it
    surface_m: Annotated[Array | None, Form("YX")] = None  # each pixel's height, where the image follows a terrain
    wave_speed: Annotated[float | None, Form(about="Where the antennas are, in m/s, as estimated or given.")] = None
    wave_speed_sd: Annotated[float | None, Form(about="Its standard deviation, if the medium was estimated.")] = None
    normal: Annotated[Array | None, Form("A", about="The layers' unit normal.")] = None
    interfaces_m: Annotated[Array | None, Form("B", about="The boundaries along it, as estimated or given.")] = None
    interfaces_sd_m: Annotated[Array | None, Form("B", about="Their standard deviations.")] = None
    layer_speeds: Annotated[Array | None, Form("B", about="Beyond each boundary, as estimated or given.")] = None
    layer_speeds_sd: Annotated[Array | None, Form("B", about="Their standard deviations.")] = None
    velocity_error_m_s: Annotated[
        Array | None, Form("D", about="The platform's true velocity less the stated one, where that was estimated.")
    ] = None
    velocity_error_sd_m_s: Annotated[Array | None, Form("D", about="Its standard deviation along each axis.")] = None
    speed_m_s: Annotated[float | None, Form(about="The platform's corrected mean speed.")] = None
    speed_sd_m_s: Annotated[float | None, Form(about="Its standard deviation.")] = None
    coherence: Annotated[Array | None, Form("YX", "ZYX")] = None  # of a repeat pass with its reference, from 0 to 1
    interferogram: Annotated[Array | None, Form("YX", "ZYX", kinds=COMPLEX)] = None  # its phase less the reference's
    kernel_reach: Annotated[int | None, Form()] = None  # where kernels are drawn on demand: pixels from centre to edge
    provenance: Annotated[Provenance | None, Form(kinds=TEXT, about="")] = None  # files hold it as JSON text
    reimaged: Annotated[bool, Form(kinds=FLAG, about="Its images were made again after the solve.")] = False

    @property
    def focused(self) -> bool:
        return self.quality.focused

    @property
    def verdict(self) -> Verdict:
        return self.quality.verdict

    @property
    def warnings(self) -> list[str]:
        return self.quality.warnings

    @property
    def pitch_m(self) -> Array:
        """Along x, y and, for a volume, z. `pixel_m` is the finest of them."""
        steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) for axis in self.axes])
        return np.where(steps > (1 + 1e-6) * self.pixel_m, steps, self.pixel_m)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The pixel centres along x, y and, for a volume, z."""
        spans, counts = (self.x_m, self.y_m, self.z_m), self.image.shape[::-1]
        return tuple(np.linspace(span[0], span[1], count) for span, count in zip(spans, counts, strict=False))

    def _image(self, kind: str) -> Array:
        if (image := getattr(self, kind)) is None:
            cause = "it was imaged again" if self.reimaged else "its job had no reference"
            raise refusal("kind", f"this result has no {kind}, since {cause}")
        return image

    def _arrays(self) -> dict[str, Any]:
        """Every field under its leaf name, as files hold it."""
        leaves: dict[str, Any] = {"format_version": RESULT_FORMAT}
        for holder in (self, self.quality):
            for each in stored_fields(type(holder)):
                value = self._kernels_to_store() if each.name == "kernels" else getattr(holder, each.name)
                if isinstance(value, Provenance):
                    leaves[each.name] = value.to_json()
                elif each.name == "checks":
                    leaves[each.name] = _CHECKS.dump_json(self.quality.checks).decode()
                elif value is not None:
                    leaves[each.name] = np.array(value, _LISTS[each.type]) if each.type in _LISTS else value
        return leaves | {"outlier_samples": leaves["outlier_samples"].reshape(-1, 2)}

    def _kernels_to_store(self) -> Array | None:
        return self.kernels

    def _with(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which would draw the kernels."""
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        if "format_version" in arrays and not np.array_equal(arrays["format_version"], RESULT_FORMAT):
            raise refusal("format_version", "this result needs a later release of radar-autofocus")
        for each in (*stored_fields(cls), *stored_fields(Quality)):
            is_drawn = each.name == "kernels" and "kernel_reach" in arrays
            if each.name not in arrays and not each.is_optional and not is_drawn:
                instead = ", but a job" if "measurements" in arrays else ""
                raise refusal(each.name, f"is missing: this is not a result{instead}")
        _require_shapes(arrays)
        quality = _read(Quality, arrays)
        quality.setdefault("verdict", "focused" if quality.get("focused") else "unproven")  # the first had only this
        return cls(**_read(cls, arrays), quality=Quality(**quality))


class Stored(NamedTuple):
    name: str
    type: Any
    form: Form
    is_optional: bool


def stored_fields(holder: type) -> Iterator[Stored]:
    for each in fields(holder):
        if annotation := get_args(each.type):
            kind, form = annotation
            yield Stored(each.name, kind, form, _has_default(each) or NoneType in get_args(kind))


def _has_default(declared: Field[Any]) -> bool:
    return declared.default is not MISSING or declared.default_factory is not MISSING


FORMS = {"format_version": Form()} | {
    each.name: each.form for holder in (ResultFields, Quality) for each in stored_fields(holder)
}
SHAPES = {name: form.shape for name, form in FORMS.items()}  # of a plane
_CHECKS = TypeAdapter(list[Check])
_AS_JSON_TEXT: dict[str, TypeAdapter[Any]] = {"checks": _CHECKS, "provenance": TypeAdapter(Provenance)}
# An empty list would be stored as floats.
_LISTS: dict[Any, type] = {list[str]: str, list[int]: np.int64, list[list[int]]: np.int64}


def _read(holder: type, arrays: Mapping[str, Array]) -> dict[str, Any]:
    def value(each: Stored) -> Any:
        array = arrays[each.name]
        if each.name in _AS_JSON_TEXT:
            try:
                return _AS_JSON_TEXT[each.name].validate_json(str(array))
            except ValidationError:
                raise refusal(each.name, "is damaged: it is not the JSON that a result is saved with") from None
        return array if each.type in (Array, Array | None) else bool(array) if each.type is bool else array.tolist()

    absent = {each.name: None for each in fields(holder) if not _has_default(each) and each.name in FORMS}
    return absent | {each.name: value(each) for each in stored_fields(holder) if each.name in arrays}


def _require_shapes(arrays: Mapping[str, Array]) -> None:
    """A result that was edited and saved again must still hang together."""
    lengths, is_volume = {"2": 2, "3": 3}, bool(arrays["z_m"].ndim)
    for name in filter(arrays.__contains__, FORMS):
        array, (shape, other_shape, kinds, _) = arrays[name], FORMS[name]
        takes_second = array.ndim == 2 if name == "row_gains" else is_volume
        letters = other_shape if takes_second and other_shape else shape
        wanted = tuple(lengths.setdefault(letter, n) for letter, n in zip(letters, array.shape, strict=False))
        if array.ndim != len(letters) or array.shape != wanted:
            raise refusal(name, f"is {dimensions(array.shape)}, which does not fit the rest of the result")
        if array.size and array.dtype.kind not in kinds:
            raise refusal(name, f"cannot hold data of type {array.dtype.name}")
