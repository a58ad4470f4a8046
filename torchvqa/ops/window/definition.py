"""A formula under a sliding window, as SSIM is. This folder's kernels run any such formula."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.formulas import Several
from torchvqa.backends.gradients import under_torch_func
from torchvqa.ops.maths import is_traced


class WindowFormula(NamedTuple):
    """Its parts are formulas of the distorted x, the reference y, and two constants p and q.

    Attributes:
        is_mirrored: windows read past the edge, in its mirror image; otherwise only those that fit count.
        signals: one or two, a and b, that are linear in x and y.
        moments: the `moment_count` values that the window averages, of the signals.
        terms: the two results, of the averages, p and q.
        slopes: for a gradient: that by the averages of a, b, a², ab and b², given that by the terms.
        ratios: r, s and t, where the terms are log₂ r + t and log₂ s. Many windows then share a logarithm.
        terms_of_x: how many of the terms, from the first, depend on x.
        is_padded: each pixel has a window, of an odd size, which reads zeros past the edge.
    """

    name: str
    is_mirrored: bool
    signals: Callable[..., Several]
    moments: Callable[..., Several]
    moment_count: int
    terms: Callable[..., Several]
    slopes: Callable[..., Several] | None = None
    ratios: Callable[..., Several] | None = None
    reads_both: bool = True
    terms_of_x: int = 2
    is_padded: bool = False

    def __repr__(self) -> str:
        return self.name  # it names a build in the cache

    @property
    def is_centred(self) -> bool:
        """Whether a map has the size of the planes."""
        return self.is_mirrored or self.is_padded

    def rates(self, side: int, divisor: float) -> list[float]:
        """How the signals change with x (side 0) or y, whose samples are divided by `divisor`."""
        moved, still = self.signals(1 - side, side), self.signals(0, 0)
        return [(after - before) / divisor for after, before in zip(moved, still, strict=True)]


_VECTOR_LANES = 8


def windowed(
    formula: Callable[..., tuple[Tensor, ...]], planes: Sequence[Tensor], window: int
) -> tuple[Tensor, ...]:
    """`formula(*planes)`, for a formula whose outputs at a pixel depend on one square window.

    `planes` share a shape (..., H, W); each output is (..., H − window + 1, W − window + 1).
    They are cut into strips and interleaved, since the CPU's convolution vectorises over channels alone.
    """
    if is_traced(planes[0]) or under_torch_func() or planes[0].device.type != "cpu":
        return formula(*planes)
    *batch, height, width = planes[0].shape
    rows = height - window + 1
    strips = max(1, min(_VECTOR_LANES // math.gcd(math.prod(batch), _VECTOR_LANES), rows // (2 * window - 1)))
    step = math.ceil(rows / strips)

    def interleave(plane: Tensor) -> Tensor:
        padded = F.pad(plane, (0, 0, 0, step * strips - rows)) if step * strips > rows else plane
        cut = padded.unfold(-2, step + window - 1, step).transpose(-2, -1)
        return cut.reshape(1, -1, step + window - 1, width).contiguous(memory_format=torch.channels_last)

    outputs = formula(*(interleave(plane) for plane in planes))
    return tuple(output.contiguous().view(*batch, step * strips, -1)[..., :rows, :] for output in outputs)
