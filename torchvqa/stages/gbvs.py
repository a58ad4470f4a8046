"""Graph-based visual saliency, of stills and of video."""

import math

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError
from torchvqa.core.tally import full_precision
from torchvqa.ops import colour, gbvs
from torchvqa.ops.filters import filter_along, gaussian_taps
from torchvqa.ops.maths import unit_range
from torchvqa.ops.memo import remembered
from torchvqa.ops.resample import resize
from torchvqa.stages.base import Stage

_LEVELS, _FINAL_FADE = 3, 4


class GBVS(Stage):
    """Saliency in 0–1, (N, T, H, W), from intensity, colour and orientation at 1/4, 1/8 and 1/16 size.

    Args:
        video: add flicker and motion. They are uniform on the first frame.
        map_size: the longer side of the graphs.
        spread: σ of a graph's edges, as a share of its mean side.
        exponent: sharpens each activation map before they are summed.
        blur: σ of the final blur, as a share of `map_size`.

    >>> display = torch.zeros(1, 3, 64, 64)
    >>> display[:, 0, 16:24, 40:48] = 1
    >>> saliency = GBVS()(display)[0, 0]
    >>> bool(saliency[20, 44] > 0.8 > 0.2 > saliency[44, 20])
    True
    """

    min_size = 8

    def __init__(
        self,
        video: bool = False,
        *,
        map_size: int = 32,
        spread: float = 0.15,
        exponent: float = 1.5,
        blur: float = 0.02,
    ) -> None:
        super().__init__()
        self.video = options.flag("video", video)
        self.settings = {
            "video": video,
            "map_size": options.integer("map_size", map_size, 4, 64),
            "spread": options.positive("spread", spread),
            "exponent": options.number("exponent", exponent, 1),
            "blur": options.positive("blur", blur, most=1),
        }

    def forward(self, frames: Frames | Clip, size: tuple[int, int] | None = None) -> Tensor:
        """`size` is the (height, width) of the result, by default the frames'."""
        clip = as_clip(frames)
        if min(clip.height, clip.width) < self.min_size:
            raise InputError(f"GBVS needs frames of at least 8x8, got {clip.width}x{clip.height}")
        size, graph = size or (clip.height, clip.width), self.key[2:]
        with full_precision(clip.device):
            total = clip.shared(("gbvs still", graph), lambda: self._activation(clip, _still_maps(clip)))
            if self.video:
                total = total + clip.shared(
                    ("gbvs change", graph), lambda: self._activation(clip, _change_maps(clip))
                )
            sigma = self.settings["blur"] * self.settings["map_size"]
            total, taps = gbvs.fade(total, _FINAL_FADE), gaussian_taps(2 * math.ceil(3 * sigma) + 1, sigma)
            total = filter_along(filter_along(unit_range(total, (-2, -1)), taps, -2), taps, -1)
            return unit_range(resize(total, size), (-2, -1)).unflatten(0, (clip.batch, clip.frames))

    def _activation(self, clip: Clip, maps: list[Tensor]) -> Tensor:
        scale = self.settings["map_size"] / max(clip.height, clip.width)
        grid = max(1, int(clip.height * scale + 0.5)), max(1, int(clip.width * scale + 0.5))
        small = torch.cat([resize(each, grid) for each in maps], dim=1)
        near = remembered(gbvs.closeness, *grid, self.settings["spread"], small.device, small.dtype)
        return (gbvs.equilibrium(small, near) ** self.settings["exponent"]).sum(1)


def _pyramid(clip: Clip) -> list[Tensor]:
    """R, G, B and I = max(R, G, B) on each level, (N, T, 4, h, w)."""

    def build() -> list[Tensor]:
        levels = [_quarter_size(clip)]
        while len(levels) < _LEVELS and min(levels[-1].shape[-2:]) >= 4:
            levels.append(gbvs.shrink(levels[-1], (1, 1)))
        return levels

    return clip.shared("gbvs pyramid", build)


def _quarter_size(clip: Clip) -> Tensor:
    if not clip.is_video:
        return gbvs.shrink(torch.cat([clip.rgb, clip.rgb.amax(2, keepdim=True)], dim=2), (2, 2))
    # R, G and B are each luma plus a function of chroma, so chroma need not be brought to full size.
    y, *chroma = clip.ycbcr
    luma = clip.signal(gbvs.shrink(y, (2, 2)), chroma=False).unsqueeze(2)
    if not chroma:
        return luma.expand(-1, -1, 4, -1, -1)
    cb, cr = (clip.signal(plane, chroma=True) for plane in chroma)
    excess = colour.ycbcr_to_rgb([torch.zeros_like(cb), cb, cr], clip.matrix)
    down, across = clip.chroma_step
    excess = gbvs.shrink(torch.cat([excess, excess.amax(2, keepdim=True)], dim=2), (3 - down, 3 - across))
    return luma + excess.narrow(3, 0, luma.shape[3]).narrow(4, 0, luma.shape[4])


def _still_maps(clip: Clip) -> list[Tensor]:
    maps = []
    for level in _pyramid(clip):
        rgb, intensity = level.flatten(0, 1).split(3, dim=1)
        maps += [intensity, gbvs.colour_maps(rgb), gbvs.orientation_maps(intensity.squeeze(1))]
    return maps


def _change_maps(clip: Clip) -> list[Tensor]:
    intensities = [level.select(2, 3) for level in _pyramid(clip)]
    return [
        gbvs.change_maps(now.flatten(0, 1), clip.previous(("gbvs", index), now).flatten(0, 1))
        for index, now in enumerate(intensities)
    ]
