"""VIF on a GPU."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchvqa.backends.gradients import Keeping
from torchvqa.ops.vif.definition import VIF
from torchvqa.ops.window.cuda import Window


def vif_means(*arguments: Any) -> tuple[Tensor, ...]:
    return Window(VIF, *arguments).means()


def vif_means_keeping(sides: Sequence[int], *arguments: Any) -> Keeping:
    return Window(VIF, *arguments).keeping(sides, 0)


def vif_means_backward(
    side: int, upstream: Sequence[Tensor | None], *arguments: Any, kept: Tensor | None = None
) -> Tensor:
    return Window(VIF, *arguments).gradient(side, upstream, kept, of_means=True)
