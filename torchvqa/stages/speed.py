"""VMAF v1's chroma feature."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.backends.samples import Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import InputError
from torchvqa.core.notes import remark
from torchvqa.core.video import Video
from torchvqa.ops import speed
from torchvqa.ops.resampling.definition import mix_planes
from torchvqa.stages.base import Stage

_LEAST_SIDE = speed.STEP * speed.BLOCK


class ChromaScores(NamedTuple):
    """Of U and V, (N, T, 2); of both, (N, T); and 1 for a frame in which neither could be measured."""

    planes: Tensor
    both: Tensor
    unmeasured: Tensor


class ChromaSpEED(Stage):
    """How far the local entropy of the chroma is from the reference's. The options are libvmaf's."""

    def __init__(self, *, prescale: float = 1.0, sigma_nn: float = 0.29, nn_floor: float = 0.0) -> None:
        super().__init__()
        self.settings = {
            "prescale": options.number("prescale", prescale, 0.1, 4),
            "sigma_nn": options.positive("sigma_nn", sigma_nn),
            "nn_floor": options.number("nn_floor", nn_floor, 0),
        }

    def forward(self, distorted: Clip, reference: Clip) -> ChromaScores:
        return distorted.shared((self.key, "scores"), lambda: self._compare(distorted, reference))

    def _compare(self, distorted: Clip, reference: Clip) -> ChromaScores:
        of_distorted = self._blocks(distorted)
        theirs = reference.shared(self.key, lambda: self._blocks(reference))
        scores, is_quiet = speed.entropy_difference(
            of_distorted, theirs, self.settings["sigma_nn"], self.settings["nn_floor"]
        )
        # An optimiser could be rid of this feature by making its chroma flat.
        failed = theirs.is_singular if distorted.for_loss else of_distorted.is_singular | theirs.is_singular
        dtype = torch.float64 if _chroma(distorted)[0][0].dtype == torch.float64 else torch.float32
        scores, failed, is_quiet = (
            values.view(distorted.batch, distorted.frames, 2)
            for values in (torch.where(failed, 0.0, scores).to(dtype), failed, is_quiet)
        )
        both = scores.sum(2) / (~failed).sum(2).clamp(min=1)
        return ChromaScores(scores, both, (failed | is_quiet).all(2).to(dtype))

    def _blocks(self, clip: Clip) -> speed.Blocks:
        (planes, scale), factor = _chroma(clip), (self.settings["prescale"],)
        small = [mix_planes(plane.flatten(0, 1), speed.shrinking, factor, factor, scale) for plane in planes]
        if (
            math.prod([side // speed.BLOCK * speed.BLOCK - speed.BLOCK + 1 for side in small[0].shape[1:]])
            <= speed.BLOCK**2
        ):
            said = "the frames are too small for VMAF v1 to measure chroma; it is guessed, as in libvmaf"
            clip.note(remark("chroma-guessed", said))
        return speed.blocks_of(torch.stack(small, 1).flatten(0, 1), self.settings["sigma_nn"])


def least_luma_side(prescale: float, chroma_step: int = 2) -> int:
    """The luma's side at which SpEED has one block."""
    return chroma_step * math.ceil((_LEAST_SIDE - 0.5) / prescale)


def _chroma(clip: Clip) -> tuple[list[Tensor], Scale]:
    """Cb and Cr (N, T, h, w), and what makes 8-bit codes less 128 of them. RGB becomes BT.709 4:2:0."""
    if (clip.source.cb is None) if isinstance(clip.source, Video) else clip.source.shape[2] == 1:
        raise InputError("VMAF v1 measures chroma, and these frames are grey; use the model v0.6.1")
    if isinstance(clip.source, Video):
        depth, (planes, (divisor, _)) = clip.source.bit_depth, clip.samples("ycbcr")
        return [plane.squeeze(2) for plane in planes[1:]], (2 ** (depth - 8) * divisor / (2**depth - 1), -128)
    video = clip.shared(
        "bt709 420", lambda: Video.from_rgb(clip.rgb, subsampling="420", full_range=False, matrix="bt709")
    )
    return video.planes[1:], (1 / 255, -128)
