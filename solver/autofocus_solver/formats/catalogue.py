"""The one table of file formats. The command line, the service and the docs take their lists from it.

Readers and writers are named, not imported, so that listing the formats loads no library.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.text import decode

# data: what a job is made from. sweep: one position's file in a folder. positions: where the antennas were.
# job, result, picture: what is written.
Role = Literal["data", "sweep", "positions", "job", "result", "picture"]

# What a picture of a result may show.
OF_A_REPEAT_PASS = ("coherence", "interferogram")
IMAGES = ("image", "backprojection", "before", *OF_A_REPEAT_PASS)
PANELS = ("overview", *IMAGES, "kernels", "antennas", "corrections", "misfit")

HEAD_BYTES = 4096  # by which a file is recognised
_BINARY, _TEXT, _CSV = "application/octet-stream", "text/plain", "text/csv"


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    endings: tuple[str, ...]
    media_type: str
    handlers: Mapping[Role, str] = field(repr=False)  # its reader or writer in each role, as module:function
    magic: bytes | None = None  # a pattern for its first bytes
    phrase: str | None = None  # or for the start of its text, in any encoding and letter case
    companion: str | None = None  # the second file that it needs, which keeps it from being uploaded
    extra: str | None = None  # that installs its library
    is_map: bool = False  # it needs a map origin

    def handler(self, role: Role) -> Callable[..., Any]:
        module, function = self.handlers[role].split(":")
        return getattr(import_module(f"{__package__}.{module}"), function)

    def begins(self, head: bytes) -> bool:
        if self.magic is not None:
            return bool(re.match(self.magic, head, re.DOTALL))
        return self.phrase is not None and bool(re.search(self.phrase, decode(head), re.IGNORECASE))


def _both_ways(name: str) -> dict[Role, str]:
    """For a format that holds a job or a result as it stands."""
    return {
        "data": f"variables.files:read_{name}_job",
        "job": f"exports.arrays:job_{name}",
        "result": f"exports.arrays:result_{name}",
    }


def _picture(name: str, title: str, media_type: str, *endings: str) -> Format:
    return Format(name, title, (f".{name}", *endings), media_type, {"picture": ""})  # `plots` draws them all


_LINE = r"(?:\A|[\r\n])[ \t]*"
_ALL = (
    Format(
        "npz",
        "NumPy archive",
        (".npz",),
        "application/x-npz",
        _both_ways("npz"),
        magic=rb"PK",
    ),
    Format(
        "mat",
        "MATLAB, and AFRL's Gotcha",
        (".mat",),
        "application/x-matlab-data",
        _both_ways("mat"),
        magic=rb"MATLAB|# Created by Octave|Octave-1-",
    ),
    Format(
        "json",
        "JSON",
        (".json",),
        "application/json",
        _both_ways("json"),
        phrase=r"\A\s*\{",
    ),
    Format(
        "hdf5",
        "HDF5",
        (".h5", ".hdf5"),
        "application/x-hdf5",
        {"data": "variables.files:read_hdf5_job"},
        magic=rb"\x89HDF",
    ),
    Format(
        "npy",
        "NumPy array",
        (".npy",),
        "application/x-npy",
        {"data": "variables.files:read_npy_job", "positions": "tracks.positions:read_array_of_positions"},
        magic=rb"\x93NUMPY",
    ),
    Format(
        "cphd",
        "CPHD",
        (".cphd",),
        "application/x-cphd",
        {"data": "radars.cphd:read_cphd"},
        magic=rb"CPHD/",
        extra="cphd",
    ),
    Format("dzt", "GSSI DZT", (".dzt",), "application/x-gssi-dzt", {"data": "radars.gssi:read_dzt"}),
    Format("dt1", "Sensors & Software DT1", (".dt1",), _BINARY, {"data": "radars.pulseekko:read_dt1"}, companion=".HD"),
    Format("rd3", "MALA rd3 and rd7", (".rd3", ".rd7"), _BINARY, {"data": "radars.mala:read_rd3"}, companion=".rad"),
    Format("segy", "SEG-Y", (".sgy", ".segy"), "application/x-segy", {"data": "radars.segy:read_segy"}, extra="segy"),
    Format(
        "dca1000", "TI DCA1000 capture", (".bin",), _BINARY, {"data": "radars.dca1000:read_capture"}, companion=".cfg"
    ),
    Format(
        "citi", "CITI", (".cti", ".citi"), _TEXT, {"sweep": "analysers.citi:read_citi"}, phrase=rf"{_LINE}CITIFILE\b"
    ),
    Format(
        "touchstone",
        "Touchstone",
        (".s1p", ".s2p", ".ts"),
        _TEXT,
        {"sweep": "analysers.touchstone:read_touchstone"},
        phrase=rf"{_LINE}(?:\[version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(?:ri|ma|db)\b)",
    ),
    Format(
        "xlsx",
        "Excel workbook",
        (".xlsx", ".xlsm"),
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        {"positions": "tracks.positions:read_positions"},
        magic=rb"PK",
    ),
    Format(
        "mocap",
        "Motive or Vicon CSV",
        (),
        _CSV,
        {"positions": "tracks.motion_capture:read_motion_capture"},
        phrase=rf"Format\sVersion\W.*Take\sName|{_LINE}\"?Frame\W+Sub\sFrame\b",
    ),
    Format(
        "rtklib",
        "RTKLIB solution",
        (),
        _TEXT,
        {"positions": "tracks.rtklib:read_pos"},
        phrase=rf"{_LINE}\"?%\s+(?:GPST|UTC|JST)\W+(?:latitude\(d|x-ecef\(|e-baseline\()",
    ),
    Format("ulog", "PX4 log", (".ulg",), _BINARY, {"positions": "tracks.px4:read_ulog"}, magic=rb"ULog"),
    Format(
        "ulog2csv",
        "PX4 topic as CSV",
        (),
        _CSV,
        {"positions": "tracks.px4:read_ulog_table"},
        phrase=rf"{_LINE}(?=.*\btimestamp\b).*\b(?:xy.valid|ref.lat|alt.ellipsoid|altitude.ellipsoid.m|lat.lon.reset)",
    ),
    Format("gpx", "GPX", (".gpx",), "application/gpx+xml", {"positions": "tracks.gnss:read_gpx"}, phrase=r"<gpx\b"),
    Format(
        "nmea",
        "NMEA, and GPR's .GPS and .DZG",
        (".nmea", ".gps", ".dzg"),
        _TEXT,
        {"positions": "tracks.gnss:read_nmea"},
        phrase=r"\$G[A-Z](?:GGA|RMC|GS[AV]),",
    ),
    Format("cor", "MALA cor", (".cor",), _TEXT, {"positions": "tracks.gnss:read_cor"}),
    Format(
        "csv",
        "CSV table",
        (".csv",),
        _CSV,
        {
            "sweep": "analysers.vna_csv:read_vna_csv",
            "positions": "tracks.positions:read_positions",
            "result": "exports.tables:positions_csv",
        },
    ),
    Format("targets", "CSV of the targets", (".targets.csv",), _CSV, {"result": "exports.tables:targets_csv"}),
    Format("nc", "NetCDF-4", (".nc",), "application/x-netcdf", {"result": "exports.netcdf:netcdf"}),
    Format("tif", "GeoTIFF", (".tif", ".tiff"), "image/tiff", {"result": "exports.maps:geotiff"}, is_map=True),
    Format(
        "geojson", "GeoJSON", (".geojson",), "application/geo+json", {"result": "exports.maps:geojson"}, is_map=True
    ),
    Format("vti", "VTK image, XML", (".vti",), "application/x-vtk-xml", {"result": "exports.vtk:vti"}),
    Format("vtk", "VTK image, legacy", (".vtk",), "application/x-vtk", {"result": "exports.vtk:legacy_vtk"}),
    _picture("png", "PNG", "image/png"),
    _picture("pdf", "PDF", "application/pdf"),
    _picture("svg", "SVG", "image/svg+xml"),
    _picture("jpg", "JPEG", "image/jpeg", ".jpeg"),
)
FORMATS = {each.name: each for each in _ALL}

# What is met in the field and is not read: its endings, what it is, and the way on.
_NOT_READ = {
    ".dt .iprb .3dra .rd6": ("a ground-penetrating line in a format that is not read", "export it as SEG-Y"),
    ".gpz": ("a Sensors & Software project", "export its lines as .DT1 and .HD"),
    ".tak .c3d .x2d": ("a motion-capture recording", "export it as CSV"),
    ".ubx .sbf .obs .rnx": ("a receiver's raw log", "make an RTKLIB .pos or NMEA sentences of it"),
    ".bag .mcap .db3 .tlog": ("a robot's or an autopilot's recording", "export its positions as CSV"),
    ".kml .kmz .fit .tcx .shp": ("a track in a format that is not read", "save it as GPX or CSV"),
    ".pcap .pcapng": ("a recording of network packets", "save the DCA1000's payloads as a .bin"),
}


def refuse_by_name(path: Path) -> None:
    for endings, (kind, advice) in _NOT_READ.items():
        if path.suffix.lower() in endings.split():
            raise refusal(shown(path.name), f"is {kind}: {advice}")


def formats_for(*roles: Role) -> list[Format]:
    return [each for each in _ALL if not each.handlers.keys().isdisjoint(roles)]


def uploadable() -> list[Format]:
    """Those that make a job from one file."""
    return [each for each in formats_for("data") if each.companion is None]


def endings_for(*roles: Role) -> tuple[str, ...]:
    return tuple(ending for each in formats_for(*roles) for ending in each.endings)


def by_ending(name: str, *roles: Role) -> Format | None:
    """The format with the longest ending that fits."""
    fits = [(len(end), each) for each in formats_for(*roles) for end in each.endings if name.lower().endswith(end)]
    return max(fits, key=lambda fit: fit[0])[1] if fits else None


def to_write(path: Path, *roles: Role) -> Format:
    if found := by_ending(path.name, *roles):
        return found
    raise refusal(shown(path.name), f"the name must end in one of {', '.join(endings_for(*roles))}")


def recognise(path: Path, role: Role) -> Format | None:
    """By the file's first bytes, since a name can mislead; failing that, by its name."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    named = by_ending(path.name, role)
    found = next((each for each in formats_for(role) if each.begins(head)), named)
    # Raw samples can begin with any two bytes, so the name of a format that has no mark counts for more than these.
    is_chance = named and not (named.magic or named.phrase) and role == "data" and not head.startswith(b"PK\x03\x04")
    return named if is_chance and found and found.name in ("npz", "json") and b"\0" in head[2:] else found
