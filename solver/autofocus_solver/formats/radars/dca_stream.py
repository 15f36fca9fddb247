"""The bytes that a radar sent, out of the files that a DCA1000 made of them.

Each packet starts with a sequence number of 4 bytes, and 6 that count the bytes sent before it (TI's user's guide
SPRUIJ4). A raw file keeps them, and mmWave Studio puts a length of 4 bytes between the two. Packets may be out of
order or lost, and that count says where each belongs.
"""

import struct
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading

_PAYLOAD_BYTES, _MOST_PAYLOAD_BYTES = 1456, 1466
_HEADER_BYTES = (14, 10)


class Stream:
    def __init__(self, paths: list[Path], reading: Reading) -> None:
        if len({path.resolve() for path in paths}) < len(paths):
            raise refusal(shown(paths[0].name), "cannot be joined with a file that is given twice")
        self._paths, self.file_count, self.size = paths, len(paths), 0
        pieces, base = [], 0  # of each: where it starts in the stream, its length, its file, and where it starts there
        for at, path in enumerate(paths):
            if (header_bytes := _header_bytes(path)) is None:
                own = [(self.size, path.stat().st_size, at, 0)]
            else:
                packets = _packets(path, header_bytes)
                reading.note(
                    f"{shown(path.name)}: its {len(packets):,} packets are put in order, without their headers"
                )
                base = self.size if min(packets)[0] < self.size - base - 2**16 or not min(packets)[0] else base
                own = [(base + sent, length, at, place) for sent, length, place in packets]
            pieces += own
            self.size = max(self.size, *(start + length for start, length, _, _ in own))
        self._pieces = np.array(sorted(pieces))
        self._ends = np.maximum.accumulate(self._pieces[:, 0] + self._pieces[:, 1])
        if self.size > 2 * self._pieces[:, 1].sum():
            raise refusal(shown(paths[0].name), "lacks most of its packets, by their headers: give all of its files")

    def read(self, start: int, size: int) -> tuple[bytes, bool]:
        """With zeros for what was lost, and whether nothing was."""
        data, is_held = bytearray(size), np.zeros(size, bool)
        pieces = self._pieces[
            np.searchsorted(self._ends, start, "right") : np.searchsorted(self._pieces[:, 0], start + size)
        ]
        for at in np.unique(pieces[:, 2]):
            with self._paths[at].open("rb") as file:
                for first, length, _, place in pieces[pieces[:, 2] == at].tolist():
                    low, high = max(first, start) - start, max(min(first + length - start, size), 0)
                    file.seek(place + low + start - first)
                    is_held[low : low + file.readinto(memoryview(data)[low:high])] = True
        return bytes(data), bool(is_held.all())


def _header(head: bytes) -> tuple[int, int, int]:
    """A packet's number, its length, and the bytes before it."""
    length = struct.unpack_from("<I", head, 4)[0] if len(head) == 14 else _PAYLOAD_BYTES
    return struct.unpack_from("<I", head)[0], length, int.from_bytes(head[-6:], "little")


def _header_bytes(path: Path) -> int | None:
    """Samples do not pass for two headers whose numbers and counts advance in step."""
    with path.open("rb") as file:
        head = file.read(4096).ljust(4096, b"\xff")
    for size in _HEADER_BYTES:
        number, length, sent = _header(head[:size])
        if 0 < length <= _MOST_PAYLOAD_BYTES:
            later, _, sent_later = _header(head[size + length :][:size])
            if later != number and sent_later - sent == (later - number) * length:
                return size
    return None


def _packets(path: Path, header_bytes: int) -> list[tuple[int, int, int]]:
    """Of each: the bytes sent before it, its length, and where its samples start in the file."""
    packets, place, end = [], 0, path.stat().st_size
    with path.open("rb") as file:
        while len(head := file.read(header_bytes)) == header_bytes:
            _, length, sent = _header(head)
            if not 0 < length <= _MOST_PAYLOAD_BYTES:
                raise refusal(shown(path.name), f"keeps its packets' headers, and the one at byte {place:,} is damaged")
            place += header_bytes
            packets.append((sent, min(length, end - place), place))
            place = file.seek(place + length)
    return packets
