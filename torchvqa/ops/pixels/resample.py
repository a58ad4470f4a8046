"""Changes of resolution on (..., H, W)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.memo import remembered
from torchvqa.ops.pixels.codes import Scale, scale_codes

_LEAST_TABLE_SIDE = 100  # on a CPU, tables beat `F.interpolate` for planes this long
_MOST_GPU_REDUCTION = 32  # past about 47, the antialiasing weights overflow CUDA's shared memory
_GATHERS = 8  # for one way; each then takes about the input's memory
_MOST_MATRIX_SIDE = 32  # and dense matrices beat tables for results this small


def halve(samples: Tensor, scale: Scale, padded: bool) -> Tensor:
    """The mean of each 2×2 block. An odd side loses its last sample, or if `padded` gets a zero before it."""
    planes, padding = scale_codes(samples, scale), (samples.shape[-1] % 2, 0, samples.shape[-2] % 2, 0)
    planes = F.pad(planes, padding) if padded and any(padding) else planes
    height, width = planes.shape[-2] // 2 * 2, planes.shape[-1] // 2 * 2
    rows = planes[..., 0:height:2, :width] + planes[..., 1:height:2, :width]  # faster than `avg_pool2d`
    return (rows[..., 0::2] + rows[..., 1::2]) * 0.25


def resize(planes: Tensor, size: tuple[int, int], mode: str = "bicubic") -> Tensor:
    """Interpolate to `size` = (height, width), antialiased where that shrinks."""
    height, width = planes.shape[-2:]
    if (height, width) == size:
        return planes
    shrinks = size[0] < height or size[1] < width
    if _is_plain(planes) and max(height, width, *size) >= _LEAST_TABLE_SIDE:
        flat = planes.reshape(-1, height, width)
        if max(size) <= _MOST_MATRIX_SIDE:
            down, across = (
                remembered(_matrix, *sides, mode, shrinks)
                for sides in zip((height, width), size, strict=True)
            )
            return (down @ flat @ across.T).view(*planes.shape[:-2], *size)
        # Columns are turned into rows where the plane is smallest.
        flat = _resize_rows(flat, size[0], mode, shrinks) if size[0] < height else flat
        flat = _resize_rows(flat.transpose(1, 2), size[1], mode, shrinks).transpose(1, 2)
        return _resize_rows(flat, size[0], mode, shrinks).reshape(*planes.shape[:-2], *size)
    is_too_steep = max(height / size[0], width / size[1]) > _MOST_GPU_REDUCTION
    if (is_too_steep and not planes.is_cpu) or needs_ordered_gradient(planes):
        return resize_by_gathering(planes, size, mode)
    resized = F.interpolate(planes.reshape(-1, 1, height, width), size, mode=mode, antialias=shrinks)
    return resized.reshape(*planes.shape[:-2], *size)


def needs_ordered_gradient(planes: Tensor) -> bool:
    """Whether torch would refuse its own resampling's backward, which adds in no fixed order on a GPU."""
    is_tracked = planes.requires_grad and torch.is_grad_enabled()
    return is_tracked and not planes.is_cpu and torch.are_deterministic_algorithms_enabled()


def resize_by_gathering(planes: Tensor, size: tuple[int, int], mode: str) -> Tensor:
    """As `resize`, by any factor and with a deterministic gradient."""
    shrinks = size[0] < planes.shape[-2] or size[1] < planes.shape[-1]
    for side in size:
        if planes.shape[-2] != side:
            index, weights = remembered(
                _device_table, planes.shape[-2], side, mode, shrinks, planes.device, planes.dtype
            )
            groups = zip(index.chunk(_GATHERS, 1), weights.unsqueeze(2).chunk(_GATHERS, 1), strict=True)
            first, *others = [(gather_rows(planes, rows) * weight).sum(-2) for rows, weight in groups]
            planes = sum(others, first)
        planes = planes.mT
    return planes.contiguous()


def gather_rows(planes: Tensor, index: Tensor) -> Tensor:
    """(..., H, W) to (..., rows, taps, W), for an `index` (rows, taps)."""
    return planes.index_select(-2, index.flatten()).unflatten(-2, index.shape)


def mix_rows(planes: Tensor, index: Tensor, weights: Tensor) -> Tensor:
    """New rows of (..., H, W), each a weighted sum of old ones: `index` and `weights` are (rows, taps)."""
    (height, width), planes = planes.shape[-2:], planes.contiguous()
    if not _is_plain(planes):
        terms = zip(index.unbind(1), weights.unsqueeze(2).unbind(1), strict=True)
        first, *others = [planes.index_select(-2, rows) * weight for rows, weight in terms]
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
    eager_cpu = not torch.compiler.is_compiling() and values.device.type == "cpu"
    return eager_cpu and values.dtype == torch.float32 and not values.requires_grad


def _resize_rows(planes: Tensor, rows: int, mode: str, antialias: bool) -> Tensor:
    if planes.shape[1] == rows:
        return planes.contiguous()
    return mix_rows(planes, *remembered(_row_table, planes.shape[1], rows, mode, antialias))


def _row_table(
    height: int, rows: int, mode: str, antialias: bool, dtype: torch.dtype = torch.float32
) -> tuple[Tensor, Tensor]:
    """The old rows that `F.interpolate` reads for each new one, and their weights."""
    taps = min(height, 4 * -(-height // rows) + 3)
    centres = (torch.arange(rows, device="cpu") * 2 + 1) * height // (2 * rows)
    index = (centres - taps // 2).clamp(0, height - taps).unsqueeze(1) + torch.arange(taps, device="cpu")
    # Rows `taps` apart never meet in one sum, so one comb for each tap reveals all weights.
    combs = F.one_hot(torch.arange(height, device="cpu") % taps, taps).double().view(1, 1, height, taps)
    response = F.interpolate(combs, (rows, taps), mode=mode, antialias=antialias)[0, 0]
    return index, response.gather(1, index % taps).to(dtype)


def _device_table(
    height: int, rows: int, mode: str, antialias: bool, device: torch.device, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    index, weights = _row_table(height, rows, mode, antialias, dtype)
    return index.to(device), weights.to(device)


def _matrix(height: int, rows: int, mode: str, antialias: bool) -> Tensor:
    index, weights = _row_table(height, rows, mode, antialias)
    return weights.new_zeros(rows, height).scatter_(1, index, weights)
