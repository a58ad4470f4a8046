"""The entropy of the 8-bit codes in each block."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled
from torchvqa.backends.cpu.loops.lanes import at_most, intrinsic, lanes, log2, rounded, total, where
from torchvqa.backends.cpu.loops.memory import address_of, load, store
from torchvqa.backends.cpu.loops.rows import read_tile
from torchvqa.backends.cpu.processor import LANES
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK

_PIXELS = ENTROPY_BLOCK**2
_MOST_BITS = math.log2(_PIXELS)
_INDEX, _WORD, _BYTES = ir.IntType(64), ir.IntType(32), ir.VectorType(ir.IntType(8), _PIXELS)


@intrinsic
def _pack(_: Any, codes: Any, start: Any, stride: Any, packed: Any, target: Any) -> Any:
    """Write a block's codes as bytes, four times: each copy has the bytes of every word turned once more."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, row_type = [], ir.VectorType(ir.FloatType(), ENTROPY_BLOCK)
        for row in range(ENTROPY_BLOCK):
            place = builder.add(values[1], builder.mul(values[2], _INDEX(row)))
            address = address_of(context, builder, codes, values[0], place, _INDEX(ENTROPY_BLOCK), row_type)
            rows.append(builder.fptosi(builder.load(address, align=4), ir.VectorType(_WORD, ENTROPY_BLOCK)))
        while len(rows) > 1:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [_part(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        pixels, order = builder.trunc(rows[0], _BYTES), range(4 * _PIXELS)
        copies = _part(
            builder, pixels, pixels, [at % _PIXELS // 4 * 4 + (at + at // _PIXELS) % 4 for at in order]
        )
        address = address_of(context, builder, packed, values[3], values[4], _INDEX(_PIXELS), copies.type)
        builder.store(copies, address, align=4)

    return types.void(codes, types.int64, types.int64, packed, types.int64), build


@intrinsic
def _count_products(_: Any, packed: Any, start: Any) -> Any:
    """For each pixel of a block, how many equal it; multiplied together down to one vector.

    Each word that `_pack` wrote meets all the block's words at once, so there is no histogram to clear.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = address_of(context, builder, packed, values[0], values[1], _INDEX(_PIXELS), _WORD)
        pixels = builder.load(builder.bitcast(words, _BYTES.as_pointer()), align=4)
        counts, blank = [_BYTES(None), _BYTES(None)], ir.VectorType(_WORD, 1)(None)
        for at in range(_PIXELS):
            word = builder.insert_element(blank, builder.load(builder.gep(words, [_INDEX(at)])), _WORD(0))
            others = builder.bitcast(_part(builder, word, word, [0] * (_PIXELS // 4)), _BYTES)
            is_equal = builder.icmp_unsigned("==", pixels, others)
            counts[at % 2] = builder.sub(counts[at % 2], builder.sext(is_equal, _BYTES))
        product = builder.uitofp(builder.add(*counts), ir.VectorType(ir.FloatType(), _PIXELS))
        while (size := product.type.count) > LANES:
            halves = (_part(builder, product, product, range(at, at + size // 2)) for at in (0, size // 2))
            product = builder.fmul(*halves)
        return product

    return lanes(packed, types.int64), build


def _part(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_WORD, len(order))(list(order)))


@compiled
def block_entropy(
    task: int, source: Planes, rows: int, columns: int, out: Array, line: int, codes: Array, packed: Array
) -> None:
    """A task is a row of blocks."""
    width = columns * ENTROPY_BLOCK
    read_tile(source, task // rows, task % rows * ENTROPY_BLOCK, 0, ENTROPY_BLOCK, width, codes, 0, line)
    for start in range(0, ENTROPY_BLOCK * line, line):
        for at in range(start, start + width, LANES):
            code = rounded(load(codes, at) * 255)
            store(codes, at, where(0 < code, at_most(code, 255), 0))  # noqa: SIM300
    for column in range(columns):
        _pack(codes, column * ENTROPY_BLOCK, line, packed, column * _PIXELS)
    for column in range(columns):
        logs = total(log2(_count_products(packed, column * _PIXELS)))
        out[np.uint64(task * columns + column)] = _MOST_BITS - logs / _PIXELS
