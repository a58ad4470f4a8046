"""Filters that read past a plane's edge in its mirror image, along dimension −2 or −1."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale, Taps, scale_codes
from torchvqa.ops.maths import weighted_sum

# Taps, and the offset of the first of them from the output's place.
Filter = tuple[Taps, int]


def mirrored(
    planes: Tensor, dim: int, start: int, count: int, step: int = 1, repeat_end: bool = False
) -> Tensor:
    """`count` samples from `start` on. Sample −i is sample i; `repeat_end` doubles the last sample."""
    size = planes.shape[dim]
    period = max(2 * size - (1 if repeat_end else 2), 1)

    def take(first: int, last: int) -> Tensor:
        index = (torch.arange(first, last, device=planes.device) * step + start).abs() % period
        return planes.index_select(dim, torch.minimum(index, period - index))

    if dim == -2:
        return take(0, count)
    # Along a row, a slice is far faster than an index.
    before, inside = (min(count, max(0, -((start - edge) // step))) for edge in (0, size))
    first = start + before * step
    middle = planes[..., first : first + (inside - before) * step : step]
    return torch.cat([take(0, before), middle, take(inside, count)], dim)


def mirror_pad(planes: Tensor, reach: int, repeat_end: bool = False) -> Tensor:
    """`reach` more samples on all four sides."""
    for dim in (-2, -1):
        planes = mirrored(planes, dim, -reach, planes.shape[dim] + 2 * reach, 1, repeat_end)
    return planes


def decimate(
    samples: Tensor,
    filters: Sequence[Filter],
    size: tuple[int, int],
    repeat_end: bool = False,
    scale: Scale = UNSCALED,
) -> list[Tensor]:
    """Planes of `size`, for each filter across and, within that, each filter down.

    Along each way, output i is Σ taps[k] · input[2i + offset + k].
    """
    lowest = min(offset for _, offset in filters)
    spare = (max(offset + len(taps) for taps, offset in filters) - lowest - 1) // 2

    def filtered(phases: Sequence[Tensor], dim: int) -> list[Tensor]:
        outputs = []
        for taps, offset in filters:
            places = range(offset - lowest, offset - lowest + len(taps))
            outputs.append(
                weighted_sum([phases[at % 2].narrow(dim, at // 2, size[dim]) for at in places], taps)
            )
        return outputs

    def apart(planes: Tensor, dim: int) -> list[Tensor]:
        """With even and odd samples apart, every tap reads a dense slice."""
        return [mirrored(planes, dim, lowest + phase, size[dim] + spare, 2, repeat_end) for phase in (0, 1)]

    halves = filtered(apart(scale_codes(samples, scale), -1), -1)
    return [plane for half in halves for plane in filtered(apart(half, -2), -2)]
