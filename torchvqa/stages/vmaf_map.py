"""Where a frame loses VMAF: the score of each part of it, taken as a picture of its own."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.video import Video
from torchvqa.stages.vmaf import luma_codes

Values = dict[str, Tensor]
CELL, TILE = 32, 48  # a tile reaches beyond its cell, since ADM leaves out a picture's border


def tiles_of(clip: Clip) -> tuple[Clip, tuple[int, int]]:
    """The luma around each cell, as a batch of stills; and the number of cells down and across."""
    luma, (divisor, offset), bits = luma_codes(clip)
    rows, columns = (_tile_places(side, luma.device) for side in (clip.height, clip.width))
    tiles = luma.detach()[..., rows[:, None, :, None], columns[None, :, None, :]].flatten(0, 3).unsqueeze(1)
    if tiles.is_floating_point():
        tiles = (tiles / divisor + offset) / (2**bits - 1)
    return Clip(Video(tiles, bit_depth=bits)), (len(rows), len(columns))


def _tile_places(side: int, device: torch.device) -> Tensor:
    cells, length = max(round(side / CELL), 1), min(TILE, side)
    starts = (torch.arange(1, 2 * cells, 2, device=device) * side // cells - length) // 2
    return starts.clamp(0, side - length)[:, None] + torch.arange(length, device=device)


def points_lost(distorted: Clip, reference: Clip, shortfall: Callable[[Clip, Clip], Tensor]) -> Tensor:
    """(N, T, h, w), from what gives each still's `shortfall` from a perfect copy's score."""
    with torch.no_grad():
        (ours, cells), (theirs, _) = tiles_of(distorted), tiles_of(reference)
        return shortfall(ours, theirs).view(distorted.batch, distorted.frames, *cells)
