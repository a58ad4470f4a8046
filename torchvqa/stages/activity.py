"""XPSNR's weight for each block: 1 over the reference's activity in space and time."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.formulas import Several
from torchvqa.core.clip import Clip
from torchvqa.ops.maths import constant
from torchvqa.ops.stencil.definition import declared, sums_across, total
from torchvqa.stages.history import after_zeros

_UHD, _LARGEST_FINE, _LARGEST_SMOOTHED = 3840 * 2160, 2048 * 1152, 640 * 480  # areas
_LEAST_FAST_RATE = 32  # from here on, activity in time is a second difference
_WIDEST_IGNORED = 12  # in large frames, FFmpeg gives a last column of blocks this narrow no activity in space
# The top left quarter of each high-pass, which is symmetric. The second is for every second sample.
_FINE, _COARSE = ((-1, -2), (-2, 12)), ((0, -1, -1), (-1, -2, -3), (-1, -3, 12))


def _activities(p: Several, k: Several) -> Several:
    """p is three frames, and whether a row counts in space. k weighs the two earlier frames."""
    side, (now, before, earlier, is_inner) = len(p[0]), p
    quarter, middle = (_FINE, [1]) if side == 3 else (_COARSE, [2, 3])
    by_tap: dict[int, list[Tensor]] = {}
    for y, row in enumerate(now):
        for x, sample in enumerate(row):
            by_tap.setdefault(quarter[min(y, side - 1 - y)][min(x, side - 1 - x)], []).append(sample)
    high_pass = total([total(samples) * tap for tap, samples in by_tap.items() if tap])
    sums = [total([frame[y][x] for y in middle for x in middle]) for frame in (now, before, earlier)]
    return abs(high_pass) * is_inner[middle[0]][middle[0]], abs(sums[0] + sums[1] * k[0] + sums[2] * k[1])


_ACTIVITIES = {
    step: declared(
        f"activity {step}", (1,) * 4, _activities, (-2.0, 1.0), (3 * step,) * 2, (step, step), "repeat"
    )
    for step in (1, 2)
}


def block_side(clip: Clip) -> int:
    """0 for frames that are too small to be weighted."""
    return 4 * int(32 * math.sqrt(clip.height * clip.width / _UHD) + 0.5)


def block_weights(clip: Clip, fps: float, peak: int) -> Tensor:
    """(N · T, 1, h, w), for samples that run up to `peak`."""
    ((luma,), (divisor, _)), side, area = clip.samples("luma"), block_side(clip), clip.height * clip.width
    step, joined = 1 + (area > _LARGEST_FINE), after_zeros(clip, "activity", luma, 2)
    frames = [joined.narrow(1, start, clip.frames).flatten(0, 1) for start in (2, 1, 0)]
    like = torch.empty(0, dtype=luma.dtype if luma.is_floating_point() else torch.float32, device=clip.device)
    rows, columns = (F.pad(like.new_ones(max(size - 2 * step, 0)), (step, step)) for size in luma.shape[3:])
    k = (-2.0, 1.0) if fps >= _LEAST_FAST_RATE else (-1.0, 0.0)
    in_space, in_time = _ACTIVITIES[step](*frames, rows.view(1, 1, -1, 1), k=k, rows=side // step).split(1, 1)
    counted = columns[::step]
    if step > 1 and (rest := (clip.width - 1) % side + 1) - step <= _WIDEST_IGNORED:
        counted = F.pad(counted[: (clip.width - rest) // step], (0, -(-rest // step)))
    inner = sums_across(rows, side).unsqueeze(1) * sums_across(columns, side)
    heights, widths = (
        constant([min(side, size - start) for start in range(0, size, side)], like) for size in luma.shape[3:]
    )
    activity = sums_across(in_space * counted, side // step) / inner.clamp(min=1)
    activity = activity + 2 * sums_across(in_time, side // step) / (heights.unsqueeze(1) * widths)
    weights = torch.where(inner > 0, 1 / (activity * (peak / divisor)).clamp(min=(peak + 1) / 64), 1.0)
    gain = (peak + 1) / math.sqrt(32 * math.sqrt(area / _UHD))
    return (_smoothed(weights) if area <= _LARGEST_SMOOTHED else weights) * gain


def _smoothed(weights: Tensor) -> Tensor:
    """No block weighs more than the heaviest of those beside it and the smoothed one above."""
    padded = F.pad(weights, (1, 1))
    beside = torch.maximum(padded[..., :-2], padded[..., 2:]).unbind(2)
    rows: list[Tensor] = []
    for row, bound in zip(weights.unbind(2), beside, strict=True):
        rows.append(torch.minimum(row, torch.maximum(bound, rows[-1]) if rows else bound))
    if len(rows) == 1:  # FFmpeg leaves the last block of a single row
        rows = [torch.cat([rows[0][..., :-1], weights[..., 0, -1:]], -1)]
    return torch.stack(rows, 2)
