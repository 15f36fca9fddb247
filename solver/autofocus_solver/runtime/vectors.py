"""Operations on short runs of a float32 array, each a single vector instruction where the CPU has one.

Numba's vectoriser works across a loop's iterations and cannot find these. LLVM splits them to fit any CPU.
Positions count floats from the start of a C-contiguous array, and are not checked.
"""

from functools import partial
from math import prod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

CELL = 8
RUN = 16
TILE = 256  # pixels at most, so that a tile's working arrays stay in the first-level cache


def _vector_at(context: Any, builder: Any, signature: Any, arguments: Any, which: int, lanes: int) -> Any:
    """A pointer to the vector that argument `which`, an array, holds at the position given by the next argument."""
    array = context.make_array(signature.args[which])(context, builder, arguments[which])
    first = builder.gep(array.data, [arguments[which + 1]])
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), lanes).as_pointer())


def _add_cell(typing: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, cell = (_vector_at(context, builder, signature, arguments, which, CELL) for which in (0, 2))
        builder.store(builder.fadd(builder.load(cell, align=4), builder.load(into, align=4)), into, align=4)

    return types.void(target, types.intp, source, types.intp), emit


add_cell: Any = intrinsic(_add_cell)
"""`add_cell(target, i, source, j)` is `target[i : i + CELL] += source[j : j + CELL]`."""


def _scaled_run(typing: Any, target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, run = (_vector_at(context, builder, signature, arguments, which, RUN) for which in (0, 2))
        scales = ir.Constant(ir.VectorType(ir.FloatType(), RUN), ir.Undefined)
        for lane in range(RUN):
            scales = builder.insert_element(scales, arguments[4], ir.IntType(32)(lane))
        product = builder.fmul(scales, builder.load(run, align=4), flags=["contract"])
        builder.store(builder.fadd(product, builder.load(into, align=4), flags=["contract"]), into, align=4)

    return types.void(target, types.intp, source, types.intp, types.float32), emit


add_scaled_run: Any = intrinsic(_scaled_run)
"""`add_scaled_run(target, i, source, j, scale)` is `target[i : i + RUN] += scale * source[j : j + RUN]`."""


def _stack_array(*shape: int) -> Any:
    kind, item_bytes = types.Array(types.float32, len(shape), "C"), 4

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.FloatType(), size=prod(shape))
        data.align = 64
        array, whole = context.make_array(kind)(context, builder), partial(context.get_constant, types.intp)
        strides = [whole(item_bytes * prod(shape[axis + 1 :])) for axis in range(len(shape))]
        populate_array(array, data, list(map(whole, shape)), strides, whole(item_bytes), None)
        return array._getvalue()

    return intrinsic(lambda typing: (kind(), emit))


on_the_stack = _stack_array(TILE)
"""`on_the_stack()` is room for a float for each pixel of a tile. It costs nothing, and must not outlive its caller."""

offsets_on_the_stack = _stack_array(3, TILE)
