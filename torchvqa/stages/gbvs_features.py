"""The pyramid of `GBVS` and its feature maps. Each level's maps are (N · T, maps, h, w)."""

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core.clip import Clip
from torchvqa.ops import colour
from torchvqa.ops.colour import MIXTURE
from torchvqa.ops.neighbourhoods.definition import pixel_formula
from torchvqa.ops.resampling.definition import mix_planes
from torchvqa.ops.resampling.tables import halvings
from torchvqa.ops.saliency import gbvs
from torchvqa.ops.saliency.gbvs import BRIGHTEST, IN_LINEAR_LIGHT, MOVEMENT


def still_maps(clip: Clip, levels: int, gabor: gbvs.Gabor) -> list[list[Tensor]]:
    """The maps of intensity, of colour and of orientation."""
    pyramid = [level.flatten(0, 1) for level in _pyramid(clip, levels)]
    return [
        [level.narrow(1, 3, 1) for level in pyramid],
        [_formula(IN_LINEAR_LIGHT, level.unbind(1), gbvs.OPPONENTS) for level in pyramid],
        [gbvs.orientation_maps(level.select(1, 3), gabor) for level in pyramid],
    ]


def change_maps(clip: Clip, levels: int) -> list[list[Tensor]]:
    """The maps of flicker, and of motion in four directions."""
    now = [level.select(2, 3) for level in _pyramid(clip, levels)]
    before = [clip.previous(("gbvs", index), level) for index, level in enumerate(now)]
    maps = [_formula(MOVEMENT, (a, b, b)).flatten(0, 1) for a, b in zip(now, before, strict=True)]
    return [[level.narrow(1, 0, 1) for level in maps], [level.narrow(1, 1, 4) for level in maps]]


def _pyramid(clip: Clip, levels: int) -> list[Tensor]:
    """R, G, B and I = max(R, G, B) from a quarter of the size down, (N, T, 4, h, w)."""

    def build() -> list[Tensor]:
        found = [_quarter(clip)]
        while len(found) < levels and min(found[-1].shape[-2:]) >= 4:
            found.append(_halved(found[-1], 1, 1))
        return found

    return clip.shared(("gbvs pyramid", levels), build)


def _quarter(clip: Clip) -> Tensor:
    if not clip.is_video:
        return _halved(torch.cat([clip.rgb, clip.rgb.amax(2, keepdim=True)], dim=2), 2, 2)
    planes, scale = clip.samples("ycbcr")
    luma = _halved(planes[0].squeeze(2), 2, 2, clip.signal_scale(scale, chroma=False))
    if len(planes) == 1:
        return luma.unsqueeze(2).expand(-1, -1, 4, -1, -1)

    def on_luma(plane: Tensor, scale: Scale) -> Tensor:
        small = _halved(plane.squeeze(2), 3 - clip.chroma_step[0], 3 - clip.chroma_step[1], scale)
        return small.narrow(2, 0, luma.shape[2]).narrow(3, 0, luma.shape[3])

    # R, G and B are each luma plus a function of chroma, so chroma need not be brought to full size.
    rows, scale = colour.to_rgb_rows(clip.matrix), clip.signal_scale(scale, chroma=True)
    excess = _formula(BRIGHTEST, (planes[1], planes[2], planes[2]), rows, scale).squeeze(2)
    rgb = _formula(MIXTURE, (luma, on_luma(planes[1], scale), on_luma(planes[2], scale)), rows)
    return torch.cat([rgb, (luma + on_luma(excess, UNSCALED)).unsqueeze(2)], dim=2)


def _halved(planes: Tensor, down: int, across: int, scale: Scale = UNSCALED) -> Tensor:
    return mix_planes(planes, halvings, (gbvs.BINOMIAL, down), (gbvs.BINOMIAL, across), scale)


def _formula(
    name: str, planes: tuple[Tensor, ...], constants: tuple[float, ...] = (), scale: Scale = UNSCALED
) -> Tensor:
    return pixel_formula(planes[0], planes[1], planes[2], scale, scale, name, constants)
