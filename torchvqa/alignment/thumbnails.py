"""Frames reduced to a few cells, by which they are matched in time."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.media.pixels import PixelLayout
from torchvqa.ops.colour import MATRICES

Thumbnails = NDArray[np.float32]  # (frames, cells), in codes of eight bits

_GRID, _ROWS_A_CELL = (36, 48), 4
_JOINED = 6


def luma_shares(layout: PixelLayout) -> list[float]:
    """What makes luma in codes of eight bits, of the first planes."""
    unit = (2**layout.bit_depth - 1) / 255 if layout.full_range else 2 ** (layout.bit_depth - 8)
    unit = 1 / 255 if layout.is_float else unit
    red, blue = MATRICES["bt601"]
    return [share / unit for share in ((red, 1 - red - blue, blue) if layout.is_rgb else (1,))]


def thumbnails(planes: list[Tensor], layout: PixelLayout) -> Thumbnails:
    """The mean luma of a grid of cells. On the host it uses NumPy, to run on a decoding thread."""
    count, height, width = planes[0].shape
    rows, columns = min(_GRID[0], height), min(_GRID[1], width)
    tall, wide = height // rows, width // columns
    total: Any = np.float32(0)
    for plane, share in zip(planes, luma_shares(layout), strict=False):
        cells = (plane.numpy() if plane.is_cpu else plane)[:, : rows * tall, : columns * wide]
        lines = cells.reshape(count, rows, tall, -1)[:, :, :: -(-tall // _ROWS_A_CELL)]
        lines = lines.clip(0, 1) if layout.is_float else lines
        total = total + _cell_sums(lines, wide, layout.bit_depth) * (share / (lines.shape[2] * wide))
    return np.asarray(total, np.float32)


def coarser(frames: Thumbnails) -> Thumbnails:
    """With cells so large that compression leaves their contrast."""
    if frames.shape[1] != _GRID[0] * _GRID[1]:
        return frames
    cells = frames.reshape(len(frames), _GRID[0] // _JOINED, _JOINED, -1, _JOINED)
    return cells.mean((2, 4)).reshape(len(frames), -1)


def _cell_sums(lines: Tensor | NDArray[Any], wide: int, bit_depth: int) -> Thumbnails:
    """From (frames, rows of cells, lines, samples). Of a frame on a GPU, only these come to the host."""
    if isinstance(lines, Tensor):
        return lines.unflatten(3, (-1, wide)).sum((2, 4), dtype=torch.float32).flatten(1).cpu().numpy()
    kind = np.float32 if lines.dtype.kind == "f" else np.uint16 if bit_depth < 15 else np.uint32
    sums = lines.sum(2, dtype=kind).astype(np.float32)
    return np.einsum("tcw->tc", sums.reshape(len(lines), -1, wide))
