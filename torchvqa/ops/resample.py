"""Changes of resolution on (..., H, W)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.fusion import fusable
from torchvqa.ops.memo import remembered

_TABLE_SIDES = (200, 1 << 15)  # on a CPU, tables beat `F.interpolate` for planes this long


def halve(planes: Tensor) -> Tensor:
    """The mean of each 2×2 block; an odd last row or column is dropped. Faster than `avg_pool2d`."""
    height, width = planes.shape[-2] // 2 * 2, planes.shape[-1] // 2 * 2
    rows = planes[..., 0:height:2, :width] + planes[..., 1:height:2, :width]
    return (rows[..., 0::2] + rows[..., 1::2]) * 0.25


@fusable
def halve_each(planes: list[Tensor]) -> list[Tensor]:
    """`halve` for planes of different sizes."""
    return [halve(plane) for plane in planes]


def resize(planes: Tensor, size: tuple[int, int], mode: str = "bicubic") -> Tensor:
    """Interpolate to `size` = (height, width), antialiased where that shrinks."""
    height, width = planes.shape[-2:]
    if (height, width) == size:
        return planes
    shrinks = size[0] < height or size[1] < width
    if _suits_tables(planes, size):
        flat = planes.reshape(-1, height, width)
        # Columns are turned into rows where the plane is smallest.
        flat = _resize_rows(flat, size[0], mode, shrinks) if size[0] < height else flat
        flat = _resize_rows(flat.transpose(1, 2), size[1], mode, shrinks).transpose(1, 2)
        return _resize_rows(flat, size[0], mode, shrinks).reshape(*planes.shape[:-2], *size)
    resized = F.interpolate(planes.reshape(-1, 1, height, width), size, mode=mode, antialias=shrinks)
    return resized.reshape(*planes.shape[:-2], *size)


def _suits_tables(planes: Tensor, size: tuple[int, int]) -> bool:
    if torch.compiler.is_compiling() or planes.device.type != "cpu" or planes.requires_grad:
        return False
    return (
        planes.dtype == torch.float32 and _TABLE_SIDES[0] <= max(*planes.shape[-2:], *size) <= _TABLE_SIDES[1]
    )


def _resize_rows(planes: Tensor, rows: int, mode: str, antialias: bool) -> Tensor:
    """Each new row is a weighted sum of a few old ones, which is what `embedding_bag` is tuned for."""
    count, height, width = planes.shape
    if height == rows:
        return planes.contiguous()
    index, weights = remembered(_row_table, height, rows, mode, antialias)
    index = (index + height * torch.arange(count, device="cpu").view(-1, 1, 1)).flatten(0, 1)
    table = planes.contiguous().view(-1, width)
    return F.embedding_bag(index, table, mode="sum", per_sample_weights=weights.repeat(count, 1)).view(
        count, rows, width
    )


def _row_table(height: int, rows: int, mode: str, antialias: bool) -> tuple[Tensor, Tensor]:
    """The old rows that `F.interpolate` reads for each new one, and their weights."""
    taps = min(height, 4 * -(-height // rows) + 3)
    centres = (torch.arange(rows, device="cpu") * 2 + 1) * height // (2 * rows)
    index = (centres - taps // 2).clamp(0, height - taps).unsqueeze(1) + torch.arange(taps, device="cpu")
    # Rows `taps` apart never meet in one sum, so one comb for each tap reveals all weights.
    combs = F.one_hot(torch.arange(height, device="cpu") % taps, taps).double().view(1, 1, height, taps)
    response = F.interpolate(combs, (rows, taps), mode=mode, antialias=antialias)[0, 0]
    return index, response.gather(1, index % taps).float()
