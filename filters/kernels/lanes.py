"""Eight numbers at a time, for kernels.

LLVM's own vectoriser spends most of a loop over fifty numbers in its scalar remainder, and will not reorder a minimum
without fastmath. These types are LLVM's portable vectors, so they run on whatever SIMD the processor has, and each
lane rounds exactly as a scalar would.

Lanes of floats have `+ - * /`. Comparing them gives lanes of counts, 1 or 0, which have `+ - ^`. A scalar on the
right of an operator stands for itself in every lane. Loads and stores are not checked: arrays must be padded.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba.extending
from llvmlite import ir

from filters.kernels.compiling import Floats, instruction, kernel, types

LANES = 8

_extending: Any = numba.extending
_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar, self.llvm = scalar, ir.VectorType(element, LANES)
        super().__init__(f"lanes({scalar})")


@_extending.register_model(_Vector)
class _Model(_extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLOATS = _Vector(types.float64, ir.DoubleType())
_COUNTS = _Vector(types.int64, ir.IntType(64))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _mirror(builder: Any, lanes: Any, bits: int) -> Any:
    return _shuffle(builder, lanes, lanes, [lane ^ bits for lane in range(LANES)])


def _spread(builder: Any, vector: _Vector, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector.llvm, None), scalar, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.llvm.as_pointer())


@instruction
def load(_: Any, array: Any, start: Any) -> Any:
    """`array[start : start + LANES]`, of floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _FLOATS), align=8)

    return (_FLOATS(array, types.intp), emit) if array.dtype == types.float64 else None


@instruction
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`array[start : start + LANES] = lanes`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes), align=8)

    return (types.void(array, types.intp, lanes), emit) if array.dtype == lanes.scalar else None


@instruction
def spread(_: Any, scalar: Any) -> Any:
    """The same float, or count, in every lane."""
    vector = _COUNTS if isinstance(scalar, types.Integer) else _FLOATS
    return vector(vector.scalar), lambda _, builder, __, arguments: _spread(builder, vector, arguments[0])


@instruction
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Like `np.where`."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("!=", arguments[0], _COUNTS.llvm(None)), *arguments[1:])

    return chosen(_COUNTS, chosen, chosen), emit


@instruction
def mirror(_: Any, lanes: Any) -> Any:
    """The lanes in reverse."""
    return lanes(lanes), lambda _, builder, __, arguments: _mirror(builder, arguments[0], LANES - 1)


def _pairwise(combine: Callable[..., Any]) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        return _FLOATS(_FLOATS, _FLOATS), lambda _, builder, __, arguments: combine(builder, *arguments)

    return instruction(define)


def _across(combine: Callable[..., Any], vector: _Vector) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        lanes = arguments[0]
        for bits in (4, 2, 1):
            lanes = combine(builder, lanes, _mirror(builder, lanes, bits))
        return builder.extract_element(lanes, _INDEX(0))

    return instruction(lambda _, lanes: (vector.scalar(vector), emit))


def _network(*stages: int) -> Any:
    """At each stage, lane i is put in order with lane `i ^ stage`."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        lanes = arguments[0]
        for bits in stages:
            other = _mirror(builder, lanes, bits)
            order = [lane if lane < lane ^ bits else LANES + lane for lane in range(LANES)]
            lanes = _shuffle(builder, _lesser(builder, lanes, other), _greater(builder, lanes, other), order)
        return lanes

    return instruction(lambda _, lanes: (_FLOATS(_FLOATS), emit))


# Lane by lane; where the first is NaN, the second.
minimum, maximum = _pairwise(_lesser), _pairwise(_greater)
# Over all lanes.
smallest, largest = _across(_lesser, _FLOATS), _across(_greater, _FLOATS)
total = _across(ir.IRBuilder.add, _COUNTS)
# Batcher's bitonic sorter, and its last merge.
sort_lanes, sort_bitonic_lanes = _network(1, 3, 1, 7, 2, 1), _network(4, 2, 1)


def _define(operation: Any, vector: _Vector, result: _Vector, build: Callable[..., Any]) -> None:
    def typer(_: Any) -> Any:
        return lambda a, b: result if a == vector and b in (vector, vector.scalar) else None

    def emit(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        return build(builder, a, b if signature.args[1] == vector else _spread(builder, vector, b))

    _extending.type_callable(operation)(typer)
    for right in (vector, vector.scalar):
        _extending.lower_builtin(operation, vector, right)(emit)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(builder.fcmp_ordered(symbol, a, b), _COUNTS.llvm)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _FLOATS, _FLOATS, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), _FLOATS, _COUNTS, _comparison(_symbol))
for _name in ("add", "sub", "xor"):
    _define(getattr(operator, _name), _COUNTS, _COUNTS, getattr(ir.IRBuilder, _name))


@kernel
def pad(values: Floats, size: int, filler: float) -> None:
    """Fill the lanes after the first `size` values."""
    store(values, size, spread(filler))
