"""Writers of radars' and trackers' files, from their makers' descriptions, for tests."""

import json
import struct
from functools import reduce

import numpy as np

from tests.formats.reading import written
from tests.jobs.builders import C

# A ground-penetrating line over one pipe: a direct wave at time zero, and the pipe's hyperbola.
SPEED, INTERVAL_S, ZERO_S, PIPE = 1e8, 1e-10, 4e-9, np.array([1.0, -0.7])
ALONG = np.arange(41) * 0.05


def radargram(heights=0.0, separation=0.0):
    def ricker(delays):
        turns = (np.pi * 5e8 * (np.arange(320) * INTERVAL_S - ZERO_S - np.reshape(delays, (-1, 1)))) ** 2
        return (1 - 2 * turns) * np.exp(-turns)

    paths = sum(np.hypot(ALONG + side * separation / 2 - PIPE[0], heights - PIPE[1]) for side in (-1, 1))
    return np.round(9000 * ricker(separation / C) + 3000 * ricker(paths / SPEED))


def dzt(path, channels, bits=16, per_metre=20.0, position_ns=0.0):
    header = bytearray(1024)
    struct.pack_into("<4Hh5f", header, 0, 0xFF, 1024, 320, bits, 0, 10.0, per_metre, 0, position_ns, 32.0)
    struct.pack_into("<Hf", header, 52, len(channels), (C / SPEED) ** 2)
    scans = np.stack(channels, axis=1) + (32768 if bits == 16 else 0)
    scans[:, :, 0], scans[:, :, 1] = np.arange(len(scans))[:, None], 0
    return written(path, bytes(header) * len(channels) + scans.astype("<u2" if bits == 16 else "<i4").tobytes())


def dt1(path, traces, heights=0.0):
    records = np.zeros(len(traces), [("head", "<f4", 32), ("samples", "<i2", 320)])
    records["head"][:, :6] = np.column_stack(
        np.broadcast_arrays(1 + np.arange(41), ALONG / 0.3048, 320, heights / 0.3048, 0, 2)
    )
    records["samples"] = traces
    fields = "NUMBER OF TRACES = 41|NUMBER OF PTS/TRC  = 320|TIMEZERO AT POINT = 40|TOTAL TIME WINDOW = 32.000"
    fields += "|POSITION UNITS = ft|ANTENNA SEPARATION = 0.5|SURVEY MODE = Reflection"
    written(path.with_suffix(".HD"), "1234\r\r\n" + fields.replace("|", " \r\r\n"))
    return written(path, records.tobytes())


def rd3(path, traces, by_wheel=True):
    fields = f"SAMPLES:320|FREQUENCY:10000.0|DISTANCE FLAG:{by_wheel:d}|TIME INTERVAL: 0.1"
    fields += f"|DISTANCE INTERVAL: {0.05 * by_wheel}"
    written(
        path.with_suffix(".rad"),
        f"{fields}|ANTENNA SEPARATION: 0.18|TIMEWINDOW:32.0|LAST TRACE:41".replace("|", "\r\n"),
    )
    return written(path, (traces + 2000).astype("<i4" if path.suffix == ".rd7" else "<i2").tobytes())


def segy(path, traces, heights=0.0, order=">", delay=0, bearing=0.0):
    """Revision 1, with IEEE floats, coordinates in millimetres, and the interval in picoseconds."""
    binary = bytearray(400)
    for offset, value in ((16, 100), (20, 320), (24, 5), (54, 1)):
        struct.pack_into(f"{order}h", binary, offset, value)
    parts = [b"\x40" * 3200, binary]
    for along, height, trace in zip(ALONG, np.broadcast_to(heights, 41), traces, strict=True):
        head, place = bytearray(240), np.round(1000 * along * np.array([np.cos(bearing), np.sin(bearing)])).astype(int)
        struct.pack_into(f"{order}2i", head, 40, *[round(1000 * height)] * 2)
        struct.pack_into(f"{order}2h4ih", head, 68, -1000, -1000, *place, *place, 1)
        struct.pack_into(f"{order}h4x2h", head, 108, delay, 320, 100)
        parts += [head, trace.astype(f"{order}f4").tobytes()]
    return written(path, b"".join(parts))


def ti_profile(lanes=2, q_first=False, is_complex=True, platform="xWR18xx"):
    return (
        f"% Platform:{platform}\nsensorStop\ndfeDataOutputMode 1\nchannelCfg 15 5 0\nadcCfg 2 {is_complex:d}\n"
        f"adcbufCfg -1 {not is_complex:d} {q_first:d} {lanes == 2:d} 1\n"
        "profileCfg 0 77 7 6 60 0 0 60 1 64 1250 0 0 30\n"
        "chirpCfg 0 0 0 0 0 0 0 1\nchirpCfg 1 1 0 0 0 0 0 4\nframeCfg 0 1 2 0 50 1 0\n"
        "lvdsStreamCfg -1 0 1 0\nsensorStart\n"
    )


def studio_json():
    """The setup of `ti_profile`, as mmWave Studio saves it."""
    profile = {"profileId": 0, "startFreqConst_GHz": 77.0, "idleTimeConst_usec": 7, "adcStartTimeConst_usec": 6}
    profile |= {"rampEndTime_usec": 60, "freqSlopeConst_MHz_usec": 60, "numAdcSamples": 64, "digOutSampleRate": 1250}
    still = dict.fromkeys(("profileId", "startFreqVar_MHz", "freqSlopeVar_KHz_usec", "adcStartTimeVar_usec"), 0)
    radio = {
        "rlChanCfg_t": {"rxChannelEn": "0xF", "txChannelEn": "0x5"},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": [{"rlProfileCfg_t": profile}],
        "rlChirps": [
            {"rlChirpCfg_t": still | {"chirpStartIdx": at, "chirpEndIdx": at, "txEnable": mask}}
            for at, mask in enumerate(("0x1", "0x4"))
        ],
        "rlFrameCfg_t": {"chirpStartIdx": 0, "chirpEndIdx": 1, "numLoops": 2, "framePeriodicity_msec": 50},
    }
    device = {"rfConfig": radio, "rawDataCaptureConfig": {"rlDevDataFmtCfg_t": {"iqSwapSel": 0, "chInterleave": 1}}}
    return json.dumps({"mmWaveDevices": [device]})


def ti_beats(paths_m):
    """The chirp of `ti_profile` times its conjugate echo."""
    delays, times = np.asarray(paths_m)[..., None] / C, 6e-6 + np.arange(64) / 1.25e6
    return np.round(1000 * np.exp(2j * np.pi * ((77e9 + 60e12 * times) * delays - 30e12 * delays**2)))


def dca1000(chirps, lanes=2, q_first=False, is_complex=True):
    """From `[chirp, receiver, sample]`, word by word as in the figures of TI's SWRA581."""
    parts = [np.real, np.imag][:: -1 if q_first else 1] if is_complex else [np.real]
    if lanes == 4:
        words = [part(chirp[:, at]) for chirp in chirps for at in range(64) for part in parts]
    else:
        words = [
            part(row[at : at + 2]) for chirp in chirps for row in chirp for at in range(0, 64, 2) for part in parts
        ]
    return np.concatenate(words).astype("<i2").tobytes()


def sentence(body):
    return f"${body}*{reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}\r\n"


def gga(second, latitude, longitude, height, quality=1):
    angles = [
        f"{int(abs(each)):0{width}d}{abs(each) % 1 * 60:012.9f}" for each, width in ((latitude, 2), (longitude, 3))
    ]
    place = f"{angles[0]},{'NS'[int(latitude < 0)]},{angles[1]},{'EW'[int(longitude < 0)]}"
    clock = f"{int(second // 3600 % 24):02d}{int(second // 60 % 60):02d}{second % 60:05.2f}"
    return sentence(f"GNGGA,{clock},{place},{quality},12,0.8,{height - 47:.5f},M,47.0,M,,")


def ulog(topics):
    """From each topic's fields, as arrays; `timestamp` is in microseconds."""
    names = {"u8": "uint64_t", "f8": "double", "f4": "float", "i4": "int32_t", "u1": "uint8_t"}

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats, data = [], []
    for number, (topic, fields) in enumerate(topics.items()):
        types = [(name, values.dtype.str, values.shape[1:]) for name, values in fields.items()]
        declared = "".join(f"{names[kind[1:]]}{list(shape) or ''} {name};" for name, kind, shape in types)
        formats.append(message("F", f"{topic}:{declared}".encode()))
        data.append(message("A", struct.pack("<BH", 0, number) + topic.encode()))
        data += [
            message("D", struct.pack("<H", number) + row.tobytes())
            for row in np.rec.fromarrays(list(fields.values()), types)
        ]
    return b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(formats + data)


def cphd(path, channels, origin=(48.0, 11.0, 500.0), sign=-1, form="CF8"):
    """From each channel's signal, and its parameters by name. Only what a reader of signals needs is declared."""
    first = next(iter(channels.values()))[1]
    sizes = {name: np.size(values[0]) for name, values in first.items()}
    forms = {
        name: "I8" if name == "SIGNAL" else "F8" if size == 1 else "X=F8;Y=F8;Z=F8;" for name, size in sizes.items()
    }
    offsets = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    layout = "".join(
        f"<{n}><Offset>{offsets[n]}</Offset><Size>{sizes[n]}</Size><Format>{forms[n]}</Format></{n}>" for n in sizes
    )
    vectors, signals, declared = b"", b"", ""
    for name, (signal, parameters) in channels.items():
        declared += f"<Channel><Identifier>{name}</Identifier><NumVectors>{len(signal)}</NumVectors>"
        declared += (
            f"<NumSamples>{signal.shape[1]}</NumSamples><SignalArrayByteOffset>{len(signals)}</SignalArrayByteOffset>"
        )
        declared += f"<PVPArrayByteOffset>{len(vectors)}</PVPArrayByteOffset></Channel>"
        types = [(n, ">i8" if n == "SIGNAL" else ">f8", np.shape(values)[1:]) for n, values in parameters.items()]
        vectors += np.rec.fromarrays(list(parameters.values()), types).tobytes()
        signals += np.stack([signal.real, signal.imag], -1).astype({"CF8": ">f4", "CI4": ">i2"}[form]).tobytes()
    xml = (
        f'<CPHD xmlns="http://api.nsgreg.nga.mil/schema/cphd/1.1.0"><Global><DomainType>FX</DomainType><SGN>{sign}</SGN></Global>'
        "<SceneCoordinates><IARP><LLH><Lat>{}</Lat><Lon>{}</Lon><HAE>{}</HAE></LLH></IARP></SceneCoordinates>".format(
            *origin
        )
        + f"<Data><SignalArrayFormat>{form}</SignalArrayFormat>"
        + f"<NumBytesPVP>{8 * sum(sizes.values())}</NumBytesPVP>{declared}</Data>"
        + f"<PVP>{layout}</PVP></CPHD>"
    ).encode()
    header, offset = "CPHD/1.1.0\n", 256
    for block, data in (("XML", xml), ("PVP", vectors), ("SIGNAL", signals)):
        header += f"{block}_BLOCK_SIZE := {len(data)}\n{block}_BLOCK_BYTE_OFFSET := {offset}\n"
        offset += len(data)
    return written(path, f"{header}\f\n".encode().ljust(256, b"\0") + xml + vectors + signals)
