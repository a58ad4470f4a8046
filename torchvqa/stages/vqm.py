"""The features of NTIA's general model (Pinson and Wolf 2004), over the slice that each frame ends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends.formulas import Several, at_least, at_most, square, where
from torchvqa.core.clip import Clip
from torchvqa.ops.maths import safe_sqrt, widest_float
from torchvqa.ops.resampling.definition import mix_planes
from torchvqa.ops.resampling.tables import Arrays
from torchvqa.ops.stencil.definition import declared, total
from torchvqa.stages.history import after_zeros

REACH, BLOCK = 6, 8
# The rows and columns that broadcast formats leave out at each edge, by (height, width).
_MARGINS = {(480, 720): (18, 22), (486, 720): (18, 22), (576, 720): (14, 22), (720, 1280): (6, 16)}
_MARGINS |= {(1080, 1920): (6, 16)}
_BELL = [x * math.exp(-x * x / 8) for x in range(1, REACH + 1)]
_EDGE_TAPS = [value * 4 / 13 / sum(_BELL) for value in _BELL]
_LEAST_EDGE, _LEAST_DIAGONAL = 20.0, math.tan(0.225)


def _edge(samples: Sequence[Tensor]) -> Tensor:
    return total([(samples[REACH + at] - samples[REACH - at]) * tap for at, tap in enumerate(_EDGE_TAPS, 1)])


def _edges(p: Several, k: Several) -> Several:
    """The edges' strength, its square, and that of the upright and of the diagonal ones."""
    across, down = abs(total([row[0] for row in p[0]]) * k[0]), abs(_edge([row[0] for row in p[1]]) * k[0])
    squared = square(across) + square(down)
    strength = safe_sqrt(squared)
    strong = where(strength > _LEAST_EDGE, strength, 0.0)
    upright = where(at_most(across, down) < at_least(across, down) * _LEAST_DIAGONAL, strong, 0.0)
    return strength, squared, upright, strong - upright


def _contrast_and_change(p: Several, k: Several) -> Several:
    lumas = [sample * k[0] - 128 for sample in p[0][0]]
    changes = [abs(now - before) * k[0] for now, before in zip(p[0][0], p[1][0], strict=True)]
    return tuple(total(each) for values in (lumas, changes) for each in (values, [*map(square, values)]))


_ACROSS = declared("vqm across", (1,), lambda p, k: (_edge(p[0][0]), total(p[0][0])), size=(1, 2 * REACH + 1))
_EDGES = declared("vqm edges", (2,), _edges, (1.0,), size=(2 * REACH + 1, 1))
_CONTRAST = declared("vqm contrast", (1, 1), _contrast_and_change, (1.0,), size=(1, 4), step=(1, 4))
_BLOCK_SUMS = declared(
    "sums of 8", (4,), lambda p, k: tuple(total(each[0]) for each in p), size=(1, 8), step=(1, 8)
)


class Features(NamedTuple):
    """Each is (N, T, ...), on the scale of 8-bit codes.

    Attributes:
        spread: the deviation of the edges' strength, for each block of 8×8.
        uprightness: its upright edges over its diagonal ones.
        liveliness: the contrast times the deviation of the change, for each block of 4×4.
        colours: (N, T, 2, h, w), the mean Cb and Cr of each block of 8×8, in this frame alone.
    """

    spread: Tensor
    uprightness: Tensor
    liveliness: Tensor
    colours: Tensor


def features(clip: Clip, length: int, to_codes: float) -> Features:
    """For slices of `length` frames. `to_codes` takes planes in 0–1 to 8-bit codes."""
    (luma, *chroma), (divisor, _) = clip.samples("ycbcr")
    k, margins = (to_codes / divisor,), _MARGINS.get((clip.height, clip.width), (0, 0))
    (top, height), (left, width) = (_region(*each) for each in zip(luma.shape[3:], margins, strict=True))
    around = luma[..., top - REACH : top + height + REACH, left - REACH : left + width + REACH]
    edges = _BLOCK_SUMS(_EDGES(_ACROSS(around.flatten(0, 1)), k=k, rows=BLOCK))
    inside = luma[..., top : top + height, left : left + width]
    contrast = _CONTRAST(inside.flatten(0, 1), clip.previous("vqm luma", inside).flatten(0, 1), k=k, rows=4)

    wide = widest_float(clip.device)  # variances are differences of large sums
    so_far = (torch.arange(clip.frames, device=clip.device) + clip.start + 1).view(-1, 1, 1)
    frames, changes = so_far.clamp(max=length), (so_far - 1).clamp(1, length)
    strength, squared, upright, diagonal = (
        _in_slices(clip, "edges", edges, length) / (64 * frames.unsqueeze(1))
    ).unbind(2)
    sums = _in_slices(clip, "contrast", contrast, length).to(wide).unbind(2)
    liveliness = _deviation(sums[0] / (16 * frames), sums[1] / (16 * frames), 3.0)
    liveliness = liveliness * _deviation(sums[2] / (16 * changes), sums[3] / (16 * changes), 3.0)
    down, across = (
        (start, size, step)
        for start, size, step in zip((top, left), (height, width), clip.chroma_step, strict=True)
    )
    means = [mix_planes(plane, _block_means, down, across, (1 / k[0], 0)) for plane in chroma]
    colours = torch.cat(means, 2) if means else torch.zeros_like(torch.stack([strength] * 2, 2))
    spread = _deviation(strength, squared, 8.0)
    return Features(
        spread, upright.clamp(min=3) / diagonal.clamp(min=3), liveliness.to(spread.dtype), colours
    )


def _region(size: int, margin: int) -> tuple[int, int]:
    """The start and the length of what is measured, along one side."""
    blocks, excess = divmod(size - 2 * (margin + REACH), BLOCK)
    return margin + REACH + max(excess - 1, 0) // 2, blocks * BLOCK


def _block_means(_: int, start: int, size: int, step: int) -> Arrays:
    index = np.arange(start, start + size).reshape(-1, BLOCK) // step
    return index, np.full(index.shape, 1 / BLOCK)


def _in_slices(clip: Clip, name: str, sums: Tensor, length: int) -> Tensor:
    joined = after_zeros(clip, ("vqm", name), sums.unflatten(0, (clip.batch, -1)), length - 1)
    return total([joined.narrow(1, start, clip.frames) for start in range(length)])


def _deviation(mean: Tensor, of_squares: Tensor, least: float) -> Tensor:
    return (of_squares - mean * mean).clamp(min=least**2).sqrt()
