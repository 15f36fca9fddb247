"""A result's antennas and targets as CSV, with every digit. They never hold a user's text."""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.document import on_the_map
from autofocus_solver.schema.result import ResultFields, stored_fields

_ON_THE_MAP = ("latitude_deg", "longitude_deg", "height_m")


def _axes(prefix: str, places: Array, names: tuple[str, ...] = ("x_m", "y_m", "z_m")) -> dict[str, Array]:
    return {prefix + name: column for name, column in zip(names, places.T, strict=False)}


def _as_csv(columns: dict[str, Array]) -> bytes:
    lines = [columns, *zip(*(column.tolist() for column in columns.values()), strict=True)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def positions_csv(result: ResultFields, kind: str = "image") -> bytes:
    """A line for each row: corrected and stated positions, path offset, whether the row locked, and the verdict."""
    sending, hearing = (result.transmitters, result.stated_transmitters), (result.receivers, result.stated_receivers)
    ends = {"": sending} if np.array_equal(sending, hearing) else {"": sending, "rx_": hearing}
    rows = np.arange(len(result.transmitters))
    columns = {"row": rows}
    for end, (corrected, stated) in ends.items():
        columns |= _axes(end, corrected) | _axes(f"stated_{end}", stated)
    columns["path_offset_m"] = result.path_offsets_m
    for name in ("uncertainty_along_m", "uncertainty_across_m"):
        if (figures := getattr(result.quality, name)) is not None:
            columns[name] = np.array(figures)
    is_locked = np.isin(rows, result.quality.unlocked_rows, invert=True)
    columns["locked"] = (is_locked & result.focused).astype(int)  # a row cannot be locked to a scene that is in doubt
    for end, places in zip(ends, on_the_map(result).values(), strict=False):
        columns |= _axes(end, places, _ON_THE_MAP)
    return _as_csv(columns | _verdict(result, len(rows)))


def _verdict(result: ResultFields, lines: int) -> dict[str, Array]:
    """The same on every line, so that no line is read without it."""
    figures = {name: getattr(result.quality, name) for name in ("focus_estimate", "focus_low", "focus_high")}
    values = {"focused": int(result.focused), "verdict": result.verdict} | figures
    if result.provenance:  # the parts of it that are neither a user's text nor nested
        values |= {name: getattr(result.provenance, name) for name in ("software_version", "job_id", "input_sha256")}
    return {name: np.full(lines, value) for name, value in values.items() if value is not None}


def target_figures(result: ResultFields) -> dict[str, Array]:
    """Each target's strength, and whatever else the result holds for each, a number to a column."""
    strengths = result.target_amplitudes
    columns = {"amplitude": np.abs(strengths), "phase_rad": np.angle(strengths)}
    for each in stored_fields(ResultFields):
        values, name = getattr(result, each.name), each.name.removeprefix("target_")
        if name != each.name and each.form.about is not None and values is not None:
            columns |= (
                {name: values} if values.ndim == 1 else _axes("", values, tuple(f"{axis}_{name}" for axis in "xyz"))
            )
    return columns


def targets_csv(result: ResultFields, kind: str = "image") -> bytes:
    """A line for each target, strongest first. `focused` says on each whether the list can be trusted."""
    count = len(result.target_amplitudes)
    columns = {"target": np.arange(count)} | _axes("", result.target_positions_m) | target_figures(result)
    columns = {name: column.astype(int) if column.dtype == bool else column for name, column in columns.items()}
    if mapped := on_the_map(result):
        columns |= _axes("", mapped["target_positions_wgs84"], _ON_THE_MAP)
    return _as_csv(columns | _verdict(result, count))
