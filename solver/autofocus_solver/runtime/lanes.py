"""Vectors of eight float32 for compiled loops that read or write a table at a different place in each lane.

Numba's vectoriser gathers a float at a time there. These move a whole cell of eight floats for each lane, and transpose
them in registers. LLVM splits them to fit any CPU. Positions count floats from the start of a C-contiguous array, and
are not checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR, _HALF = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.FloatType(), LANES // 2)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = Lanes()
_CELLS = types.UniTuple(_LANES, LANES)
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _as_lanes(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * LANES)


def _define(operation: Any, instruction: str) -> None:
    """Between two vectors, or a vector and a float32."""
    pairs = ((_LANES, _LANES), (_LANES, types.float32), (types.float32, _LANES))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_as_lanes(builder, each) for each in arguments), flags=["fast"])

    type_callable(operation)(lambda context: lambda left, right: _LANES if (left, right) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _data(context: Any, builder: Any, signature: Any, arguments: Any, which: int) -> Any:
    return context.make_array(signature.args[which])(context, builder, arguments[which]).data


def _pointer(builder: Any, data: Any, position: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(data, [position]), kind.as_pointer())


def _load(typing: Any, source: Any, i: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(builder, _data(context, builder, signature, arguments, 0), arguments[1]), align=4)

    return _LANES(source, types.intp), emit


def _store(typing: Any, target: Any, i: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = _data(context, builder, signature, arguments, 0)
        builder.store(arguments[2], _pointer(builder, data, arguments[1]), align=4)

    return types.void(target, types.intp, _LANES), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four vectors, each half of them transposed as a 4 x 4 matrix."""
    low, high = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    a, b, c, d = (_shuffled(builder, rows[pair], rows[pair + 1], half) for half in (low, high) for pair in (0, 2))
    low, high = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
    return [_shuffled(builder, x, y, half) for x, y in ((a, b), (c, d)) for half in (low, high)]


def _positions(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    index, i = _data(context, builder, signature, arguments, 1), arguments[2]
    places = (builder.gep(index, [builder.add(i, i.type(lane))]) for lane in range(LANES))
    return [builder.sext(builder.load(place), i.type) for place in places]


def _read_cells(typing: Any, table: Any, index: Any, i: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, columns = _data(context, builder, signature, arguments, 0), []
        positions = _positions(context, builder, signature, arguments)
        for half in (0, LANES // 2):  # loading by halves does the transposition's costliest step for nothing
            parts = [
                builder.load(_pointer(builder, data, builder.add(at, at.type(half)), _HALF), align=4)
                for at in positions
            ]
            rows = [_shuffled(builder, parts[lane], parts[lane + 4], list(range(LANES))) for lane in range(4)]
            columns += _transposed(builder, rows)
        return context.make_tuple(builder, _CELLS, columns)

    return _CELLS(table, index, types.intp), emit


def _as_cells(builder: Any, columns: Any) -> list[Any]:
    """Each lane's eight values side by side."""
    values = [builder.extract_value(columns, column) for column in range(LANES)]
    first, second = _transposed(builder, values[:4]), _transposed(builder, values[4:])
    orders = [[lane // 4 * 4 + part + side for side in (0, LANES) for part in range(4)] for lane in range(LANES)]
    return [_shuffled(builder, first[lane % 4], second[lane % 4], order) for lane, order in enumerate(orders)]


def _write_cells(typing: Any, table: Any, i: Any, columns: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, i = _data(context, builder, signature, arguments, 0), arguments[1]
        for lane, cell in enumerate(_as_cells(builder, arguments[2])):
            builder.store(cell, _pointer(builder, data, builder.add(i, i.type(LANES * lane))), align=4)

    return types.void(table, types.intp, _CELLS), emit


def _add_cells(typing: Any, table: Any, index: Any, i: Any, columns: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, cells = _data(context, builder, signature, arguments, 0), _as_cells(builder, arguments[3])
        for cell, at in zip(cells, _positions(context, builder, signature, arguments), strict=True):
            place = _pointer(builder, data, at)
            builder.store(builder.fadd(cell, builder.load(place, align=4)), place, align=4)

    return types.void(table, index, types.intp, _CELLS), emit


load: Any = intrinsic(_load)
"""`load(source, i)` is `source[i : i + LANES]`."""

store: Any = intrinsic(_store)
"""`store(target, i, value)` is `target[i : i + LANES] = value`."""

read_cells: Any = intrinsic(_read_cells)
"""`read_cells(table, index, i)` is eight vectors, of which number `n` is `table[index[i : i + LANES] + n]`."""

write_cells: Any = intrinsic(_write_cells)
"""`write_cells(table, i, vectors)` lays each lane's eight values side by side, lane after lane from `table[i]`."""

add_cells: Any = intrinsic(_add_cells)
"""`add_cells(table, index, i, vectors)` is the adjoint of `read_cells`."""
