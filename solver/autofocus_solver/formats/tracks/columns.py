"""What each column of a table of positions holds, by its heading or by the user's word."""

import re
from dataclasses import dataclass, field

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.table import Table, key, words
from autofocus_solver.formats.units import METRES_PER, SECONDS_PER
from autofocus_solver.schema.sections import ONE_VALUE_A_ROW

UNIT = "|".join(sorted(METRES_PER, key=len, reverse=True))
_END = "tx|transmitter|rx|receiver"
_FILLER = "(?:field|pose|position|pos|transform|translation|location|coordinate|coord|antenna|gps|gnss|wgs84)*"
_AXES = {
    "x": "x|easting|east",
    "y": "y|northing|north",
    "z": "z|height",
    "lat": "latitude|lat",
    "lon": "longitude|long|lon|lng",
    "alt": "altitude|alt|elevation|elev|ellipsoidalheight|hae|up|h",  # z, unless another column is
    "along": "distance|dist|chainage",  # x, for a profile of heights
}
_AXIS = "|".join(f"(?P<{axis}>{names})" for axis, names in _AXES.items())
_DATUM = "(?:hae|a?msl|ellipsoid|wgs84)?"
_COORDINATE = re.compile(
    rf"(?P<end>{_END})?{_FILLER}(?:{_AXIS})(?P<late>{_END})?{_FILLER}{_DATUM}"
    rf"(?:(?:in)?(?:(?P<unit>{UNIT})|(?P<degrees>degrees|deg|°)))?{_DATUM}"
)
_TIME = re.compile(
    rf"(?:gps|utc|unix)?(?:t|time|times|timestamp|datetime|utc|gpst|tow|sow)(?:gpst?|utc)?(?:in)?({'|'.join(SECONDS_PER)})?"
)
_DEVIATION = re.compile(rf"(?:sd|std|stdev|sigma)([xyzneu])({UNIT})?|([xyz])(?:sd|std|sigma)({UNIT})?")
_QUATERNION = re.compile(r"(?:field|pose|transform)*(?:q|quat|quaternion|orientation|rotation)([xyzw])")
_ANGLE = re.compile(r"(heading|yaw|pitch|roll)(?:in)?(deg|degrees|°|rad|radians)?")
# What trackers write beside a position: its errors, its rates, and the attitude.
_COMPANION = re.compile(
    r"(?:field|pose|twist)*(?:q|sd|std|stdev|sig|sigma|s|err|error|e|var|cov|v|vel|velocity|speed|linear|angular|a|acc"
    r"|accel|acceleration|g|gyr|gyro|w|omega|m|mag|rot|rotation|quat|quaternion|orientation|euler|angle|dop)+[xyz]{1,2}"
    rf"(?:{UNIT}|ms|ms2|mms|mps|deg|rad|rads|degs|°)?|[xyz](?:sd|std|sigma|err|error|var|vel|velocity|acc|rot|dot)\w*"
)
FILE_HEADINGS = ("file", "filename", "files", "path", "filepath", "fname", "datafile", "name", "scan")  # by rank
_PLAIN = {
    **dict.fromkeys(("parameter", "sparameter"), "parameter"),
    **dict.fromkeys(("trace", "tracenumber", "traceno", "tracenr", "scannumber"), "trace"),
    **dict.fromkeys(("body", "rigidbody", "subject", "childframeid"), "body"),
}
ROW_LEAVES = {key(leaf): leaf for leaf in ONE_VALUE_A_ROW}
_WAY_ON = "--column x=HEADING, and so for y, z, rx_x, lat, lon, time or file"


@dataclass
class Columns:
    roles: dict[str, int] = field(default_factory=dict)  # x, rx_y, lat, time, qw, heading, file, a leaf's name, ...
    units: dict[int, str] = field(default_factory=dict)  # where a heading has one
    ignored: set[int] = field(default_factory=set)  # at the user's wish
    is_map_grid: bool = False
    time_word: str = ""  # what the times are called, by the user or else by their heading

    @property
    def is_geodetic(self) -> bool:
        return "lat" in self.roles

    def coordinates(self, end: str = "") -> list[int]:
        names = ("lat", "lon", "z") if self.is_geodetic else "xyz"
        return [self.roles[end + name] for name in names if end + name in self.roles]


def meaning(heading: str) -> tuple[str, str | None] | None:
    """A heading's role, and its unit."""
    word = key(heading)[:80]
    if match := _COORDINATE.fullmatch(word):
        axis = next(axis for axis in _AXES if match[axis])
        if not match["degrees"] if axis not in ("lat", "lon") else not match["unit"]:
            return "rx_" * (match["end"] or match["late"] or "").startswith("r") + axis, match["unit"]
    elif match := _TIME.fullmatch(word):
        return "time", match[1]
    elif match := _QUATERNION.fullmatch(word):
        return f"q{match[1]}", None
    elif match := _ANGLE.fullmatch(word):
        return match[1].replace("yaw", "heading"), match[2]
    elif match := _DEVIATION.fullmatch(word):
        return f"sd_{match[1] or match[3]}", match[2] or match[4]
    elif role := _PLAIN.get(word) or ROW_LEAVES.get(word):
        return role, None
    return None


def is_role(name: str) -> bool:
    return name in ("file", "ignore") or meaning(name) is not None


def is_header(cells: list[str]) -> bool:
    roles = {found[0] for found in map(meaning, cells) if found}
    has_x = "x" in roles or any("x" in words(cell) for cell in cells)
    has_file = not set(map(key, cells)).isdisjoint(FILE_HEADINGS)
    is_profile = "along" in roles and not roles.isdisjoint({"z", "alt", "trace"})
    is_vicon = {"tx", "ty"} <= {word for cell in cells for word in words(cell)[:1]}
    return (has_x and has_file) or {"x", "y"} <= roles or {"lat", "lon"} <= roles or is_profile or is_vicon


def ignored_columns(table: Table, chosen: dict[str, str]) -> set[int]:
    if (wanted := chosen.get("ignore")) is None:
        return set()
    return {table.column(part.strip()) for part in ([wanted] if wanted in table.header.cells else wanted.split(","))}


def find_columns(table: Table, chosen: dict[str, str]) -> Columns:
    """`chosen` gives the heading or number of the column for some roles."""
    headings, columns = table.header.cells, Columns(ignored=ignored_columns(table, chosen))
    for name, wanted in chosen.items():
        if name != "ignore":
            role, unit = meaning(name) or (name, None)
            columns.time_word += key(name) * bool(role == "time" and re.search("gps|utc|unix|[ts]ow", key(name)))
            column = columns.roles[role.replace("alt", "z")] = table.column(wanted)
            if unit := unit or _last_unit(headings[column], SECONDS_PER if role == "time" else METRES_PER):
                columns.units[column] = unit
    given = dict(columns.roles)
    free = [column for column in range(len(headings)) if column not in {*given.values(), *columns.ignored}]
    found = _by_heading(table, free, given, columns.units)
    columns.roles = _one_frame(table, found, given, columns.units) | given
    if not columns.roles.keys() >= {"qx", "qy", "qz", "qw"}:
        columns.roles = {role: column for role, column in columns.roles.items() if not re.fullmatch("q[xyzw]", role)}
    keys = [key(headings[column]) if column in free else "" for column in range(len(headings))]
    if "file" not in given and (file_key := next((each for each in FILE_HEADINGS if each in keys), None)):
        if keys.count(file_key) > 1:
            raise table.refusal(table.header, f"two columns are called {file_key}: choose with --column file=NUMBER")
        columns.roles["file"] = keys.index(file_key)
    if not given.keys() & {"x", "lat"}:
        _refuse_lookalikes(table, [column for column in free if column not in found.values()])
    _require_whole(table, columns)
    columns.is_map_grid = "x" in columns.roles and key(headings[columns.roles["x"]]).startswith("easting")
    if "time" in columns.roles:
        columns.time_word = columns.time_word or key(headings[columns.roles["time"]])
    return columns


def _last_unit(heading: str, units: dict[str, float]) -> str | None:
    return next((word for word in words(heading)[:0:-1] if word in units), None)


def _by_heading(table: Table, free: list[int], given: dict[str, int], units: dict[int, str]) -> dict[str, int]:
    headings, found = table.header.cells, dict[str, int]()
    firsts = {word for heading in headings for word in words(heading)[:1]}
    is_vicon = {"tx", "ty"} <= firsts  # T is for translation there, and R for rotation
    for column in free:
        heading = re.sub(r"(?i)^\W*t(?=[xyz](?![a-z]))", "", headings[column]) if is_vicon else headings[column]
        if is_vicon and "rw" in firsts:
            heading = re.sub(r"(?i)^\W*r(?=[xyzw]\W*$)", "q", heading)
        if not (understood := meaning(heading)):
            continue
        role, unit = understood
        if re.match("east|north", key(heading)) and firsts & {"x", "y"}:
            continue  # a second frame beside the one that is used
        if role in found and role not in given and role.removeprefix("rx_") in ("x", "y", "z"):
            both = f'"{shown(headings[found[role]])}" and "{shown(headings[column])}"'
            cause = f"columns {both} give the same coordinate: choose with --column {role}=HEADING"
            raise table.refusal(table.header, cause)
        if found.setdefault(role, column) == column and unit:
            units[column] = unit
    return found


def _one_frame(table: Table, found: dict[str, int], given: dict[str, int], units: dict[int, str]) -> dict[str, int]:
    """The roles that are used. Of a local and a geodetic position side by side, that is the local one."""
    roles, known = dict(found), found | given
    is_geodetic = "lat" in given or ("lat" in found and "x" not in known)
    if "x" not in known and "along" in found and not is_geodetic and known.keys() & {"z", "alt", "trace"}:
        profile = {"x": "along", "y": "z" if "z" in found else "alt", "trace": "trace", "time": "time"}
        return {role: found[source] for role, source in profile.items() if source in found}
    has_azimuth = any(re.match("az(?:imuth)?(?:deg|rad|°|$)", key(heading)) for heading in table.header.cells)
    for end in ("", "rx_"):
        column = roles.pop(f"{end}alt", None)
        if column is None or f"{end}z" in known or ("lat" in found and not is_geodetic):
            continue
        word = key(table.header.cells[column])
        if is_geodetic or column in units or not (word == "h" or (has_azimuth and word.startswith("el"))):
            roles[f"{end}z"] = column
    dropped = ("x", "y", "along") if is_geodetic else ("lat", "lon", "along")
    return {role: column for role, column in roles.items() if role.removeprefix("rx_") not in dropped}


def _refuse_lookalikes(table: Table, left: list[int]) -> None:
    """By a word of its own, or by a twin that has y for its x: `recvX` and `recvY`."""
    headings = table.header.cells
    keys = set(map(key, headings))
    for column in left:
        heading, word = headings[column], key(headings[column])[:40]
        twins = {f"{word[:at]}y{word[at + 1 :]}" for at, letter in enumerate(word) if letter == "x"}
        has_word = any(re.fullmatch(r"[xyz](?:\d|offset)?|height|depth", each) for each in words(heading))
        is_known = meaning(heading) or _COMPANION.fullmatch(word) or (re.match("r[xyz]", word) and "rz" in keys)
        if (has_word or not twins.isdisjoint(keys)) and not is_known:
            cause = f'column "{shown(heading)}" looks like a coordinate, but is not understood: say what it is with'
            raise table.refusal(table.header, f"{cause} {_WAY_ON}, or leave it out with --column ignore=HEADING")


def _require_whole(table: Table, columns: Columns) -> None:
    axes = ["lat", "lon"] if columns.is_geodetic else ["x", "y"]
    if "trace" in columns.roles and len(columns.coordinates()) == 1 and "x" in columns.roles:
        axes = ["x"]  # marks on a level line
    axes += ["z"] * any(role in columns.roles for role in ("z", "rx_z"))
    ends = ["", "rx_"] if any(role.startswith("rx_") for role in columns.roles) else [""]
    for role in (end + axis for end in ends for axis in axes):
        if role not in columns.roles:
            found = listed(filter(None, table.header.cells), 20)
            cause = f"column {role} is missing. The columns are {found}: name it with --column {role}=HEADING"
            raise table.refusal(table.header, cause)
    if len(set(columns.roles.values())) < len(columns.roles):
        raise refusal("columns", "gives one column two roles")
