"""Where output goes. Every name is settled before any work starts, so that none is lost to a slip."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from autofocus_service.cli.outcomes import BadInput, Exit, Report
from autofocus_service.cli.states import describe_verdict
from autofocus_solver.formats.catalogue import IMAGES, by_ending, endings_for

if TYPE_CHECKING:
    from autofocus_solver import Job, Result

JOB_ENDINGS = endings_for("job")
PICTURE_ENDINGS = endings_for("picture")
RESULT_ENDINGS = endings_for("result", "picture")


@dataclass(frozen=True)
class Look:
    """How pictures are drawn. A panel that is an image also chooses the image of a GeoTIFF."""

    panel: str = "overview"
    range_db: float | None = None
    colormap: str | None = None

    def __post_init__(self) -> None:
        """It is checked before any work, so that none is lost to a slip."""
        if (self.panel, self.range_db, self.colormap) != ("overview", None, None):
            from autofocus_solver.plots import require_look

            require_look(**vars(self))


def plan_outputs(
    patterns: Sequence[str],
    sources: Sequence[str | Path],
    default_name: str,
    endings: Sequence[str],
    also_read: Sequence[Path] = (),
) -> list[list[Path]]:
    """The files to write for each source: an input file, or a job id.

    In a pattern, `{name}` stands for the file's stem or the id. A folder stands for `default_name` inside it.
    """
    files = [Path(each, default_name) if _names_folder(each) else Path(each) for each in patterns]
    for file in files:
        if file.suffix.lower() not in endings:
            raise BadInput(f"{file}: the name must end in one of {', '.join(endings)}, or in / for a folder")

    plan = [[Path(str(file).replace("{name}", Path(source).stem)) for file in files] for source in sources]
    inputs = {os.path.realpath(source) for source in (*sources, *also_read) if isinstance(source, Path)}
    taken = set()
    for path in (path for paths in plan for path in paths):
        place = os.path.realpath(path)
        if place in inputs:
            raise BadInput(f"{path}: is an input, and would be overwritten; choose another name with -o")
        if place in taken:
            raise BadInput(f"{path}: would be written twice; give inputs distinct names, and -o a folder or {{name}}")
        taken.add(place)
    return plan


def plan_output(pattern: str, source: str | Path, default_name: str, endings: Sequence[str]) -> Path:
    [[path]] = plan_outputs([pattern], [source], default_name, endings)
    return path


def _names_folder(pattern: str) -> bool:
    return pattern.endswith(("/", os.sep)) or os.path.isdir(pattern)  # noqa: PTH112 (pathlib's raises on a long name)


def make_room(paths: Sequence[Path]) -> None:
    """Make the folders, so that a place where nothing can be written shows before a solve and not after it."""
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise BadInput(f"{path}: cannot be written")


def require_origin(job: Job, paths: Sequence[Path]) -> None:
    """Before a solve, for the outputs that lie on a map."""
    for path in paths:
        if (kind := by_ending(path.name, "result")) and kind.is_map and job.geometry.origin_wgs84 is None:
            raise BadInput(f"{path}: {kind.title} needs a map origin: give --set origin_wgs84=LAT,LON,HEIGHT")


def deliver(subject: str, result: Result, paths: Sequence[Path], look: Look | None = None) -> Report:
    """Write the result, and sum it up. Maps come last, since they alone can be refused."""
    make_room(paths)
    look = look or Look()
    kind: Any = look.panel if look.panel in IMAGES else "image"
    for path in sorted(paths, key=lambda path: getattr(by_ending(path.name, "result"), "is_map", False)):
        if path.suffix.lower() in PICTURE_ENDINGS:
            result.plot(path, **vars(look))
        else:
            result.save(path, kind=kind)
    return _summary(subject, result, paths)


def _summary(subject: str, result: Result, paths: Sequence[Path]) -> Report:
    import numpy as np

    moves = np.vstack([result.transmitters - result.stated_transmitters, result.receivers - result.stated_receivers])
    largest_move_m = float(np.linalg.norm(moves, axis=1).max())
    before, after = (float(np.abs(image).max()) for image in (result.before, result.backprojection))
    peak_gain_db = float(20 * np.log10(after / before)) if before and after else 0.0
    targets = len(result.target_amplitudes)
    quality = result.quality
    verdict = describe_verdict(result.verdict, quality.focus_estimate, quality.focus_low, quality.focus_high)
    record = {
        "status": "succeeded",
        "method": result.method,
        "focused": result.focused,
        "verdict": result.verdict,
        **{name: getattr(quality, name) for name in ("focus_estimate", "focus_low", "focus_high")},
        "targets": targets,
        "peak_gain_db": peak_gain_db,
        "largest_move_m": largest_move_m,
        "warnings": result.warnings,
        "outputs": [str(path) for path in paths],
    }
    statuses = {} if result.node_id is None else dict(zip(result.node_id, result.node_status, strict=True))  # type: ignore[arg-type]
    record |= {"nodes": statuses} if statuses else {}
    moving = []
    if result.speed_m_s is not None:
        record |= {"speed_m_s": result.speed_m_s, "speed_sd_m_s": result.speed_sd_m_s}
        moving.append(f"  speed: {result.speed_m_s:.5g} m/s, standard deviation {result.speed_sd_m_s:.2g}")
    if result.coherence is not None:
        record["coherence"] = float(result.coherence.mean())
        moving.append(f"  mean coherence with the reference: {record['coherence']:.2f}")
    lines = [
        f"{subject}: {verdict}; {targets} target{'s' * (targets != 1)}, "
        f"peak {peak_gain_db:+.1f} dB, largest move {largest_move_m:.3g} m "
        f"({largest_move_m / result.wavelength_m:.2f} wavelengths)",
        *[f"  nodes: {', '.join(map(' '.join, statuses.items()))}"] * bool(statuses),
        *moving,
        *(f"  warning: {warning}" for warning in result.warnings),
        *(f"  wrote {path}" for path in paths),
    ]
    return Report(Exit.OK if result.focused else Exit.NOT_FOCUSED, record, lines)
