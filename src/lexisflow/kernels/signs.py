"""Finding the delimiters, quotes and line ends in text, 64 bytes at a time."""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from lexisflow.kernels.compiling import inline

#: The bytes that are compared at once. The text must go on as far past its end.
WINDOW = 64
NEWLINE = 10


@intrinsic
def _matches(
    _: object, text: types.Array, start: types.Integer, byte: types.Integer
) -> tuple[Signature, Callable[..., ir.Value]]:
    """A word whose bit i says whether `text[start + i]` is `byte`.

    numba has no way to write this, and LLVM makes a few vector instructions of it on any processor.
    """

    def build(
        context: BaseContext, builder: ir.IRBuilder, called: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        window, lanes = (ir.VectorType(ir.IntType(bits), WINDOW) for bits in (8, 32))
        data = context.make_array(called.args[0])(context, builder, given[0]).data
        address = cgutils.pointer_add(builder, data, given[1], window.as_pointer())
        first = builder.insert_element(window(None), given[2], ir.IntType(32)(0))
        everywhere = builder.shuffle_vector(first, first, lanes(None))
        are_equal = builder.icmp_unsigned("==", builder.load(address, align=1), everywhere)
        return builder.bitcast(are_equal, ir.IntType(WINDOW))

    return types.uint64(text, types.int64, types.uint8), build


@inline
def next_sign(
    text: np.ndarray, window: int, left: np.uint64, delimiter: int, quote: int
) -> tuple[int, int, np.uint64]:
    """Where the next delimiter, quote or line end stands, and the next call's `window` and `left`.

    `left` has a bit for each such sign not yet passed in the bytes from `window` on. The first call
    takes -WINDOW and 0.
    """
    while not left:
        window += WINDOW
        left = _matches(text, window, NEWLINE) | _matches(text, window, delimiter)
        left |= _matches(text, window, quote)
    return window + int(np.int64(trailing_zeros(left))), window, left & (left - np.uint64(1))
