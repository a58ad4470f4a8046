"""Formulas of a pixel in up to three planes, and of its neighbours. One kernel runs them all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import Several, Values
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scale_codes
from torchvqa.ops.filters import with_border
from torchvqa.ops.maths import safe_sqrt as root


class PixelFormula(NamedTuple):
    """`signals` takes a pixel's three values and the constants `k`, and gives the results.

    If there are `terms`, those give the results instead, from the signals of the 3×3 pixels around, by rows.
    """

    name: str
    planes: int
    signals: Callable[..., Several]
    signal_count: int
    terms: Callable[..., Several] | None = None
    term_count: int = 0

    def __repr__(self) -> str:
        return self.name  # it names a build in the cache


FORMULAS: dict[str, PixelFormula] = {}


def declared(formula: PixelFormula) -> str:
    """What stands for it in `pixel_formula`, since a torch operator takes no functions."""
    FORMULAS[formula.name] = formula
    return formula.name


def _example(draw: Draw, formula: str = "sobel", constants: Taps = ()) -> tuple[Any, ...]:
    return *draw.pair(), draw.pair()[1], TO_UNIT, TO_UNIT, formula, constants


@with_kernels(_example, samples=3)
def pixel_formula(
    x: Tensor, y: Tensor, z: Tensor, x_scale: Scale, y_scale: Scale, formula: str, constants: Taps
) -> Tensor:
    """Planes (..., H, W) to (..., results, H, W). `z` has the scale of `y`, and the edge repeats.

    Repeat a plane for those that the formula does not use.
    """
    parts, (height, width) = FORMULAS[formula], x.shape[-2:]
    scaled = [scale_codes(*source) for source in [(x, x_scale), (y, y_scale), (z, y_scale)][: parts.planes]]
    results = parts.signals(*(scaled * 3)[:3], constants)
    if parts.terms:
        padded = [with_border(signal) for signal in results]
        near = [
            [signal.narrow(-2, down, height).narrow(-1, across, width) for signal in padded]
            for down in range(3)
            for across in range(3)
        ]
        results = parts.terms(near, constants)
    return torch.stack(results, -3) if len(results) > 1 else results[0].unsqueeze(-3)


def sobel_signals(luma: Values, unused: Values, also_unused: Values, k: Several) -> Several:
    return (luma,)


def sobel_terms(near: Several, k: Several) -> Several:
    """The norm of the gradient."""
    falling, rising = near[8][0] - near[0][0], near[2][0] - near[6][0]
    across = falling + rising + (near[5][0] - near[3][0]) * 2
    down = falling - rising + (near[7][0] - near[1][0]) * 2
    return (root(across * across + down * down),)


SOBEL = declared(PixelFormula("sobel", 1, sobel_signals, 1, sobel_terms, 1))
