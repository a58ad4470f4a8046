"""VIF on a CPU."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchvqa.backends.cpu.tiles import widened
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.vif.definition import VIF
from torchvqa.ops.window.cpu import Window


def _vif(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, *gains: Any) -> Window:
    return Window(VIF, x, y, x_scale, y_scale, widened(taps), *gains)


def vif_means(*arguments: Any) -> tuple[Tensor, ...]:
    return _vif(*arguments).means()


def vif_means_backward(side: int, upstream: Sequence[Tensor | None], *arguments: Any) -> Tensor:
    return _vif(*arguments).gradient(side, upstream, of_means=True)
