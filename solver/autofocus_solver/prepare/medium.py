"""From a job's speeds and layers to the medium's parts of a row's state, and what may be wrong with them."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.physics.row_state import INDEX, boundaries, indices
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.calibration import CalibrationFields
from autofocus_solver.schema.geometry import LIGHT_SPEED, is_lights
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.result import ResultFields
from autofocus_solver.schema.sections import dotted

_MOST_CONTRAST = 100.0  # between two speeds; water slows radio waves 9 times, and steel outruns sound in air 17 times
_ON_THE_BOUNDARY = 0.01  # wavelengths


def medium_parts(job: JobFields) -> tuple[float, ...]:
    """`Acquisition.medium`."""
    normal, interfaces = job.medium.normal, job.medium.interfaces_m
    if normal is None or interfaces is None:
        return (1.0,)
    layers = np.column_stack([interfaces, job.geometry.speed / job.medium.speeds])
    return (1.0, *(in_space(normal)[0] / np.linalg.norm(normal)).tolist(), *layers.ravel().tolist())


def state_with_medium(stated: Acquisition, found: ResultFields | CalibrationFields) -> Array:
    """The first row's, `[E]`, in the medium that a solve found. A result of the first release holds none."""
    state, size = stated.states[0], stated.state_size
    if found.wave_speed is not None:
        state[INDEX] = stated.wave_speed / found.wave_speed
    if found.layer_speeds is not None and len(found.layer_speeds) == len(stated.interfaces_m):
        state[indices(size)[1:]], state[boundaries(size)] = stated.wave_speed / found.layer_speeds, found.interfaces_m
    return state


def speed_errors(job: JobFields) -> Array:
    """`solver.max_speed_error` for each medium, the antennas' first."""
    given = job.solver.max_speed_error
    return given if isinstance(given, np.ndarray) else given * ~is_lights(_speeds(job))


def interface_errors_m(job: JobFields) -> Array:
    return np.zeros(len(job.medium.speeds)) + job.solver.max_interface_error_m


def _speeds(job: JobFields) -> Array:
    return np.append(job.geometry.speed, job.medium.speeds)


def medium_faults(job: JobFields) -> Iterator[Fault]:
    if job.geometry.given().keys() >= {"wave_speed", "permittivity"}:
        yield Fault("geometry.permittivity", "stands in place of geometry.wave_speed: give only one")
    elif faults := list(_form(job)):
        yield from faults
    else:
        yield from _contrasts(job)
        yield from _bounds(job)


def _speeds_field(job: JobFields) -> str:
    return "layer_speeds" if job.medium.layer_permittivities is None else "layer_permittivities"


def _form(job: JobFields) -> Iterator[Fault]:
    medium, given = job.medium, job.medium.given().keys()
    if given >= {"layer_speeds", "layer_permittivities"}:
        yield Fault("medium.layer_permittivities", "stands in place of medium.layer_speeds: give only one")
    elif given and (absent := {"normal", "interfaces_m", _speeds_field(job)} - given):
        cause = "is required: layers have a normal, boundaries along it, and a speed or permittivity beyond each"
        yield from (Fault(dotted(name), cause) for name in sorted(absent))
    elif medium.interfaces_m is not None and len(medium.speeds) != len(medium.interfaces_m):
        cause = f"has {len(medium.speeds)} items but interfaces_m has {len(medium.interfaces_m)}"
        advice = "give one for what lies beyond each boundary. The antennas' own medium is geometry.wave_speed"
        yield Fault(dotted(_speeds_field(job)), f"{cause}: {advice}")


def _contrasts(job: JobFields) -> Iterator[Fault]:
    own, field = job.geometry.speed, dotted(_speeds_field(job))
    for layer, speed in enumerate(job.medium.speeds):
        if speed > LIGHT_SPEED and not is_lights(speed):
            yield Fault(field, f"is {speed:g} m/s, faster than light", (layer,))
        elif not 1 / _MOST_CONTRAST < speed / own < _MOST_CONTRAST:
            cause = f"gives {speed:g} m/s, against {own:g} m/s at the antennas. Speeds are in m/s: 0.1 m/ns is 1e8"
            yield Fault(field, f"{cause}. For sound, give geometry.wave_speed too", (layer,))


def _bounds(job: JobFields) -> Iterator[Fault]:
    speed, place, interfaces = job.solver.max_speed_error, job.solver.max_interface_error_m, job.medium.interfaces_m
    media, field = len(_speeds(job)), "solver.max_interface_error_m"
    if isinstance(speed, np.ndarray) and len(speed) != media:
        cause = f"has {len(speed)} items but needs {media}: one for each medium, the antennas' first"
        yield Fault("solver.max_speed_error", cause)
    if interfaces is None:
        if np.any(place):
            yield Fault(field, "has a meaning only with medium.interfaces_m")
    elif isinstance(place, np.ndarray) and len(place) != len(interfaces):
        yield Fault(field, f"has {len(place)} items but medium.interfaces_m has {len(interfaces)}")
    elif (meets := (interfaces + place)[:-1] >= (interfaces - place)[1:]).any():
        yield Fault(field, f"lets boundaries {meets.argmax()} and {meets.argmax() + 1} meet: a layer needs a thickness")


def antennas_in_layers(stated: Acquisition) -> Iterator[Fault]:
    """Most often it is the normal's sign that is wrong."""
    if not len(stated.interfaces_m):
        return
    first = stated.interfaces_m[0]
    depths = np.maximum(stated.transmitters @ stated.normal, stated.receivers @ stated.normal)
    if depths.max() > first + _ON_THE_BOUNDARY * stated.wavelength_m:
        yield Fault(
            "medium.interfaces_m",
            f"is {first:g} m, but an antenna of row {depths.argmax()} lies beyond it, at {depths.max():g} m along "
            "medium.normal. The normal points away from the antennas, which all lie on or before the first boundary",
            (0,),
        )


def medium_warnings(job: JobFields, stated: Acquisition, corners: Array) -> Iterator[str]:
    if np.any(job.solver.max_speed_error) and not speed_errors(job).any():
        yield (
            "solver.max_speed_error changes nothing, because a single number leaves out media whose stated speed is "
            "light's. State the medium's speed, or give a list with a number for each medium."
        )
    if len(stated.interfaces_m) and (corners @ stated.normal).max() <= stated.interfaces_m[0]:
        yield "The whole region lies before the first boundary, so the layers change nothing. Check medium.normal."
