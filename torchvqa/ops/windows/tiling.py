"""Runs a sliding-window formula in the layout and the piece size that torch is fast at on a CPU."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

Formula = Callable[..., tuple[Tensor, ...]]
_Region = tuple[slice, slice, slice]

# Temporaries much larger than this go back to the system when freed, and cost page faults each time.
TILE_PIXELS = 1_100_000
VECTOR_LANES = 8

# glibc keeps freed memory up to twice the largest block it has seen freed, 32 MiB at most. Showing it one,
# never touched, lets a tile's temporaries be reused.
torch.empty(31 << 20, dtype=torch.uint8, device="cpu")


def windowed(formula: Formula, planes: Sequence[Tensor], window: int) -> tuple[Tensor, ...]:
    """`formula(*planes)`, for a formula whose outputs at a pixel depend on one square window.

    `planes` share a shape (..., H, W); each output is (..., H − window + 1, W − window + 1).
    """
    if torch.compiler.is_compiling() or planes[0].device.type != "cpu":
        return formula(*planes)
    flat = [plane.reshape(-1, *plane.shape[-2:]) for plane in planes]
    run = functools.partial(_in_strips, formula, window - 1)
    outputs = run(*flat) if flat[0].numel() <= TILE_PIXELS else _Tiled.apply(run, window - 1, *flat)
    return tuple(output.reshape(*planes[0].shape[:-2], *output.shape[-2:]) for output in outputs)


def _in_strips(formula: Formula, overlap: int, *planes: Tensor) -> tuple[Tensor, ...]:
    """Cut planes into strips and interleave them: the CPU's convolution vectorises over channels alone."""
    count, height, width = planes[0].shape
    rows = height - overlap
    strips = max(1, min(VECTOR_LANES // math.gcd(count, VECTOR_LANES), rows // (2 * overlap + 1)))
    step = math.ceil(rows / strips)

    def interleave(plane: Tensor) -> Tensor:
        padded = F.pad(plane, (0, 0, 0, step * strips - rows)) if step * strips > rows else plane
        cut = padded.unfold(1, step + overlap, step).transpose(2, 3)
        return cut.reshape(1, -1, step + overlap, width).contiguous(memory_format=torch.channels_last)

    outputs = formula(*(interleave(plane) for plane in planes))
    return tuple(output.contiguous().view(count, step * strips, -1)[:, :rows] for output in outputs)


def _tiles(shape: torch.Size, overlap: int) -> Iterator[tuple[_Region, _Region]]:
    """The region that each tile reads and the one it writes."""
    count, height, width = shape
    group = max(1, TILE_PIXELS // (height * width))
    columns = math.ceil((width - overlap) / math.ceil(height * width / TILE_PIXELS))
    for first in range(0, count, group):
        for left in range(0, width - overlap, columns):
            planes, right = slice(first, first + group), left + columns
            yield (
                (planes, slice(None), slice(left, right + overlap)),
                (planes, slice(None), slice(left, right)),
            )


class _Tiled(torch.autograd.Function):
    """Keeps only the inputs and computes each tile again in backward, which beats storing the temporaries."""

    @staticmethod
    def forward(ctx: Any, formula: Formula, overlap: int, *planes: Tensor) -> tuple[Tensor, ...]:
        ctx.formula, ctx.overlap = formula, overlap
        ctx.save_for_backward(*planes)
        ctx.set_materialize_grads(False)
        count, height, width = planes[0].shape
        outputs: list[Tensor] = []
        for source, target in _tiles(planes[0].shape, overlap):
            pieces = formula(*(plane[source] for plane in planes))
            outputs = outputs or [
                piece.new_empty(count, height - overlap, width - overlap) for piece in pieces
            ]
            for output, piece in zip(outputs, pieces, strict=True):
                output[target] = piece
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        planes = ctx.saved_tensors
        used = {index: gradient for index, gradient in enumerate(gradients) if gradient is not None}
        needed = [index for index, wanted in enumerate(ctx.needs_input_grad[2:]) if wanted and used]
        totals = {index: torch.zeros_like(planes[index]) for index in needed}
        for source, target in _tiles(planes[0].shape, ctx.overlap) if needed else ():
            with torch.enable_grad(), torch.autocast("cpu", enabled=False):
                inputs = [plane[source] for plane in planes]
                pieces = ctx.formula(*inputs)
            tracked = [
                index for index in used if pieces[index].requires_grad
            ]  # some depend on one plane only
            parts = torch.autograd.grad(
                [pieces[index] for index in tracked],
                [inputs[index] for index in needed],
                [used[index][target] for index in tracked],
                create_graph=torch.is_grad_enabled(),
            )
            for index, part in zip(needed, parts, strict=True):
                totals[index][source] += part
        return None, None, *(totals.get(index) for index in range(len(planes)))
