"""The entropy of blocks on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, inlined, new_floats, rounded
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import planes_of
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK

_BLOCK = tl.constexpr(ENTROPY_BLOCK)


@kernel
def _block_entropy(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of blocks. A lane keeps its block's codes four to a word, and counts bytes in those."""
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    for step in range(rows):
        exists = live & (top + step < height)
        corner = x + (plane * x_plane + (top + step).to(tl.int64) * _BLOCK * x_row + column * _BLOCK)
        words: Lanes = ()
        for first in tl.static_range(0, _BLOCK * _BLOCK, 4):
            word = tl.full((LANES,), 0, tl.uint32)
            for pixel in tl.static_range(first, first + 4):
                word = word << 8 | _code(corner, pixel, x_row, x_gain, x_offset, exists)
            words = words + (word,)
        logs = tl.full((LANES,), 0, tl.float32)
        for centre in range(_BLOCK * _BLOCK):
            code = _code(corner, centre, x_row, x_gain, x_offset, exists)
            others = tl.full((LANES,), 0, tl.uint32)
            for packed in tl.static_range(len(words)):
                unlike = words[packed] ^ code * 0x01010101
                others += ((unlike & 0x7F7F7F7F) + 0x7F7F7F7F | unlike) >> 7 & 0x01010101
            logs += tl.log2(-(others * 0x01010101 >> 24).to(tl.float32) + _BLOCK * _BLOCK)
        entropy = tl.log2(1.0 * _BLOCK * _BLOCK) - logs / (_BLOCK * _BLOCK)
        tl.store(out + place_of(plane, top + step, column, height, width), entropy, exists)


@inlined
def _code(corner: Pointer, pixel: Lanes, stride: Stride, gain: float, offset: float, exists: Lanes) -> Lanes:
    sample = tl.load(corner + stride * (pixel >> 3) + (pixel & 7), exists, 0)
    code = rounded((sample.to(tl.float32) * gain + offset) * 255)
    return tl.where(code > 0, tl.minimum(code, 255.0), 0.0).to(tl.uint32)


def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    grid = len(samples), samples.shape[1] // ENTROPY_BLOCK, samples.shape[2] // ENTROPY_BLOCK
    out = new_floats(samples, *grid)
    Strips(*grid, rows=1).launch(_block_entropy, *planes_of(samples, scale), out)
    return out
