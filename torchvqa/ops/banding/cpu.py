"""CAMBI: its flat samples, and its counts of codes in a window."""

import torch
from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Scratch, floats, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import in_vectors, line_for, tiling
from torchvqa.backends.samples import UNSCALED, Scale, Taps
from torchvqa.ops.banding.definition import FLAT_WINDOW, LARGEST_CODE

_loops = Loops(__package__)
_FLAT_TILE, _COUNT_TILE, _MODE_ROWS = (136, 640), (270, 192), 68


def marked_codes(samples: Tensor, scale: Scale, to_ten_bits: float, undithers: bool, bound: int) -> Tensor:
    if samples.dtype == torch.uint8 and tuple(scale) == UNSCALED and to_ten_bits == 4:
        scale, to_ten_bits = (1 / 4, 0), 0
    tiles, out = tiling(samples.shape[1:], *_FLAT_TILE), new_floats(*samples.shape)
    line, tasks = line_for(tiles.columns + FLAT_WINDOW + 1), len(out) * tiles.down * tiles.across
    settings = float(to_ten_bits), undithers, bound
    spare = [Scratch(count * line) for count in (2, 8, 8, 2)]
    _loops.marked_codes(tasks, planes_of(samples, scale, REPEAT), tiles, *settings, out, line, *spare)
    return out


def modes(marked: Tensor, halves: bool) -> Tensor:
    size = [-(-side // (1 + halves)) for side in marked.shape[1:]]
    out, line = new_floats(len(marked), *size), line_for(size[1] + 2)
    tiles = tiling(size, _MODE_ROWS, size[1])
    spare = Scratch(2 * line), Scratch(4 * line), Scratch(4 * line)
    _loops.modes(len(out) * tiles.down, planes_of(marked), tiles, halves, out, line, *spare)
    return out


def banding_map(marked: Tensor, window: int, steps: Taps) -> Tensor:
    tiles, out = tiling(marked.shape[1:], *_COUNT_TILE), new_floats(*marked.shape)
    line, margin = line_for(tiles.columns + window), in_vectors(len(steps) // 3 + 1)
    settings, tall = (window, floats(steps), float(max(steps[2::3])), margin), tiles.rows + window
    sizes = tall * line, 2 * tall, line * (LARGEST_CODE + 2 * margin + LANES), LANES * LANES, 2 * line
    tasks = len(out) * tiles.down * tiles.across
    _loops.banding_map(tasks, planes_of(marked, (1, 1)), tiles, *settings, out, line, *map(Scratch, sizes))
    return out
