"""From a job's options to the model of what is unknown: which rows share an error, and how large it may be."""

import numpy as np

from autofocus_solver.errors import refusal
from autofocus_solver.prepare.layout import Layout, position_bounds_m
from autofocus_solver.prepare.medium import interface_errors_m, speed_errors
from autofocus_solver.problem import ErrorModel, Nodes
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

SAME_PLACE_WAVELENGTHS = 1e-3  # positions this close differ only by rounding
NODE_TURN_DEG = 5.0


def error_model(job: JobFields, layout: Layout) -> ErrorModel:
    solver, rows = job.solver, len(job.measurements)
    ids, nodes, turn = node_ids(job), None, solver.max_turn_error_deg and np.radians(solver.max_turn_error_deg)
    per_antenna = solver.errors == "per_antenna" or ids is not None
    carriers = np.zeros(2 * rows, int) if ids is None else np.searchsorted(ids, _node_of_each_end(job))
    platforms = _antennas(job, layout, carriers) if per_antenna else np.tile(np.arange(rows), 2)

    bounds = position_bounds_m(job, layout.stated)
    bounds = _per_platform(
        platforms, bounds, solver.max_receiver_error_m, "max_position_error_m", "max_receiver_error_m"
    )
    arrays = -1 if solver.rigid_arrays is None else solver.rigid_arrays
    arrays = _per_platform(platforms, arrays, solver.receiver_rigid_arrays, "rigid_arrays", "receiver_rigid_arrays")
    arrays[arrays >= 0] = np.unique(arrays[arrays >= 0], return_inverse=True)[1]
    if ids is not None:
        arrays[platforms] = carriers
        clock_m = solver.max_clock_error_s * layout.stated.wave_speed
        nodes = Nodes(ids, clock_m, turn or np.radians(NODE_TURN_DEG), solver.unknown_node_phases)
    return ErrorModel(
        transmitter_platforms=platforms[:rows],
        receiver_platforms=platforms[rows:],
        bounds_m=bounds,
        rigid_arrays=arrays,
        axes=error_axes(job),
        per_antenna=per_antenna,
        track_correlation_m=solver.track_correlation_m,
        max_path_offset_m=solver.max_path_offset_m,
        max_common_offset_m=solver.max_common_offset_m,
        times_s=job.geometry.times_s,
        max_velocity_error_m_s=solver.max_velocity_error_m_s,
        max_turn_rad=turn,
        nodes=nodes,
        max_speed_errors=speed_errors(job),
        max_interface_errors_m=interface_errors_m(job),
    )


def error_axes(job: JobFields) -> int:
    return 3 if job.image.is_volume else int(job.geometry.transmitters.shape[1])


def node_ids(job: JobFields) -> Array | None:
    """The job's nodes as words, in the order of a result's `node_id`. None where it has no nodes."""
    is_given = job.geometry.transmitter_nodes is not None or job.geometry.receiver_nodes is not None
    return np.unique(_node_of_each_end(job)) if is_given else None


def _node_of_each_end(job: JobFields) -> Array:
    """`[2M]`: that of each row's transmitter, then that of each row's receiver."""
    geometry = job.geometry
    sending, hearing = geometry.transmitter_nodes, geometry.receiver_nodes
    if hearing is None and (geometry.receivers is None or np.array_equal(geometry.receivers, geometry.transmitters)):
        hearing = sending
    if sending is None or hearing is None:
        absent = "transmitter_nodes" if sending is None else "receiver_nodes"
        raise refusal(f"geometry.{absent}", "is required: name the nodes at both ends of each row, or at neither")
    return np.concatenate([sending, hearing])


def _antennas(job: JobFields, layout: Layout, nodes: Array) -> Array:
    """The antenna of each row's transmitter, then of each row's receiver: `[2M]`, numbered as they first appear."""
    stated, sending, hearing = layout.stated, job.geometry.transmitter_ids, job.geometry.receiver_ids
    if hearing is None and stated.is_monostatic:
        hearing = sending
    if sending is None and hearing is None:
        positions = np.vstack([stated.transmitters, stated.receivers])
        keys = np.column_stack([_groups(axis, SAME_PLACE_WAVELENGTHS * stated.wavelength_m) for axis in positions.T])
    elif sending is None or hearing is None:
        absent = "transmitter_ids" if sending is None else "receiver_ids"
        raise refusal(f"geometry.{absent}", "is required: name the antennas at both ends of each row, or at neither")
    else:
        keys = np.unique(np.concatenate([sending, hearing]), return_inverse=True)[1][:, None]
    _, first, antennas = np.unique(np.column_stack([nodes, keys]), axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[antennas.ravel()]


def _groups(coordinates: Array, tolerance: float) -> Array:
    """Equal labels for close coordinates. Rounding would part two that straddle a step."""
    ascending, places = np.unique(coordinates, return_inverse=True)
    return np.r_[0, np.cumsum(np.diff(ascending) > tolerance)][places]


def _per_platform(
    platforms: Array, sending: float | Array, hearing: float | Array | None, name: str, receiver_name: str
) -> Array:
    """A value for each platform from values for each row's two ends, which must agree on every antenna."""
    rows = len(platforms) // 2
    given = np.concatenate([np.broadcast_to(ends, rows) for ends in (sending, sending if hearing is None else hearing)])
    first = np.unique(platforms, return_index=True)[1]
    differs = given != given[first][platforms]
    if differs.any():
        end = int(differs.argmax())
        other = int(first[platforms[end]])
        roles = ("transmitter", "receiver")
        cause = (
            f"gives {given[end]:g} to this row's {roles[end // rows]}, but {given[other]:g} to the same antenna as "
            f"the {roles[other // rows]} of row {other % rows}"
        )
        if hearing is None:
            cause += f"; give the receivers' own values in solver.{receiver_name}"
        raise refusal(f"solver.{receiver_name if end >= rows and hearing is not None else name}", cause, [end % rows])
    return given[first]
