"""Sums over planes, with no atomics. Each strip writes its own, and one program adds them in order."""

import torch
import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel, launch
from torchvqa.backends.cuda.strips import WARP, Strips
from torchvqa.backends.cuda.wide import WideStrips

_AT_ONCE = 256


def strip_sums(like: Tensor, strips: Strips, terms: int) -> Tensor:
    """For `store_sums` to fill."""
    return new_floats(like, strips.count, strips.in_a_plane, terms)


@inlined
def store_sums(sums: Pointer, terms: Lanes, plane: Lanes, count: int, LANES: tl.constexpr) -> None:
    """Each strip's sum of each of `terms`."""
    strip = tl.program_id(0).to(tl.int64) * (LANES // WARP) + tl.arange(0, LANES // WARP)
    exists = tl.max(tl.reshape(plane.to(tl.int32), (LANES // WARP, WARP)), 1) < count
    for term in tl.static_range(len(terms)):
        total = tl.sum(tl.reshape(terms[term], (LANES // WARP, WARP)), 1)
        tl.store(sums + strip * len(terms) + term, total, exists)


@kernel
def _totals(
    sums: Pointer, strips: int, terms: int, divisor: int, first: Pointer, second: Pointer, third: Pointer,
    outputs: int, AT_ONCE: tl.constexpr,
) -> None:  # fmt: skip
    """A program for each term of each plane. With several `outputs`, the terms go to them by turns."""
    number = tl.program_id(0)
    start = sums + (number // terms).to(tl.int64) * strips * terms + number % terms
    total = tl.full((AT_ONCE,), 0, tl.float64)
    for done in range(0, strips, AT_ONCE):
        strip = done + tl.arange(0, AT_ONCE)
        total += tl.load(start + strip * terms, strip < strips, 0).to(tl.float64)
    result = (tl.sum(total, 0) / divisor).to(tl.float32)
    tl.store(first + number // outputs, result, number % outputs == 0)
    tl.store(second + number // outputs, result, number % outputs == 1)
    tl.store(third + number // outputs, result, number % outputs == 2)


def plane_means(sums: Tensor, strips: Strips | WideStrips, batch: torch.Size) -> list[Tensor]:
    """The mean of each of up to three terms, in the shape `batch`."""
    means = [new_floats(sums, *batch) for _ in range(sums.shape[2])]
    _add(sums, strips.height * strips.width, means)
    return means


def plane_sums(sums: Tensor) -> Tensor:
    """(planes, terms)."""
    totals = new_floats(sums, sums.shape[0], sums.shape[2])
    _add(sums, 1, [totals])
    return totals


def _add(sums: Tensor, divisor: int, outputs: list[Tensor]) -> None:
    count, strips, terms = sums.shape
    launch(_totals, count * terms, sums, strips, terms, divisor, *(outputs * 3)[:3], len(outputs), _AT_ONCE)
