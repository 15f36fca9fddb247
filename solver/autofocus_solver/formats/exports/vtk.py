"""A result's images on their grid, for ParaView and other programs built on VTK. A plane is one layer thick."""

from base64 import b64encode
from collections.abc import Callable

import numpy as np

from autofocus_solver.formats.catalogue import IMAGES
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields


def _grid(result: ResultFields) -> tuple[list[int], str, str]:
    """The counts along x, y and z, the origin, and the spacing."""
    origin = " ".join(repr(float(np.ravel(span)[0])) for span in (result.x_m, result.y_m, result.z_m))
    return (
        [*result.image.shape[::-1], 1][:3],
        origin,
        " ".join(map(repr, [*result.pitch_m.tolist(), float(result.pixel_m)][:3])),
    )


def _fields(result: ResultFields, first: str) -> dict[str, Array]:
    parts: dict[str, Callable[[Array], Array]] = {"magnitude": np.abs, "phase_rad": np.angle}
    return {
        f"{kind}_{name}": part(image).ravel()
        for kind in sorted(IMAGES, key=lambda kind: kind != first)
        if (image := getattr(result, kind)) is not None
        for name, part in list(parts.items())[: 1 if kind == "coherence" else 2]
    }


def _notes(result: ResultFields) -> dict[str, str]:
    notes = {"provenance": result.provenance.to_json()} if result.provenance else {}
    return notes | {"verdict": result.verdict} | ({"reimaged": "true"} if result.reimaged else {})


def vti(result: ResultFields, kind: str = "image") -> bytes:
    counts, origin, spacing = _grid(result)
    extent = " ".join(f"0 {count - 1}" for count in counts)
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        "<FieldData>",
        *(  # VTK's text is its bytes as numbers, ended by a zero
            f'<Array type="String" Name="{name}" NumberOfTuples="1" format="ascii">'
            f"{' '.join(map(str, text.encode()))} 0</Array>"
            for name, text in _notes(result).items()
        ),
        "</FieldData>",
        f'<Piece Extent="{extent}"><PointData Scalars="{kind}_magnitude">',
    ]
    for name, values in _fields(result, kind).items():
        data = values.astype("<f4").tobytes()
        coded = b64encode(len(data).to_bytes(8, "little") + data).decode()
        lines.append(f'<DataArray type="Float32" Name="{name}" format="binary">{coded}</DataArray>')
    return "\n".join([*lines, "</PointData></Piece></ImageData></VTKFile>\n"]).encode()


def legacy_vtk(result: ResultFields, kind: str = "image") -> bytes:
    counts, origin, spacing = _grid(result)
    (first, shown), *others = _fields(result, kind).items()
    notes = [  # text follows its length, in four bytes whose first two bits are 01
        f"{name} 1 1 string\n".encode() + (2**30 + len(text)).to_bytes(4) + f"{text}\n".encode()
        for name, text in _notes(result).items()
    ]
    start = "# vtk DataFile Version 3.0\nradar-autofocus result\nBINARY\nDATASET STRUCTURED_POINTS\n"
    head = (
        f"DIMENSIONS {' '.join(map(str, counts))}\nORIGIN {origin}\nSPACING {spacing}\nPOINT_DATA {shown.size}\n"
        f"SCALARS {first} float 1\nLOOKUP_TABLE default\n"
    )
    parts = [f"{start}FIELD notes {len(notes)}\n".encode(), *notes, head.encode()]
    parts += [shown.astype(">f4").tobytes(), f"\nFIELD others {len(others)}\n".encode()]
    for name, values in others:
        parts += [f"{name} 1 {values.size} float\n".encode(), values.astype(">f4").tobytes(), b"\n"]
    return b"".join(parts)
