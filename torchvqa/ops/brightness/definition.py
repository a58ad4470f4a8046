"""VSSIM's weights, by which dark windows count less."""

from typing import Any

from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import Several, Values, at_least, at_most
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scale_codes
from torchvqa.ops.filters import blur
from torchvqa.ops.window.definition import WindowFormula, windowed


def light_signals(x: Values, y: Values) -> Several:
    return (x,)


def light_moments(luma: Values) -> Several:
    return (luma,)


def light_terms(means: Several, black: float, grey: float) -> Several:
    """A weight that is 0 up to a mean luma of `black` and rises to 1 at `grey`; and that mean."""
    return at_most(at_least((means[0] - black) / (grey - black), 0.0), 1.0), means[0]


LIGHT = WindowFormula("light", False, light_signals, light_moments, 1, light_terms, reads_both=False)


def _light_example(draw: Draw, taps: Taps = (1 / 8,) * 8) -> tuple[Any, ...]:
    return draw.pair(len(taps))[0], TO_UNIT, taps, 0.45, 0.55


@with_kernels(_light_example, samples=1)
def brightness_weights(samples: Tensor, scale: Scale, taps: Taps, black: float, grey: float) -> Tensor:
    """For each window that fits: 0 up to a mean luma of `black`, rising to 1 at `grey`."""
    (means,) = windowed(lambda plane: (blur(plane, taps),), [scale_codes(samples, scale)], len(taps))
    return light_terms((means,), black, grey)[0]
