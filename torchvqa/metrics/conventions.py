"""What papers do to frames before PSNR or SSIM: studio range, a shaved border, MATLAB's downsampling."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import CHANNELS, Clip, Frames
from torchvqa.core.errors import InputError
from torchvqa.core.video import Video, code_planes
from torchvqa.ops.weighting.definition import fit_mask

_STUDIO_LUMA = "studio-luma"
_VIEWED_SIDE = 256  # Wang's ssim.m downsamples to about this


@dataclass(frozen=True)
class Convention:
    """No module, so that a metric from an earlier release has the default without being asked."""

    studio_luma: bool = False
    shave: int = 0
    downsample: bool = False

    def __call__(self, clip: Clip, channels: str) -> Clip:
        """The clip that a metric on those `channels` is to see."""
        if not (self.studio_luma or self.shave or self.downsample):
            return clip
        twin = clip.derived(
            (self.studio_luma, self.shave, self.downsample, channels), lambda: self._frames(clip, channels)
        )
        if clip.mask is not None and self.shave:
            like = clip.mask.new_empty(0, clip.height - 2 * self.shave, clip.width - 2 * self.shave)
            twin.given = clip.given | {"mask": fit_mask(clip.mask, like, 2 * self.shave)}
        return twin

    def _frames(self, clip: Clip, channels: str) -> Frames:
        if self.studio_luma:
            depth = clip.source.bit_depth if isinstance(clip.source, Video) else 8
            (luma,) = code_planes([clip.signal(clip.luma, chroma=False)], depth, full_range=False)
            return self._plane(luma, clip).unsqueeze(2)
        if clip.resolve(channels) != "ycbcr":
            return self._plane(clip.planes(channels)[0], clip)
        if any(self.shave % step for step in clip.chroma_step):
            raise InputError(f"shave={self.shave} would cut subsampled chroma in two; make it even")
        luma, *chroma = clip.ycbcr
        return Video(
            self._plane(luma, clip), *[self._plane(plane, clip, clip.chroma_step) for plane in chroma]
        )

    def _plane(self, plane: Tensor, clip: Clip, step: tuple[int, int] = (1, 1)) -> Tensor:
        top, left = self.shave // step[0], self.shave // step[1]
        plane = plane[..., top : plane.shape[-2] - top, left : plane.shape[-1] - left]
        factor = int((min(clip.height, clip.width) - 2 * self.shave) / _VIEWED_SIDE + 0.5)
        return _averaged(plane, factor) if self.downsample and factor > 1 else plane


def convention_of(channels: str, shave: int, downsample: bool = False) -> tuple[str, Convention]:
    """The channels to score, and what comes first."""
    is_studio = options.one_of("channels", channels, (*CHANNELS, _STUDIO_LUMA)) == _STUDIO_LUMA
    steps = Convention(is_studio, options.integer("shave", shave, 0), options.flag("downsample", downsample))
    return "luma" if is_studio else channels, steps


def _averaged(planes: Tensor, factor: int) -> Tensor:
    """MATLAB's `imfilter` with a box of that side and mirrored edges, at every `factor`-th sample."""
    before = (factor - 1) // 2
    for dim in (-2, -1):
        side = planes.shape[dim]
        first, last = (
            planes.narrow(dim, start, count).flip(dim)
            for start, count in ((0, before), (side - factor, factor))
        )
        planes = torch.cat([first, planes, last], dim).narrow(dim, 0, -(-side // factor) * factor)
    return F.avg_pool2d(planes.flatten(0, -3), factor).unflatten(0, planes.shape[:-2])
