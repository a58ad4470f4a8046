"""Changes of resolution on (..., H, W)."""

from collections.abc import Callable, Hashable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends import choice
from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.gradients import under_torch_func
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import UNSCALED, Scale, scale_codes
from torchvqa.ops.resampling.tables import Arrays, adjoint, interpolation, table

_LEAST_TABLE_SIDE = 100  # on a CPU, tables beat `F.interpolate` for planes this long
_MOST_GPU_REDUCTION = 32  # past about 47, the antialiasing weights overflow CUDA's shared memory
_MOST_GATHERS = 8  # for one way; each takes no more than the input's memory


def sum_of_levels(levels: list[Tensor]) -> Tensor:
    """On the first one's grid, of planes (B, h, w) that each have half the size of the one before."""
    total = levels[-1]
    for finer in levels[-2::-1]:
        doubled = F.interpolate(total.unsqueeze(1), scale_factor=2.0).squeeze(1)
        total = finer + doubled.narrow(1, 0, finer.shape[1]).narrow(2, 0, finer.shape[2])
    return total


def _example(draw: Draw, across: bool = False) -> tuple[Any, ...]:
    side = draw.shape[2 if across else 1]
    return draw.pair()[0], draw.integers(0, side, side // 2, 5), draw.shares(side // 2, 5), TO_UNIT, across


@with_kernels(_example, samples=1)
def mix(samples: Tensor, index: Tensor, weights: Tensor, scale: Scale, across: bool) -> Tensor:
    """New rows, or if `across` new columns, each a weighted sum of old ones. See `tables`."""
    return _mix(samples, index, weights, scale, across)


def _mix(samples: Tensor, index: Tensor, weights: Tensor, scale: Scale, across: bool) -> Tensor:
    planes = scale_codes(samples, scale)
    return _mix_rows(planes.mT, index, weights).mT if across else _mix_rows(planes, index, weights)


def resize(planes: Tensor, size: tuple[int, int], mode: str = "bicubic") -> Tensor:
    """Interpolate to `size` = (height, width), antialiased where that shrinks."""
    height, width = planes.shape[-2:]
    if (height, width) == size:
        return planes
    is_too_steep = max(height / size[0], width / size[1]) > _MOST_GPU_REDUCTION and not planes.is_cpu
    is_quicker = _is_plain(planes) and max(height, width, *size) >= _LEAST_TABLE_SIDE
    if is_too_steep or is_quicker or needs_ordered_gradient(planes):
        return resize_by_mixing(planes, UNSCALED, size, mode, _mix).contiguous()
    shrinks = size[0] < height or size[1] < width
    resized = F.interpolate(planes.reshape(-1, 1, height, width), size, mode=mode, antialias=shrinks)
    return resized.reshape(*planes.shape[:-2], *size)


def resize_by_mixing(
    samples: Tensor, scale: Scale, size: tuple[int, int], mode: str, mixer: Callable[..., Tensor]
) -> Tensor:
    """As `resize`, by any factor and with a deterministic gradient. The size must change."""
    old = samples.shape[-2:]
    shrinks = size[0] < old[0] or size[1] < old[1]
    for way in (0, 1) if size[0] < old[0] else (1, 0):  # columns cost more, so mix them on the fewer rows
        if old[way] != size[way]:
            weights = table(samples, interpolation, old[way], size[way], mode, shrinks)
            samples, scale = mixer(samples, *weights, scale, way == 1), UNSCALED
    return samples


def needs_ordered_gradient(planes: Tensor) -> bool:
    """Whether torch would refuse its own resampling's backward, which adds in no fixed order on a GPU."""
    is_tracked = planes.requires_grad and torch.is_grad_enabled()
    return is_tracked and not planes.is_cpu and torch.are_deterministic_algorithms_enabled()


def gather_rows(planes: Tensor, index: Tensor) -> Tensor:
    """(..., H, W) to (..., rows, taps, W), for an `index` (rows, taps)."""
    return planes.index_select(-2, index.flatten()).unflatten(-2, index.shape)


def _mix_rows(planes: Tensor, index: Tensor, weights: Tensor) -> Tensor:
    (height, width), planes = planes.shape[-2:], planes.contiguous()
    if not _is_plain(planes):
        parts = min(-(-index.numel() // height), index.shape[1], _MOST_GATHERS)
        groups = zip(index.tensor_split(parts, 1), weights.unsqueeze(2).tensor_split(parts, 1), strict=True)
        first, *others = [(gather_rows(planes, rows) * weight).sum(-2) for rows, weight in groups]
        return sum(others, first)
    count = planes.numel() // (height * width)
    bags = (index + height * torch.arange(count, device="cpu").view(-1, 1, 1)).flatten(0, 1)
    # This is what `embedding_bag` is tuned for.
    rows = F.embedding_bag(
        bags, planes.view(-1, width), mode="sum", per_sample_weights=weights.repeat(count, 1)
    )
    return rows.view(*planes.shape[:-2], -1, width)


def _is_plain(values: Tensor) -> bool:
    """Whether these are float32 on a CPU, and are neither traced nor followed by a gradient."""
    eager_cpu = not (torch.compiler.is_compiling() or under_torch_func()) and values.device.type == "cpu"
    return eager_cpu and values.dtype == torch.float32 and not values.requires_grad


def resized(samples: Tensor, size: tuple[int, int], mode: str = "bicubic", scale: Scale = UNSCALED) -> Tensor:
    """`resize` of the scaled samples."""
    if samples.shape[-2:] == size or not choice.runs_kernel([samples], 1):
        return resize(scale_codes(samples, scale), size, mode)
    if samples.stride(-1) > samples.stride(-2) == 1:  # it lies on its side
        return resize_by_mixing(samples.mT, scale, (size[1], size[0]), mode, mix).mT
    return resize_by_mixing(samples, scale, size, mode, mix)


def mapped(planes: Tensor, across: bool, make: Callable[..., Arrays], *arguments: Hashable) -> Tensor:
    """`mix` by the table `make(side, *arguments)`, with a gradient that runs on its kernels too."""
    side = planes.shape[-1 if across else -2]
    forth = table(planes, make, side, *arguments)
    if not (planes.requires_grad and torch.is_grad_enabled()) or under_torch_func():
        return mix(planes, *forth, UNSCALED, across)
    return _Mapped.apply(
        planes, across, *forth, *table(planes, adjoint, len(forth[0]), side, make, *arguments)
    )


class _Mapped(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, planes: Tensor, across: bool, *tables: Tensor) -> Tensor:
        ctx.across, ctx.tables = across, tables
        return mix(planes.detach(), tables[0], tables[1], UNSCALED, across).contiguous()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return mix(gradient, ctx.tables[2], ctx.tables[3], UNSCALED, ctx.across), *[None] * 5


def mix_planes(
    samples: Tensor,
    make: Callable[..., Arrays],
    down: tuple[Hashable, ...],
    across: tuple[Hashable, ...],
    scale: Scale = UNSCALED,
) -> Tensor:
    """Through the tables `make(height, *down)` and `make(width, *across)`."""
    rows = mix(samples, *table(samples, make, samples.shape[-2], *down), scale, False)
    return mix(rows, *table(rows, make, rows.shape[-1], *across), UNSCALED, True)
