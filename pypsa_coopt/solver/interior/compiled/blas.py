"""SciPy's BLAS and LAPACK, for compiled code. Matrices are in column order, and triangles are lower.

Numba finds each routine by name when it loads the code. A pointer would keep that code from being cached.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED, LOWER, LEFT, RIGHT, NOT_UNIT = (np.uint8(ord(letter)) for letter in "NTLLRN")
_POINTER = ir.IntType(8).as_pointer()


def _routine(library: str, name: str) -> Callable[..., None]:
    """It takes Fortran's arguments as one tuple. An array stands for the address of its first entry."""
    symbol = f"pypsa_coopt_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Integer) and kind != types.uint8:
            # On a little-endian machine this serves libraries with integers of 32 bits and of 64.
            value = context.cast(builder, value, kind, types.int64)
        return cgutils.alloca_once_value(builder, value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        addresses = [builder.bitcast(address(context, builder, *pair), _POINTER) for pair in pairs]
        prototype = ir.FunctionType(ir.VoidType(), [_POINTER] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), addresses)
        return context.get_dummy_value()

    return intrinsic(lambda _, arguments: (types.none(arguments), generate))  # type: ignore[no-any-return]


dgemm, dgemv, dsyrk, dtrmm = (_routine("blas", name) for name in ("dgemm", "dgemv", "dsyrk", "dtrmm"))
dpotrf, dtrtri = (_routine("lapack", name) for name in ("dpotrf", "dtrtri"))
