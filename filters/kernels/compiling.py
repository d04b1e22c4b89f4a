"""How kernels are compiled and cached, and how they reach memory by address."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit
types: Any = numba.types
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call.

    It cannot allocate or return a new view, which spares it the reference counting of every array it touches.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, _njit(function, error_model="numpy", **options))


def entry(function: Function, *, release_gil: bool = True) -> Function:
    """Compile a function that Python calls: on first use, and cached on disk."""
    # Numba watches only the function's own file, though the cached code holds its callees too.
    # It names cache files after the function, so the name is made to depend on the whole package.
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": release_gil, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, _njit(function, cache=True, **options))
    except RuntimeError:  # no folder that Numba would cache in is writable
        return cast(Function, _njit(function, **options))


def instruction(definition: Callable[..., Any]) -> Any:
    """Define an operation of kernels directly in LLVM's terms."""
    return cast(Any, intrinsic)(definition)


def _view_at(dtype: Any) -> Any:
    """Like `numba.carray`, but from an integer address, and with no reference counting."""

    def view(_: Any, address: Any, shape: Any) -> Any:
        array_type = types.Array(dtype, len(shape), "C")

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(array_type)(context, builder)
            sizes = [builder.extract_value(arguments[1], axis) for axis in range(len(shape))]
            strides = [context.get_constant(types.intp, dtype.bitwidth // 8)]
            for size in reversed(sizes[1:]):
                strides.insert(0, builder.mul(strides[0], size))
            data = builder.inttoptr(arguments[0], array.data.type)
            context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
            return array._getvalue()

        return array_type(types.intp, types.UniTuple(types.intp, len(shape))), emit

    return instruction(view)


# Views of memory that the caller keeps alive.
floats_at: Callable[[int, tuple[int, ...]], Floats] = _view_at(types.float64)
integers_at: Callable[[int, tuple[int, ...]], Integers] = _view_at(types.int64)
