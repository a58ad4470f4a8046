"""How an error changes along block motion."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import LOG2_E, Values, exp2, square
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scale_codes, scaled_pair
from torchvqa.ops.blocks import compensate

CODES = 255.0  # of 8 bits


def motion_fit(missed: Values, tolerance: float) -> Values:
    """exp(−(missed / tolerance)²), of a miss in 0–1 and a tolerance in 8-bit codes."""
    return exp2(square(missed * CODES / tolerance) * -LOG2_E)


def weighted_change(change: Values, missed: Values, tolerance: float) -> Values:
    """A change in 0–1, in 8-bit codes, as far as the motion fits."""
    return change * CODES * motion_fit(missed, tolerance)


def with_its_past(now: Values, before: Values, missed: Values, tolerance: float, keep: float) -> Values:
    """The share `keep` of the value before lives on, as far as the motion fits."""
    return now + before * keep * motion_fit(missed, tolerance)


def _example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    x, y = draw.pair(2 * size)
    return x, y, x.flip(1), y.flip(1), draw.vectors(size, size), TO_UNIT, TO_UNIT, size, 100.0


@with_kernels(_example, samples=4)
def error_change(
    x: Tensor, y: Tensor, x_before: Tensor, y_before: Tensor, vectors: Tensor, x_scale: Scale, y_scale: Scale,
    size: int, tolerance: float,
) -> Tensor:  # fmt: skip
    """`weighted_change` of x − y in (B, H, W), since the frames before as `vectors` move them."""
    (x, y), (x_before, y_before) = (
        scaled_pair(*pair, (x_scale, y_scale)) for pair in ((x, y), (x_before, y_before))
    )
    change = x - y - compensate(x_before - y_before, vectors, size)
    return weighted_change(change, y.detach() - compensate(y_before.detach(), vectors, size), tolerance)


def filter_gains(keeps: Taps) -> list[float]:
    """Of each filter's input. The first one sums changes, and the others average."""
    return [1.0, *[1 - keep for keep in keeps[1:]]]


def _filters_example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    x, y, _, y_before, vectors, *_ = _example(draw, size)
    change = draw.shares(*x.shape)
    return (
        y,
        y_before,
        change,
        torch.stack([change.flip(2), 1 - change]),
        vectors,
        TO_UNIT,
        size,
        100.0,
        (0.8, 0.3),
    )


@with_kernels(_filters_example, samples=3)
def along_motion(
    y: Tensor, y_before: Tensor, change: Tensor, before: Tensor, vectors: Tensor, y_scale: Scale, size: int,
    tolerance: float, keeps: Taps,
) -> Tensor:  # fmt: skip
    """One frame (B, H, W) through a chain of one-pole filters, whose past follows the motion of y.

    `before` and the result hold each filter's output, (filters, B, H, W). `keeps` are their poles.
    """
    y, y_before = scale_codes(y.detach(), y_scale), scale_codes(y_before.detach(), y_scale)
    planes = torch.cat([y_before.unsqueeze(0), before])
    moved = compensate(planes.flatten(0, 1), vectors.repeat(len(keeps) + 1, 1, 1, 1), size)
    y_moved, *pasts = moved.unflatten(0, planes.shape[:2]).unbind()
    fit, outputs = motion_fit(y - y_moved.detach(), tolerance), [change]
    for past, keep, gain in zip(pasts, keeps, filter_gains(keeps), strict=True):
        outputs.append(torch.addcmul(gain * outputs[-1], past, fit, value=keep))
    return torch.stack(outputs[1:])
