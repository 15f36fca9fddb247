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

POSITIONS = ("transmitters", "receivers", "transmitters_wgs84", "receivers_wgs84")
# Leaves that may differ from row to row: those that a column of a table can give as it stands, and all.
ONE_VALUE_A_ROW = (
    *("reference_path_m", "transmitter_ids", "receiver_ids", "transmitter_nodes", "receiver_nodes"),
    *("max_position_error_m", "max_receiver_error_m", "rigid_arrays", "receiver_rigid_arrays", "cable_delay_s"),
)
PER_ROW = (*ONE_VALUE_A_ROW, *POSITIONS, "measurements", "times_s", "heading_deg", "elevation_deg")
ONLY_PER_ANTENNA = ("transmitter_ids", "receiver_ids", "max_receiver_error_m", "receiver_rigid_arrays")


def dotted(leaf: str) -> str:
    """A leaf's full name: `geometry.transmitters`."""
    return f"{SECTION_OF[leaf]}.{leaf}" if leaf in SECTION_OF else leaf
