"""From the point that a track follows to the antennas: a lever arm, and the elements of an array."""

import re
from dataclasses import replace

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.options import ReadOptions
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Board, Track
from autofocus_solver.formats.text import line_refusal
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.formats.tracks.positions import read_positions
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.runtime.arrays import Array


def channel_offsets(board: Board | None, is_planar: bool, reading: Reading) -> Array:
    """`[2, C, 3]`: where the transmitter and the receiver of each row of a stop lie."""
    if (path := reading.option("antennas")) is None:
        return _nominal(board, is_planar, reading) if board and len(board.pairs) > 1 else np.zeros((2, 1, 3))
    own = Reading(ReadOptions(position_unit=reading.options.position_unit), limits=reading.limits, notes=reading.notes)
    table = read_positions(path, own)
    for warning in own.warnings:
        reading.doubt(warning)
    if table.gaps:
        raise next(iter(table.gaps.values()))
    if table.is_geodetic:
        raise refusal(shown(path.name), "must give the antennas' offsets as x, y and z, not latitude and longitude")
    places = in_space(table.places)
    names = [re.sub(r"[\W_]", "", name).lower() for name in table.listing.files] if table.listing else []
    is_element = [bool(re.fullmatch(r"[tr]x\d+", name)) for name in names]
    if table.listing and table.receivers is None and any(is_element) and not all(is_element):
        at = is_element.index(False)
        cause = f'"{shown(table.listing.files[at])}" is not an antenna\'s name as the others are: tx1, rx1, ...'
        raise line_refusal(path, table.listing.lines[at], cause)
    if table.receivers is not None or not any(is_element):
        if board and len(places) != len(board.pairs):
            cause = f"has {len(places)} rows for {len(board.pairs)} channels: give one for each, or name the antennas"
            raise refusal(shown(path.name), f"{cause} tx1, rx1, ... in a column called name")
        return np.array([places, places if table.receivers is None else in_space(table.receivers)])
    elements = dict(zip(names, places, strict=True))
    senders, hearers = ([name for name in names if name.startswith(end)] for end in ("tx", "rx"))
    pairs = (
        [(f"tx{tx}", f"rx{rx}") for tx, rx in board.pairs] if board else [(tx, rx) for tx in senders for rx in hearers]
    )
    if (lacking := sorted({name for pair in pairs for name in pair} - elements.keys())) or not pairs:
        raise refusal(shown(path.name), f"lacks {listed(lacking) or 'a tx or an rx'}: antennas are counted from 1")
    if len(elements) < len(names):
        raise refusal(shown(path.name), "names an antenna twice")
    return np.array([[elements[name] for name in end] for end in zip(*pairs, strict=True)])


def _nominal(board: Board, is_planar: bool, reading: Reading) -> Array:
    """The array runs along x. It faces z over a planar raster, and y otherwise."""
    layout = board.layout or {}
    names = [[f"tx{tx}" for tx, _ in board.pairs], [f"rx{rx}" for _, rx in board.pairs]]
    if not layout.keys() >= {*names[0], *names[1]}:
        cause = f"the capture has {len(board.pairs)} channels: say where its antennas are with --antennas TABLE"
        raise refusal("", f"{cause}, whose columns are name (tx1, rx1, ...), x, y and z")
    reading.doubt(
        f"The antennas are put as on TI's evaluation boards, with RX1 to RX4 along +x and the board facing "
        f"{'z' if is_planar else 'y'}. For any other board or mounting, give --antennas."
    )
    flat = np.array([[layout[name] for name in end] for end in names])
    return np.insert(flat, 2 if is_planar else 1, 0.0, axis=-1)


def moved(track: Track, offsets: Array, reading: Reading) -> Track:
    """The track of each row's antennas, given the track at each row and the offsets `[2, C, 3]` of a stop's rows."""
    arm = reading.option("lever_arm_m")
    offsets = np.tile(offsets + (arm or 0.0), (1, len(track.places) // offsets.shape[1], 1))
    if not offsets.any():
        return track
    turns = _turns(track, reading) if reading.options.needs_attitude else None
    if turns is not None:
        offsets = attitude.turned(turns, offsets)
    if arm:
        axes = "the job's own axes" if turns is None else "the tracked body's axes"
        axes = "forward, right and down" if turns is not None and track.follows_course else axes
        reading.note(f"The lever arm ({listed(f'{part:g}' for part in arm)}) m is added along {axes}")
    width = 3 if (np.abs(offsets[..., 2]) > 1e-12).any() else track.places.shape[1]
    ends = (track.places, track.places if track.receivers is None else track.receivers)
    sending, hearing = ((in_space(end) + offset)[:, :width] for end, offset in zip(ends, offsets, strict=True))
    return replace(track, places=sending, receivers=None if np.array_equal(sending, hearing, True) else hearing)


def _turns(track: Track, reading: Reading) -> Array | None:
    if track.attitudes is not None or not track.follows_course:
        return track.attitudes
    headings = course(track.places)
    if any((reading.options.lever_arm_m or (1, 1))[:2]):
        if headings is None:
            raise refusal(shown(track.name), "has no attitude and does not move, so forward and right are unknown")
        reading.doubt(f"{shown(track.name)} has no attitude, so forward is taken as the direction of travel.")
    return attitude.from_angles(np.zeros(len(track.places)) if headings is None else headings)


def course(places: Array) -> Array | None:
    """The direction of travel at each place, clockwise from y. None if they do not move."""
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    moves = known[np.diff(places[known, :2], axis=0, prepend=np.inf).any(axis=1)]
    if len(moves) < 2:
        return None
    return np.interp(np.arange(len(places)), moves, np.unwrap(np.arctan2(*np.gradient(places[moves, :2], axis=0).T)))
