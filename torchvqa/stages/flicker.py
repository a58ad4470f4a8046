"""How an error changes along the reference's motion."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.pairing import as_clips
from torchvqa.core.tensors import full_precision
from torchvqa.ops.flicker.definition import error_change
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion


class ErrorChange(Stage):
    """w · (e_t − e_{t−1} displaced), signed, (N, T, H, W), with e the luma's error in 8-bit code values.

    w = exp(−(r / tolerance)²), where r is how far the same motion misses the reference itself. So what is
    uncovered, and a cut, drop out. The motion and w carry no gradient. A video's first frame gives zero.

    Args:
        tolerance: in 8-bit code values.
        block_size, search, radius: as in `BlockMotion`.

    >>> frames = torch.rand(1, 1, 1, 16, 16).expand(1, 2, 1, 16, 16)
    >>> ErrorChange()(frames + torch.tensor([0, 2 / 255]).view(1, 2, 1, 1, 1), frames)[0, :, 0, 0].round()
    tensor([0., 2.])
    """

    def __init__(
        self,
        tolerance: float = 12.0,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
    ) -> None:
        super().__init__()
        self.motion = BlockMotion(block_size, search, radius)
        self.tolerance, self.min_size = options.positive("tolerance", tolerance), self.motion.min_size
        self.settings = {"tolerance": self.tolerance} | self.motion.settings

    def forward(self, distorted: Frames | Clip, reference: Frames | Clip) -> Tensor:
        distorted, reference = as_clips(distorted, reference)
        with full_precision(distorted.device):
            (x, x_scale), (y, y_scale) = _luma_samples(distorted), _luma_samples(reference)
            before = (
                distorted.previous_in_pieces("flicker luma", x),
                reference.previous_in_pieces("flicker luma", y),
            )
            lengths = [piece.shape[1] for piece in before[0]]
            vectors = self.motion(reference).split(lengths, 1)
            pieces = zip(x.split(lengths, 1), y.split(lengths, 1), *before, vectors, strict=True)
            settings = x_scale, y_scale, self.motion.block_size, self.tolerance
            calls: list[list[Any]] = [
                [*[frames.flatten(0, 1) for frames in piece], *settings] for piece in pieces
            ]
            changes = [error_change(*arguments) for arguments in calls]
            return (torch.cat(changes) if len(changes) > 1 else changes[0]).unflatten(0, x.shape[:2])


def _luma_samples(clip: Clip) -> tuple[Tensor, Scale]:
    (luma,), scale = clip.samples("luma")
    return luma.squeeze(2), scale
