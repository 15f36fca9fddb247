"""The sections of a job, and the section that each leaf name belongs to."""

from autofocus_solver.schema.geometry import Geometry
from autofocus_solver.schema.medium import Medium
from autofocus_solver.schema.options import SolverOptions
from autofocus_solver.schema.region import ImageRegion
from autofocus_solver.schema.section import Section
from autofocus_solver.schema.signal import Band, Preprocess

SECTIONS: dict[str, type[Section]] = {
    "geometry": Geometry,
    "medium": Medium,
    "band": Band,
    "image": ImageRegion,
    "solver": SolverOptions,
    "preprocess": Preprocess,
}
SECTION_OF = {leaf: name for name, section in SECTIONS.items() for leaf in section.model_fields}
LEAVES = (*SECTION_OF, "measurements", "calibration", "name", "labels", "conversion_warnings", "format_version")


def dotted(leaf: str) -> str:
    """A leaf's full name: `geometry.transmitters`."""
    return f"{SECTION_OF[leaf]}.{leaf}" if leaf in SECTION_OF else leaf
