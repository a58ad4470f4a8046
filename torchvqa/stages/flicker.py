"""How an error changes along the reference's motion."""

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.pairing import as_clips
from torchvqa.core.tensors import full_precision
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion, compensate

CODES = 255  # errors are in 8-bit code values, whatever the depth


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
            vectors = self.motion(reference)
            change = self._change(distorted, "error", distorted.luma - reference.luma, vectors)
            return change * reference.shared(self.key, lambda: self._weights(reference, vectors))

    def _weights(self, reference: Clip, vectors: Tensor) -> Tensor:
        missed = self._change(reference, "luma", reference.luma.detach(), vectors)
        return CODES * torch.exp(-((CODES / self.tolerance) ** 2) * missed.square())

    def _change(self, clip: Clip, key: str, planes: Tensor, vectors: Tensor) -> Tensor:
        return planes - compensate(clip.previous(key, planes), vectors, self.motion.block_size)
