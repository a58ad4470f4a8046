"""How an error changes along the reference's motion."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.pairing import as_clips
from torchvqa.core.tensors import full_precision
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.flicker.definition import along_motion, error_change
from torchvqa.ops.resampling.definition import mapped
from torchvqa.ops.resampling.tables import filtering
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion

# Chosen on Robson's (1966) thresholds for flickering gratings.
ADAPTATION, PERSISTENCE = 0.2, 0.03  # time constants, in seconds
_CENTRE, _SURROUND = 0.02, 0.06  # deviations of Gaussians, in degrees
PIXELS_PER_DEGREE = 60.0  # 1080 rows from about three heights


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


class SeenChange(ErrorChange):
    """`ErrorChange` as the eye passes it: a centre, less a surround that is wider and comes later.

    Along the motion, the changes add up to the error again, less what has been there for `ADAPTATION`. Two
    low-passes of `PERSISTENCE` give the centre's input, and a third the surround's. From 50 pixels a degree
    on, the map is smaller than the frames.
    """

    def __init__(self, fps: float | None, pixels_per_degree: float | None, **of_change: Any) -> None:
        super().__init__(**of_change)
        self.fps = None if fps is None else options.number("fps", fps, 0.01, 1e4)
        given = (
            None
            if pixels_per_degree is None
            else options.number("pixels_per_degree", pixels_per_degree, 1, 1000)
        )
        self.settings |= {"weighting": "eye", "fps": self.fps, "pixels_per_degree": given}
        density = given or PIXELS_PER_DEGREE
        self.step = int(_CENTRE * density) + 1
        self.taps = [
            gaussian_taps(2 * math.ceil(3 * sigma) + 1, sigma)
            for sigma in (_CENTRE * density, _SURROUND * density)
        ]

    def seen(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Tensor:
        """Signed, (N, T, h, w). `state` carries the filters."""
        changes, (y, scale) = self(distorted, reference), _luma_samples(reference)
        rate, motion = reference.frame_rate(self.fps), self.motion(reference)
        changes = changes * _was_in_view(motion, self.motion.block_size, changes.shape[-2:])
        keeps = tuple(math.exp(-1 / (rate * seconds)) for seconds in (ADAPTATION, *[PERSISTENCE] * 3))
        if "filters" not in state:
            state["filters"] = changes.new_zeros(len(keeps), *changes[:, 0].shape)
        frames = y, reference.previous("seen luma", y), changes, motion
        layers = []
        for now, before, change, vectors in zip(*[each.unbind(1) for each in frames], strict=True):
            settings = scale, self.motion.block_size, self.tolerance, keeps
            state["filters"] = along_motion(now, before, change, state["filters"], vectors, *settings)
            layers.append(state["filters"][-2:].unbind())
        centre, surround = (
            self._blurred(torch.stack(planes, 1), taps)
            for planes, taps in zip(zip(*layers, strict=True), self.taps, strict=True)
        )
        return centre - surround

    def _blurred(self, planes: Tensor, taps: tuple[float, ...]) -> Tensor:
        return mapped(mapped(planes, False, filtering, taps, self.step), True, filtering, taps, self.step)


def _was_in_view(vectors: Tensor, size: int, shape: Sequence[int]) -> Tensor:
    """False for the blocks that a pan brings in, whose matches are chance. The filters would hold those."""
    listed = vectors.flatten(2, 3)
    pan = listed.sort(2).values.narrow(2, listed.shape[2] // 2, 1)
    inside = []
    for side, shift in zip(shape, reversed(pan.unbind(-1)), strict=True):
        start = (torch.arange(side, device=vectors.device) // size).clamp(max=side // size - 1) * size + shift
        inside.append((start >= 0) & (start + size <= side))
    return inside[0].unsqueeze(-1) & inside[1].unsqueeze(-2)


def _luma_samples(clip: Clip) -> tuple[Tensor, Scale]:
    (luma,), scale = clip.samples("luma")
    return luma.squeeze(2), scale
