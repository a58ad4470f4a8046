"""SSIM on a GPU."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchvqa.backends.gradients import Keeping
from torchvqa.ops.ssim.definition import PADDED_SSIM, SSIM
from torchvqa.ops.window.cuda import Window


def ssim_means(*arguments: Any) -> tuple[Tensor, ...]:
    return Window(SSIM, *arguments).means()


def ssim_means_keeping(sides: Sequence[int], *arguments: Any) -> Keeping:
    return Window(SSIM, *arguments).keeping(sides, 0)


def ssim_means_backward(
    side: int, upstream: Sequence[Tensor | None], *arguments: Any, kept: Tensor | None = None
) -> Tensor:
    return Window(SSIM, *arguments).gradient(side, upstream, kept, of_means=True)


def ssim_map(*arguments: Any) -> Tensor:
    return Window(SSIM, *arguments).maps(1)[0]


def ssim_map_keeping(sides: Sequence[int], *arguments: Any) -> Keeping:
    return Window(SSIM, *arguments).keeping(sides, 1)


def ssim_map_backward(
    side: int, upstream: Sequence[Tensor], *arguments: Any, kept: Tensor | None = None
) -> Tensor:
    return Window(SSIM, *arguments).gradient(side, upstream, kept)


def ssim_maps(*arguments: Any) -> tuple[Tensor, ...]:
    return Window(SSIM, *arguments).maps(2)


def ssim_maps_keeping(sides: Sequence[int], *arguments: Any) -> Keeping:
    return Window(SSIM, *arguments).keeping(sides, 2)


def ssim_maps_backward(
    side: int, upstream: Sequence[Tensor | None], *arguments: Any, kept: Tensor | None = None
) -> Tensor:
    return Window(SSIM, *arguments).gradient(side, upstream, kept)


def _padded(x: Tensor, y: Tensor, x_peak: float, y_peak: float, *rest: Any) -> Window:
    return Window(PADDED_SSIM, x, y, (x_peak, 0), (y_peak, 0), *rest)


def padded_ssim_means(*arguments: Any) -> tuple[Tensor, ...]:
    return _padded(*arguments).means()


def padded_ssim_means_keeping(sides: Sequence[int], *arguments: Any) -> Keeping:
    return _padded(*arguments).keeping(sides, 0)


def padded_ssim_means_backward(
    side: int, upstream: Sequence[Tensor | None], *arguments: Any, kept: Tensor | None = None
) -> Tensor:
    return _padded(*arguments).gradient(side, upstream, kept, of_means=True)
