"""Graph-based visual saliency, of stills and of video."""

import math

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError
from torchvqa.core.tensors import full_precision
from torchvqa.ops.maths import unit_range
from torchvqa.ops.memo import remembered
from torchvqa.ops.pixels.resample import resize
from torchvqa.ops.saliency import gbvs, markov
from torchvqa.ops.windows.filters import filter_along, gaussian_taps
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
        near = remembered(markov.closeness, *grid, self.settings["spread"], small.device, small.dtype)
        return (markov.equilibrium(small, near) ** self.settings["exponent"]).sum(1)


def _pyramid(clip: Clip) -> list[Tensor]:
    """R, G, B and I on each level, (N, T, 4, h, w)."""

    def build() -> list[Tensor]:
        if not clip.is_video:
            return gbvs.pyramid(clip.rgb, _LEVELS)
        planes, scale = clip.samples("ycbcr")
        scales = clip.signal_scale(scale, chroma=False), clip.signal_scale(scale, chroma=True)
        return gbvs.video_pyramid(planes, scales, clip.matrix, clip.chroma_step, _LEVELS)

    return clip.shared("gbvs pyramid", build)


def _still_maps(clip: Clip) -> list[Tensor]:
    colours = gbvs.colour_maps([level.flatten(0, 1) for level in _pyramid(clip)])
    return [maps for level in colours for maps in (level, gbvs.orientation_maps(level.select(1, 0)))]


def _change_maps(clip: Clip) -> list[Tensor]:
    now = [level.select(2, 3) for level in _pyramid(clip)]
    before = [clip.previous(("gbvs", index), level) for index, level in enumerate(now)]
    return gbvs.change_maps([level.flatten(0, 1) for level in now], [level.flatten(0, 1) for level in before])
