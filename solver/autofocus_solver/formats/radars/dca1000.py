"""A TI mmWave radar's samples as a DCA1000 captures them (TI's application report SWRA581), with their profile.

Chirps follow each other in the order in which they were sent, as 16-bit words.
Two lanes (xWR16xx, 18xx, 68xx): each receiver's samples in turn, as I0 I1 Q0 Q1 I2 I3 Q2 Q3 ...
Four lanes (xWR12xx, 14xx): each sample in turn, as the I of all four lanes and then their Q.
"""

import re
from pathlib import Path

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.radars.dca_stream import Stream
from autofocus_solver.formats.radars.ti_profile import Profile, read_profile
from autofocus_solver.formats.reading import Reading, companion
from autofocus_solver.formats.recording import Board, Recording
from autofocus_solver.runtime.arrays import Array

_LANES = 4


def read_capture(paths: list[Path], reading: Reading) -> Recording:
    """Several files are one capture that was split, or one for each stop."""
    profile, name = read_profile(_profile_path(paths[0], reading)), shown(paths[0].name)
    chirps, receivers = len(profile.transmitters), len(profile.receivers)
    if profile.is_complex and not profile.is_interleaved and profile.samples % 2:
        raise refusal(profile.name, "has an odd number of samples, which two lanes cannot carry in pairs")
    words = profile.samples * (_LANES if profile.is_interleaved else receivers) * (1 + profile.is_complex)
    frame_bytes = 2 * words * chirps * profile.loops
    stream = Stream(paths, reading)
    count = _frame_count(stream, frame_bytes, profile, name, reading)
    loops, is_mean = _loops(profile, reading)
    each = 1 if is_mean else len(loops)
    frames = reading.pick_rows(name, count, "frames", each * chirps * receivers, profile.samples)
    reading.admit(name, 4 * frame_bytes)

    rows, holed, whole, kept = [], list[int](), 0.0, 0.0
    for at, frame in enumerate(frames):
        data, is_whole = stream.read(frame * frame_bytes, frame_bytes)
        holed += [] if is_whole else [at]
        samples = _samples(data, profile).reshape(profile.loops, chirps * receivers, -1)[loops]
        rows.append(samples.mean(axis=0) if is_mean else samples.reshape(-1, profile.samples))
        whole, kept = whole + np.var(samples, axis=-1).mean(), kept + np.var(rows[-1], axis=-1).mean()
    if is_mean and len(loops) > 1:
        reading.note(f"Each frame's {len(loops)} loops are averaged")
        if kept < whole / 2:
            reading.doubt(
                "Averaging a frame's loops cancels most of their power. If the radar moved, give --sweep all."
            )
    form = "complex samples" + ", Q first" * profile.is_q_first if profile.is_complex else "real samples"
    pairs = [(transmitter, receiver) for transmitter in profile.transmitters for receiver in profile.receivers]
    reading.note(
        f"{name}, by {profile.name}: {len(frames)} frames on {'four' if profile.is_interleaved else 'two'} lanes, "
        f"{profile.samples} {form}; a stop's rows are TX {listed(profile.transmitters, 12)}, "
        f"each with RX {listed(profile.receivers)}"
    )
    leaves = {
        "measurements": np.concatenate(rows),
        "start_hz": profile.start_hz,
        "sweep_slope_hz_per_s": profile.slope_hz_per_s,
        "start_time_s": profile.adc_start_s,
        "sample_rate_hz": profile.sample_rate_hz,
        "conjugate": profile.is_complex,  # TI's mixer gives the chirp times the conjugate echo
    }
    if holed:
        lost = listed(frames[at] for at in holed)
        reading.doubt(f"{name}: packets of frames {lost} were lost, so their rows are missing.")
        leaves["missing_rows"] = np.flatnonzero(np.isin(np.arange(len(frames)), holed).repeat(each * len(pairs)))
    if profile.lanes_doubt:
        lanes = "Four" if profile.is_interleaved else "Two"
        reading.doubt(f"{profile.name} {profile.lanes_doubt}. {lanes} are read; a wrong number scrambles them.")
    sent = (
        np.add.outer([np.mean(loops)] if is_mean else loops, np.arange(chirps) / chirps)
        * chirps
        * profile.chirp_period_s
    )
    times = np.add.outer(np.array(frames) * profile.frame_period_s, sent.ravel()).repeat(receivers)
    stops = np.add.outer(np.array(frames) * each, np.arange(each)).ravel()
    return Recording(leaves, stops, count * each, times, board=Board(pairs, _evaluation_board(profile)))


def _profile_path(capture: Path, reading: Reading) -> Path:
    if found := reading.option("profile") or companion(capture, ".cfg", ".mmwave.json") or companion(capture, ".xml"):
        return found
    beside = [path for path in capture.parent.iterdir() if path.name.lower().endswith((".cfg", ".mmwave.json"))]
    beside = beside or [path for path in capture.parent.iterdir() if path.suffix.lower() == ".xml"]
    if len(beside) != 1:
        cause = "is taken for a DCA1000 capture, which needs its .cfg, or mmWave Studio's JSON or XML"
        raise refusal(shown(capture.name), f"{cause}: give --profile FILE")
    reading.doubt(f"{shown(beside[0].name)}, the only profile in the folder, is taken as the capture's.")
    return beside[0]


def _loops(profile: Profile, reading: Reading) -> tuple[list[int], bool]:
    wanted = reading.option("sweep") or "mean"
    if wanted in ("mean", "all"):
        return list(range(profile.loops)), wanted == "mean"
    if not wanted.isdecimal() or not 1 <= int(wanted) <= profile.loops:
        raise refusal("sweep", f"must be mean, all, or the number of a loop from 1 to {profile.loops}")
    return [int(wanted) - 1], False


def _frame_count(stream: Stream, frame_bytes: int, profile: Profile, name: str, reading: Reading) -> int:
    """A wrong profile scrambles every sample, and the length is all that can show it."""
    count, rest = divmod(stream.size, frame_bytes)
    is_as_asked = profile.frames in (0, count, count / stream.file_count)
    if count and not rest and is_as_asked:
        return count
    held = f"holds {count} frames of {frame_bytes:,} bytes" + f" and {rest:,} bytes more" * bool(rest)
    asked = f", where the profile asks for {profile.frames}" * (not is_as_asked)
    is_longer = count > profile.frames > 0 and not is_as_asked
    event = "started again" if is_longer else "cut short"
    cause = f"{held}{asked}, so it was {event}, or {profile.name} is not its profile"
    if not count or ((rest or is_longer) and reading.options.rows is None):
        raise refusal(name, cause + f". To read the whole frames, give --rows 0:{count}" * bool(count))
    reading.doubt(f"{name} {cause}.")
    return count


def _samples(data: bytes, profile: Profile) -> Array:
    """`[chirp, receiver, sample]`."""
    spare = 16 - profile.bits
    words = ((np.frombuffer(data, "<i2") << spare) >> spare).astype(np.float32)  # narrow samples lack their sign
    parts, count = 1 + profile.is_complex, len(profile.receivers)
    if profile.is_interleaved:  # the receivers that are on fill the first lanes
        split = words.reshape(-1, profile.samples, parts, _LANES).transpose(2, 0, 3, 1)[:, :, :count]
    else:
        split = words.reshape(-1, parts, parts).transpose(1, 0, 2).reshape(parts, -1, count, profile.samples)
    if not profile.is_complex:
        return split[0]
    real, imag = split[::-1] if profile.is_q_first else split
    return real + np.complex64(1j) * imag


def _evaluation_board(profile: Profile) -> dict[str, tuple[float, float]] | None:
    """On the BOOST and ISK boards receivers are half a wavelength apart, and the outer transmitters two wavelengths.

    The gap between the two groups is left out: it moves every pair's middle alike, and hardly bends a path.
    """
    is_plain = not profile.platform and set(profile.transmitters) == {1}  # the boards differ only in the others
    if not is_plain and not re.fullmatch(r"(?i)[aix]wr(?:1[2468]|22|68)(?:xx|4[23])", profile.platform):
        return None
    half = 1.9e-3 if profile.start_hz > 70e9 else 2.5e-3
    senders = [(-2, 0), (2, 0)] if "16" in profile.platform else [(-2, 0), (0, 1), (2, 0)]
    places = {f"tx{at + 1}": place for at, place in enumerate(senders)} | {
        f"rx{at + 1}": (at - 1.5, 0) for at in range(4)
    }
    return {name: (half * along, half * across) for name, (along, across) in places.items()}
