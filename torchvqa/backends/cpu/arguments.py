"""What a kernel can take, and how it gets there: as a table of 8-byte words.

An argument is an int, a float (float32 inside), a dense tensor (a flat array inside), `Planes`, `Scratch`,
or a named tuple of those. Their kinds select the build; their values and sizes never do.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends import host
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import CACHE_LINE, Tiling
from torchvqa.backends.samples import SAMPLE_TYPES, UNSCALED, Scale

Array = Any  # a tensor or `Scratch` outside a kernel, and a flat array inside
UINT8, INT16, UINT16, INT32, FLOAT32 = range(len(SAMPLE_TYPES))
# What lies beyond a plane: zeros; its mirror image; that image with the last sample twice; or its edge.
ZEROS, MIRROR, MIRROR_REPEATING_END, REPEAT = range(4)
_LEAST_REUSED = 1 << 16  # floats
_TYPE_NUMBERS = {kind: number for number, kind in enumerate(SAMPLE_TYPES)}


class Header(NamedTuple):
    """The words before a table's. Each thread that comes takes the next `floats` from `scratch` on."""

    tasks: int
    scratch: int
    floats: int
    threads_come: int = 0
    tasks_taken: int = 0
    failed: int = 0


class Scratch(NamedTuple):
    """Floats that each thread has to itself. They hold what its last task left."""

    size: int


class Bytes(NamedTuple):
    """The memory from a tensor's first sample to its last. It is an array of bytes inside a kernel."""

    of: Tensor
    size: int


class Planes(NamedTuple):
    """A tensor (..., H, W) of any sample type, read as sample · gain + offset. Strides count samples."""

    raw: Array
    sample_type: int
    sample_bytes: int
    planes: int
    height: int
    width: int
    plane_stride: int
    row_stride: int
    column_stride: int  # 1, or 0 where a row is one value
    gain: float
    offset: float
    edge: int


class Grid(NamedTuple):
    """Dense frames of `height` by `width`, with `rows` by `columns` blocks."""

    height: int
    width: int
    rows: int
    columns: int


def new_floats(*shape: int) -> Tensor:
    """For a kernel to fill, whatever torch's default type and device are."""
    if host.is_in_a_job() and (size := math.prod(shape)) >= _LEAST_REUSED:
        # glibc seldom reuses torch's aligned blocks, and each worker's heap would double.
        spare = np.empty(size + CACHE_LINE, np.float32)
        start = -spare.ctypes.data // 4 % CACHE_LINE
        return torch.from_numpy(spare[start : start + size].reshape(shape))
    return torch.empty(shape, dtype=torch.float32, device="cpu")


def floats(values: Iterable[float]) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32))


@functools.lru_cache
def vectors_of(values: tuple[float, ...]) -> Tensor:
    """A whole vector of each value."""
    return floats([value for value in values for _ in range(LANES)])


def planes_of(samples: Tensor, scale: Scale = UNSCALED, edge: int = ZEROS) -> Planes:
    """The samples where they lie, unless their rows are not dense or their planes unevenly spaced."""
    shape, strides = samples.shape, samples.stride()
    if (count := shape[:-2].numel()) > 1 and len(shape) > 3:
        samples = samples.reshape(-1, *shape[-2:])
        strides = samples.stride()
    if strides[-1] > 1:
        samples = samples.contiguous()
        strides = samples.stride()
    height, width, plane, row = shape[-2], shape[-1], strides[-3] if count > 1 else 0, strides[-2]
    column, size = min(strides[-1], 1), samples.element_size()  # a single column may have any stride
    raw = Bytes(samples, size * ((count - 1) * plane + (height - 1) * row + (width - 1) * column + 1))
    layout = _TYPE_NUMBERS[samples.dtype], size, count, height, width, plane, row, column
    return Planes(raw, *layout, 1 / scale[0], float(scale[1]), edge)


_PLANES_KIND = Planes, (torch.uint8, *[int] * 8, float, float, int)
_TILING_KIND = Tiling, (int,) * len(Tiling._fields)


class Table:
    """Arguments as words.

    Attributes:
        kinds: for each, `int`, `float`, a dtype, `Scratch`, or a named tuple's class and its kinds.
        scratch: the floats that a thread needs for all `Scratch`.
    """

    def __init__(self, arguments: Iterable[Any]) -> None:
        self.words: list[float] = []
        self.scratch = 0
        self.kinds = self._add(arguments)

    def _add(self, values: Iterable[Any]) -> tuple[Any, ...]:
        kinds, words = [], self.words
        for value in values:
            kind: Any = type(value)
            if kind is int or kind is float or kind is bool:
                words.append(value)
            elif kind is Scratch:
                words += self.scratch, value.size
                self.scratch += -(-value.size // CACHE_LINE) * CACHE_LINE
            elif kind is Planes:  # nearly every launch has these two, and they are most of its words
                words += value.raw.of.data_ptr(), value.raw.size, *value[1:]
                kind = _PLANES_KIND
            elif kind is Tiling:
                words += value
                kind = _TILING_KIND
            elif isinstance(value, Tensor):
                if not value.is_contiguous():
                    raise ValueError("a kernel's flat array must be dense")
                words += value.data_ptr(), value.numel()
                kind = value.dtype
            else:
                kind = kind, self._add(value)
            kinds.append(int if kind is bool else kind)
        return tuple(kinds)


def word_codes(kinds: tuple[Any, ...]) -> str:
    """How `struct` packs a table of those kinds."""
    plain = {float: "d", int: "q"}  # an array is its address and its size
    return "".join(
        word_codes(kind[1]) if isinstance(kind, tuple) else plain.get(kind, "qq") for kind in kinds
    )
