"""How a TI mmWave radar was set up: the commands of the SDK's .cfg, or mmWave Studio's JSON. Both are in TI's units."""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.formats.text import line_refusal, read_text

Commands = dict[str, list[list[float]]]  # each use of each command, with its arguments

_LEAST_ARGUMENTS = {"channelcfg": 2, "adccfg": 2, "adcbufcfg": 4, "profilecfg": 11, "chirpcfg": 8, "framecfg": 5}
_LEAST_ARGUMENTS |= {"lvdsstreamcfg": 3, "dfedataoutputmode": 1, "bpmcfg": 2}
_MOST_CHIRPS = 512


@dataclass(frozen=True)
class Profile:
    name: str
    start_hz: float
    slope_hz_per_s: float
    adc_start_s: float
    sample_rate_hz: float
    samples: int
    chirp_period_s: float
    frame_period_s: float
    loops: int
    transmitters: list[int]  # of each chirp in a loop, from 1
    receivers: list[int]  # from 1
    bits: int
    is_complex: bool
    is_q_first: bool
    is_interleaved: bool  # sample by sample over four lanes, and not receiver by receiver over two
    platform: str  # xWR18xx, or "" if the file does not say


def read_profile(path: Path) -> Profile:
    text = read_text(path)
    commands = _from_studio(path, text) if text.lstrip().startswith("{") else _from_commands(path, text)
    platform = re.search(r"Platform\s*:\s*(\w+)", text)
    return _profile(shown(path.name), commands, platform[1] if platform else "")


def _from_commands(path: Path, text: str) -> Commands:
    commands = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        command, *arguments = line.partition("%")[0].split() or [""]
        if (least := _LEAST_ARGUMENTS.get(command.lower())) is None:
            continue
        try:
            numbers = [float(word) for word in arguments]
        except ValueError:
            numbers = []
        if len(numbers) < least or not all(abs(value) < 1e9 for value in numbers):
            raise line_refusal(path, number, f"{shown(command)} must be followed by at least {least} numbers")
        commands[command.lower()].append(numbers)
    return dict(commands)


def _from_studio(path: Path, text: str) -> Commands:
    """The commands that say the same."""

    def numbers(section: Any, names: str) -> list[float]:
        found = [0 if name == "-" else section[name] for name in names.split()]
        values = [float(int(each, 0) if isinstance(each, str) else each) for each in found]
        if not all(abs(value) < 1e9 for value in values):
            raise ValueError
        return values

    try:
        (device,) = json.loads(text)["mmWaveDevices"]
        radio, capture = device["rfConfig"], device["rawDataCaptureConfig"]
        profile = "profileId startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec - -"
        profile += " freqSlopeConst_MHz_usec - numAdcSamples digOutSampleRate"
        chirp = (
            "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec - adcStartTimeVar_usec txEnable"
        )
        return {
            "channelcfg": [numbers(radio["rlChanCfg_t"], "rxChannelEn txChannelEn")],
            "adccfg": [numbers(radio["rlAdcOutCfg_t"]["fmt"], "b2AdcBits b2AdcOutFmt")],
            "adcbufcfg": [numbers(capture["rlDevDataFmtCfg_t"], "- - iqSwapSel chInterleave")],
            "profilecfg": [numbers(each["rlProfileCfg_t"], profile) for each in radio["rlProfiles"]],
            "chirpcfg": [numbers(each["rlChirpCfg_t"], chirp) for each in radio["rlChirps"]],
            "framecfg": [numbers(radio["rlFrameCfg_t"], "chirpStartIdx chirpEndIdx numLoops - framePeriodicity_msec")],
        }
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        lack = f": it lacks {error}" if isinstance(error, KeyError) else ""
        raise refusal(shown(path.name), f"is not mmWave Studio's JSON of one device with plain frames{lack}") from None


def _profile(name: str, commands: Commands, platform: str) -> Profile:
    def fault(cause: str) -> JobError:
        return refusal(name, cause)

    def last(command: str, default: list[float] | None = None) -> list[float]:
        if not commands.get(command.lower()) and default is None:
            raise fault(f"has no {command}, so it does not describe a capture")
        return (commands.get(command.lower()) or [default or []])[-1]

    if last("dfeDataOutputMode", [1])[0] != 1 or last("bpmCfg", [0, 0])[1]:
        raise fault("uses advanced frames or BPM, and only plain frames with one transmitter at a time are read")
    if last("lvdsStreamCfg", [0, 0, 1])[1] or last("lvdsStreamCfg", [0, 0, 1])[2] > 1:
        raise fault("streams headers or other data among the samples: capture with lvdsStreamCfg -1 0 1 0")
    first, final, loops, _, period_ms = last("frameCfg")[:5]
    if not 0 <= first <= final < _MOST_CHIRPS or not 1 <= loops <= 2**15:
        raise fault(f"frameCfg asks for chirps {first:g} to {final:g}, {loops:g} times, which no device can do")
    defined = {
        index: each
        for each in commands.get("chirpcfg", [])
        for index in range(max(int(each[0]), 0), min(int(each[1]) + 1, _MOST_CHIRPS))
    }
    chirps = [defined.get(index) for index in range(int(first), int(final) + 1)]
    if None in chirps:
        raise fault(f"has no chirpCfg for chirp {int(first) + chirps.index(None)}")
    shapes, masks = (
        {(each[2], each[3], each[4], each[6]) for each in chirps if each},
        [int(each[7]) for each in chirps if each],
    )
    if len(shapes) > 1 or any(next(iter(shapes))[1:]):
        raise fault("its chirps differ in profile, frequency, slope or timing, and only like chirps are read")
    if any(mask not in (1, 2, 4, 8) for mask in masks):
        raise fault("a chirp uses no transmitter or several at once, and only one at a time is read")
    profile = next(
        (each for each in reversed(commands.get("profilecfg", [])) if each[0] == next(iter(shapes))[0]), None
    )
    if profile is None:
        raise fault("has no profileCfg for its chirps")
    _, start_ghz, idle_us, adc_us, ramp_us, _, _, slope, _, samples, rate_ksps = profile[:11]
    receivers = [bit + 1 for bit in range(4) if int(last("channelCfg")[0]) >> bit & 1]
    if (
        not receivers
        or not 2 <= samples <= 2**16
        or not 1 < start_ghz < 1000
        or rate_ksps < 1
        or math.isclose(slope, 0)
    ):
        raise fault(
            "its receivers, start frequency (GHz), slope (MHz/us), samples or sample rate (ksps) cannot be right"
        )
    bits, output = last("adcCfg", [2, 1])[:2]
    _, _, is_q_first, is_by_receiver = last("adcbufCfg", [0, 0, 0, not re.search("12|14|22", platform)])[:4]
    return Profile(
        name=name,
        start_hz=start_ghz * 1e9,
        slope_hz_per_s=slope * 1e12,
        adc_start_s=adc_us * 1e-6,
        sample_rate_hz=rate_ksps * 1e3,
        samples=int(samples),
        chirp_period_s=(idle_us + ramp_us) * 1e-6,
        frame_period_s=period_ms * 1e-3,
        loops=int(loops),
        transmitters=[mask.bit_length() for mask in masks],
        receivers=receivers,
        bits={0: 12, 1: 14}.get(int(bits), 16),
        is_complex=output in (1, 2),
        is_q_first=bool(is_q_first),
        is_interleaved=not is_by_receiver,
        platform=platform,
    )
