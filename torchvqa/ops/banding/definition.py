"""CAMBI's steps (Tandon, Afonso, Sole and Krasula 2021), as libvmaf 3.2 takes them, on planes (B, H, W).

*Marked codes* hold a 10-bit code x as x where the picture is flat, and as −1 − x elsewhere.
"""

import itertools
import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.formulas import Values, maximum, minimum, where
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import UNSCALED, Scale, Taps, scale_codes
from torchvqa.ops.filters import edge_padded
from torchvqa.ops.light import bt1886_luminance, pq_luminance
from torchvqa.ops.resampling.tables import Arrays

FLAT_WINDOW = 7
LARGEST_CODE = 1024  # rounding from more bits reaches it
_BLACK, _WHITE = 64, 940
_DISPLAY = 300.0, 0.01  # cd/m² of white and of black
_LAST_STEP_OF_WEIGHT = (1, 2, 3, 5, 7, 11, 15, 22, 32)  # for the weights 1 to 9


def _bands(draw: Draw) -> Tensor:
    """An example: runs of a few codes, with some specks."""
    count, height, width = draw.shape
    runs = draw.integers(0, 3, count, height // 8 + 1, width // 8 + 1).repeat_interleave(8, 1)
    return 40 + runs.repeat_interleave(8, 2)[:, :height, :width] + draw.integers(0, 9, *draw.shape) // 8


def _marked_bands(draw: Draw) -> Tensor:
    return torch.where(draw.shares(*draw.shape) < 0.8, _bands(draw), -1).float()


@with_kernels(lambda draw: (_bands(draw), UNSCALED, 4.0, True, 16), samples=1)
def marked_codes(samples: Tensor, scale: Scale, to_ten_bits: float, undithers: bool, bound: int) -> Tensor:
    """A sample is marked flat if more than `bound` of those around equal their right and lower neighbours."""
    whole = scale_codes(samples, scale).nan_to_num(0.0).round()
    codes = (whole * to_ten_bits + 0.5).floor().clamp(0, LARGEST_CODE)
    if undithers:
        right, below, diagonal = _neighbours(codes)
        codes = ((codes + right + below + diagonal) / 4).floor()
    right, below, _ = _neighbours(codes)
    counts = F.pad(((codes == right) & (codes == below)).to(torch.uint8), (FLAT_WINDOW // 2,) * 4)
    for dim in (1, 2):
        first, *others = (counts.narrow(dim, at, codes.shape[dim]) for at in range(FLAT_WINDOW))
        counts = sum(others, first)
    return torch.where(counts > bound, codes, -1 - codes)


def _neighbours(codes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    padded = F.pad(codes, (0, 1, 0, 1), "replicate")
    return padded[:, :-1, 1:], padded[:, 1:, :-1], padded[:, 1:, 1:]


@with_kernels(lambda draw: (_marked_bands(draw), True), samples=1)
def modes(marked: Tensor, halves: bool) -> Tensor:
    """The commonest of three codes, across and then down. The marks stay, as do the top and the bottom row.

    It first `halves` the size, to the even rows and columns.
    """
    marked = scale_codes(marked[:, ::2, ::2] if halves else marked, UNSCALED)
    codes = code_of(marked)
    for dim in (2, 1):
        padded = edge_padded(codes, 1, dim)
        codes = commonest(*[padded.narrow(dim, at, marked.shape[dim]) for at in range(3)])
    rows = torch.arange(marked.shape[1], device=marked.device).unsqueeze(1)
    return torch.where(
        (rows == 0) | (rows == len(rows) - 1), marked, torch.where(marked < 0, -1 - codes, codes)
    )


@with_kernels(lambda draw: (_marked_bands(draw), 5, (1.0, 0.0, 41.0, 2.0, 41.0, 500.0)), samples=1)
def banding_map(marked: Tensor, window: int, steps: Taps) -> Tensor:
    """For each flat sample, the largest weight · p₀ · p / (p₀ + p) over the steps that are visible there.

    In the window, p₀ flat samples have its code, and p the commoner of the two codes a step away.
    `steps` has three numbers for each step from 1 up: its weight, and the least and the greatest code that
    it counts at.
    """
    (height, width), count = marked.shape[1:], len(steps) // 3
    codes, absent = marked.to(torch.int16).unsqueeze(1), -2 * LARGEST_CODE
    padded = F.pad(torch.where(codes < 0, absent, codes), (window // 2,) * 4, value=absent)
    # A histogram of the differences from each sample, with a bin at each end for those that are too large.
    counts = codes.new_zeros(codes.shape[0], 2 * count + 3, height, width, dtype=torch.int32)
    first_bin, one = codes - (count + 1), counts.new_ones(()).expand_as(codes)
    for down, across in itertools.product(range(window), repeat=2):
        bins = (padded.narrow(2, down, height).narrow(3, across, width) - first_bin).clamp_(0, 2 * count + 2)
        counts.scatter_add_(1, bins.long(), one)
    found = counts[:, 1:-1].to(marked.dtype if marked.is_floating_point() else torch.float32).unbind(1)
    same = found[count].clamp(min=1)
    best = torch.zeros_like(same)
    for step in range(1, count + 1):
        weight, least, greatest = steps[3 * step - 3 : 3 * step]
        other = torch.maximum(found[count + step], found[count - step])
        is_visible = (marked >= least) & (marked <= greatest)
        best = torch.maximum(best, is_visible * (weight * same * other / (same + other)))
    return best


def visible_steps(count: int, threshold: float, least_luminance: float, eotf: str) -> Taps:
    """The `steps` of `banding_map`. One shows where it changes the luminance by more than `threshold`."""
    signal = (np.arange(_WHITE + 1 + count).clip(_BLACK, _WHITE) - _BLACK) / (_WHITE - _BLACK)
    light = pq_luminance(signal) if eotf == "pq" else bt1886_luminance(signal, *_DISPLAY)
    bright_enough = [code for code in range(_BLACK, _WHITE + 1) if light[code] >= least_luminance]
    darkest = bright_enough[0] if bright_enough else LARGEST_CODE - 1
    steps: list[float] = []
    for step in range(1, count + 1):
        codes = range(_BLACK, _WHITE - step + 1)
        hidden = next((x for x in codes if light[x + step] - light[x] <= threshold * light[x]), LARGEST_CODE)
        weight = 1 + sum(step > last for last in _LAST_STEP_OF_WEIGHT)
        least = 0 if darkest == _BLACK else max(darkest - step - count + 1, 0)  # libvmaf adds `count` too
        steps += [weight, least, 0 if hidden == _BLACK else hidden - 1]
    return tuple(map(float, steps))


def flat_bound(height: int, width: int) -> int:
    """The `bound` of `marked_codes`."""
    blocks = (height // 64) * (width // 64)
    return (15 + 3 * math.ceil(math.log2(max(blocks, 1)))) // 2


def window_for(height: int, width: int, size_at_4k: int, halved: bool) -> int:
    """The window's side, which is odd."""
    side = size_at_4k * (height + width) // 6000
    return ((side + 1) // 2 if halved else side) | 1


def picking(size: int, new_size: int) -> Arrays:
    """A table that takes the nearest sample. libvmaf's running sum in float32 decides the ties."""
    ratio = np.float32(size) / np.float32(new_size)
    places = np.cumsum([ratio / 2 - np.float32(0.5), *[ratio] * (new_size - 1)], dtype=np.float32)
    return np.floor(places.astype(float) + 0.5).astype(int).clip(0, size - 1)[:, None], np.ones((new_size, 1))


def commonest(a: Values, b: Values, c: Values) -> Values:
    """The value that repeats, or else the least."""
    return where(b == c, b, where(a == b, a, where(a == c, a, minimum(a, minimum(b, c)))))


def code_of(marked: Values) -> Values:
    """Of CAMBI's marked codes."""
    return maximum(marked, -1 - marked)
