"""Frames as an ordinary screen can show them."""

import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.video import Video
from torchvqa.ops import light
from torchvqa.ops.maths import constant
from torchvqa.ops.pu21 import hlg_light, pq_light
from torchvqa.ops.spaces import from_each_rgb
from torchvqa.stages.light import hlg_gamma

_WHITE, _HLG_PEAK = 203.0, 1000.0  # cd/m², of ITU-R BT.2408
_KNEE = 0.5  # of white; brighter light is squeezed into the rest
_TO_BT709 = from_each_rgb(((1, 0, 0), (0, 1, 0), (0, 0, 1)), "bt709")


def needs_tone_mapping(clip: Clip) -> bool:
    return isinstance(clip.source, Video) and clip.source.transfer in ("pq", "hlg", "linear")


def for_show(clip: Clip) -> Tensor:
    """R'G'B' (N, T, 3, H, W). One curve serves all frames, so that two of them can be compared."""
    video, rgb = clip.source, clip.rgb
    if not isinstance(video, Video) or not needs_tone_mapping(clip):
        return rgb
    primaries = video.primaries or ("bt709" if video.transfer == "linear" else "bt2020")
    if video.transfer == "pq":
        rgb = pq_light(rgb) * (light.PQ_PEAK / _WHITE)
    elif video.transfer == "hlg":
        scene = hlg_light(rgb)
        lightness = (scene * constant(light.PRIMARIES[primaries], scene).view(3, 1, 1)).sum(2, keepdim=True)
        rgb = scene * lightness ** (hlg_gamma(_HLG_PEAK) - 1) * (_HLG_PEAK / _WHITE)
    rgb = torch.einsum("ij,ntjhw->ntihw", constant(_TO_BT709[primaries], rgb), rgb).clamp(min=0)
    peak = rgb.amax(2, keepdim=True).clamp(min=_KNEE)
    squeezed = 1 - (1 - _KNEE) ** 2 / (peak + 1 - 2 * _KNEE)  # it leaves the knee with a slope of 1
    return (rgb * (squeezed / peak)) ** (1 / light.GAMMA)
