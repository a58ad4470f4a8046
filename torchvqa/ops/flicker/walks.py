"""Both operations as walks of one kernel, for either back end.

A walk takes four scaled sources, the vectors, the block size, the tolerance, a pole and an output.
"""

from collections.abc import Callable

from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale, Taps
from torchvqa.ops.flicker.definition import filter_gains

_NO_FILTER = -1  # in place of a pole


def walk_change(
    walk: Callable[..., None], out: Tensor, x: Tensor, y: Tensor, x_before: Tensor, y_before: Tensor,
    vectors: Tensor, x_scale: Scale, y_scale: Scale, size: int, tolerance: float,
) -> Tensor:  # fmt: skip
    """Fills `out` with `error_change`."""
    sources = [(x, x_scale), (y, y_scale), (x_before, x_scale), (y_before, y_scale)]
    walk(sources, vectors, size, tolerance, _NO_FILTER, out)
    return out


def walk_filters(
    walk: Callable[..., None], outputs: Tensor, y: Tensor, y_before: Tensor, change: Tensor, before: Tensor,
    vectors: Tensor, y_scale: Scale, size: int, tolerance: float, keeps: Taps,
) -> Tensor:  # fmt: skip
    """Fills `outputs` with `along_motion`. Each filter's output is the next one's input."""
    now = change
    for past, out, keep, gain in zip(before, outputs, keeps, filter_gains(keeps), strict=True):
        sources = [(now, (1 / gain, 0)), (y, y_scale), (past, UNSCALED), (y_before, y_scale)]
        walk(sources, vectors, size, tolerance, keep, out)
        now = out
    return outputs
