"""How a TI mmWave radar was set up: the commands of the SDK's .cfg, or mmWave Studio's JSON or XML, in TI's units.

`adcbufCfg` has four numbers on the xWR14xx, and on later devices a subframe's number before them. The XML's names are
those that Studio's own `ConfigurationManager` writes and reads.
"""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.text import line_refusal, read_text

Commands = dict[str, list[list[float]]]  # each use of each command, with its arguments

_LEAST_ARGUMENTS = {"channelcfg": 2, "adccfg": 2, "adcbufcfg": 4, "profilecfg": 11, "chirpcfg": 8, "framecfg": 5}
_LEAST_ARGUMENTS |= {"lvdsstreamcfg": 3, "dfedataoutputmode": 1, "bpmcfg": 2}
_MOST_CHIRPS = 512
_NOT_READ = {  # by a word that only they hold
    r"(?im)^[ \t]*chirp(?:Comn|Timing)Cfg": "is a profile of TI's low-power radars (xWRL6432, xWRL6844), whose "
    "captures are not read: save the samples as an array, and give --var measurements=NAME and the sweep's fields",
    r"\bar1\.\w+\(": "is a Lua script for mmWave Studio: run it, export the setup as JSON, and give that as --profile",
}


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
    frames: int  # 0 for as many as there is time for
    transmitters: list[int]  # of each chirp in a loop, from 1
    receivers: list[int]  # from 1
    bits: int
    is_complex: bool
    is_q_first: bool
    is_interleaved: bool  # sample by sample over four lanes, and not receiver by receiver over two
    platform: str  # xWR18xx, or "" if the file does not say
    lanes_doubt: str | None  # why the number of lanes may be the other one


def read_profile(path: Path) -> Profile:
    text = read_text(path)
    for word, cause in _NOT_READ.items():
        if re.search(word, text):
            raise refusal(shown(path.name), cause)
    commands = {"{": _from_studio, "<": _from_studio_xml}.get(text.lstrip()[0], _from_commands)(path, text)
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
    """The commands that say the same. Of the names, `-` stands for 0, and one that ends in `?` may be absent."""

    def numbers(section: Any, names: str) -> list[float]:
        found = [section.get(name[:-1], 0) if name[-1] in "-?" else section[name] for name in names.split()]
        values = [float(int(each, 0) if isinstance(each, str) else each) for each in found]
        if not all(abs(value) < 1e9 for value in values):
            raise ValueError
        return values

    try:
        (device,) = json.loads(text)["mmWaveDevices"]
        radio, capture = device["rfConfig"], device["rawDataCaptureConfig"]
        lanes = [capture["rlDevLaneEnable_t"]] if "rlDevLaneEnable_t" in capture else []
        profile = "profileId startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec - -"
        profile += " freqSlopeConst_MHz_usec - numAdcSamples digOutSampleRate"
        chirp = (
            "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec - adcStartTimeVar_usec txEnable"
        )
        return {
            "channelcfg": [numbers(radio["rlChanCfg_t"], "rxChannelEn txChannelEn")],
            "adccfg": [numbers(radio["rlAdcOutCfg_t"]["fmt"], "b2AdcBits b2AdcOutFmt")],
            "adcbufcfg": [numbers(capture["rlDevDataFmtCfg_t"], "- iqSwapSel chInterleave -")],
            "lanes": [[int(numbers(each, "laneEn")[0]).bit_count()] for each in lanes],
            "profilecfg": [numbers(each["rlProfileCfg_t"], profile) for each in radio["rlProfiles"]],
            "chirpcfg": [numbers(each["rlChirpCfg_t"], chirp) for each in radio["rlChirps"]],
            "framecfg": [
                numbers(radio["rlFrameCfg_t"], "chirpStartIdx chirpEndIdx numLoops numFrames? framePeriodicity_msec")
            ],
        }
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        lack = f": it lacks {error}" if isinstance(error, KeyError) else ""
        raise refusal(shown(path.name), f"is not mmWave Studio's JSON of one device with plain frames{lack}") from None


def _from_studio_xml(path: Path, text: str) -> Commands:
    """What "Save Config" writes. It keeps only the chirp that the window showed."""

    def numbers(section: str, names: str, default: float | None = None) -> list[float]:
        held = {each.get("name"): each.get("value", "") for each in root.iterfind(f".//apiname_{section}_cfg/param")}
        held = {"-": "0"} | {name: str(default) for name in names.split() if default is not None} | held
        values = [float(held[name].replace(",", ".")) for name in names.split()]
        if not all(abs(value) < 1e9 for value in values):
            raise ValueError
        return values

    def mask(section: str, name: str, bits: range) -> int:
        flags = numbers(section, " ".join(name.format(bit) for bit in bits), 0)
        return sum(bool(flag) << at for at, flag in enumerate(flags))

    try:
        root = ElementTree.fromstring(text.strip())
        frame = numbers("frame", "fchirpStartIdx fchirpEndIdx loopCount frameCount periodicity")
        profile = "- startFreqConst idleTimeConst adcStartTimeConst rampEndTime - - freqSlopeConst - numAdcSamples"
        chirp = numbers("chirp", "chirpStartIdx chirpEndIdx - startFreqVar freqSlopeVar - adcStartTimeVar", 0)
        sending, lanes = mask("channel", "tx{}En", range(3)), mask("lvdslane", "lane{}En", range(1, 5)).bit_count()
        commands: Commands = {
            "channelcfg": [[mask("channel", "rx{}En", range(4)), sending]],
            "adccfg": [numbers("adc", "bitsVal", 2) + numbers("adc", "formatVal", 1)],
            "adcbufcfg": [[0, *numbers("adc", "IQSwap", 0), lanes != 4, 0]] * bool(lanes),
            "lanes": [[lanes]] * bool(lanes),
            "profilecfg": [numbers("profile", f"{profile} digOutSampleRate")],
            "chirpcfg": [[*chirp, mask("chirp", "tx{}Enable", range(1, 4)) or sending]],
            "framecfg": [frame],
        }
    except (KeyError, ValueError, ElementTree.ParseError) as error:
        lack = f": it lacks {error}" if isinstance(error, KeyError) else ""
        raise refusal(shown(path.name), f"is not a whole XML of mmWave Studio's{lack}") from None
    if not chirp[0] <= frame[0] <= frame[1] <= chirp[1]:
        cause = "is mmWave Studio's XML, which keeps only one of a frame's chirps: export the setup as JSON instead"
        raise refusal(shown(path.name), cause)
    return commands


def _lanes(commands: Commands, platform: str) -> tuple[bool, str | None]:
    """Whether there are four, by the lanes that are on, the buffer's order or the device; and any doubt of that."""
    signs = {
        "lanes that are on": [each[0] == 4 for each in commands.get("lanes", [])],
        "order of its channels": [not each[-2] for each in commands.get("adcbufcfg", [])],
        "platform": [bool(re.search("WR(?:12|14|22)", platform.upper()))] if re.search(r"\d\d", platform) else [],
    }
    said = {sign: values[-1] for sign, values in signs.items() if values}
    if not said:
        return False, "does not say on how many lanes the samples came"
    is_agreed = len(set(said.values())) == 1
    return next(iter(said.values())), None if is_agreed else f"disagrees with itself in the {' and the '.join(said)}"


def _profile(name: str, commands: Commands, platform: str) -> Profile:
    fault = partial(refusal, name)

    def last(command: str, default: list[float] | None = None) -> list[float]:
        if not commands.get(command.lower()) and default is None:
            raise fault(f"has no {command}, so it does not describe a capture")
        return (commands.get(command.lower()) or [default or []])[-1]

    if last("dfeDataOutputMode", [1])[0] != 1 or last("bpmCfg", [0, 0])[1]:
        raise fault("uses advanced frames or BPM, and only plain frames with one transmitter at a time are read")
    if last("lvdsStreamCfg", [0, 0, 1])[1] or last("lvdsStreamCfg", [0, 0, 1])[2] > 1:
        raise fault("streams headers or other data among the samples: capture with lvdsStreamCfg -1 0 1 0")
    first, final, loops, frames, *timing = last("frameCfg")
    if not 0 <= first <= final < _MOST_CHIRPS or not 1 <= loops <= 2**15:
        raise fault(f"frameCfg asks for chirps {first:g} to {final:g}, {loops:g} times, which no device can do")
    defined = {
        index: each
        for each in commands.get("chirpcfg", [])
        for index in range(max(int(each[0]), 0), min(int(each[1]) + 1, _MOST_CHIRPS))
    }
    indices = range(int(first), int(final) + 1)
    if lacking := [index for index in indices if index not in defined]:
        raise fault(f"has no chirpCfg for chirp {lacking[0]}")
    chirps = [defined[index] for index in indices]
    profile_id, masks = chirps[0][2], [int(each[7]) for each in chirps]
    if any(each[2] != profile_id or each[3] or each[4] or each[6] for each in chirps):
        raise fault("its chirps differ in profile, frequency, slope or timing, and only like chirps are read")
    if any(mask not in (1, 2, 4, 8) for mask in masks):
        raise fault("a chirp uses no transmitter or several at once, and only one at a time is read")
    profile = next((each for each in reversed(commands.get("profilecfg", [])) if each[0] == profile_id), None)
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
    if len(buffer := last("adcbufCfg", [0, 0, 0, 0])) > 5:
        raise fault(f"adcbufCfg has {len(buffer)} numbers, and only its forms with four and five are known")
    is_interleaved, lanes_doubt = _lanes(commands, platform)
    period_ms = timing[len(timing) == 4 and timing[0] == samples]  # the xWR294x repeats the samples before it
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
        frames=int(frames),
        transmitters=[mask.bit_length() for mask in masks],
        receivers=receivers,
        bits={0: 12, 1: 14}.get(int(bits), 16),
        is_complex=output in (1, 2),
        is_q_first=bool(buffer[-3]),
        is_interleaved=is_interleaved,
        platform=platform,
        lanes_doubt=lanes_doubt,
    )
