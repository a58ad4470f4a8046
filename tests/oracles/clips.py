"""Netflix's test clips, which other tools' stored values are for."""

import functools
import json

import numpy as np
import torch

from torchvqa import Video

_PAIRS = {
    "small": ("src01_dis_160x90.yuv", "src01_ref_160x90.yuv", 90, 160, 8),
    "ten": ("src01_hrc01_576x324.yuv420p10le.yuv", "src01_hrc00_576x324.yuv420p10le.yuv", 324, 576, 10),
    "akiyo": ("akiyo_dis_352x288.yuv", "akiyo_ref_352x288.yuv", 288, 352, 8),
}
NAMES = list(_PAIRS)


@functools.cache
def stored(data):
    return json.loads((data / "oracle-values.json").read_text())


def clip_pair(data, name, matrix="bt709"):
    *files, height, width, depth = _PAIRS[name]
    area, videos = height * width, []
    for file in files:
        samples = torch.from_numpy(np.fromfile(data / "clips" / file, np.uint8 if depth == 8 else np.int16))
        luma, *chroma = samples.view(-1, area * 3 // 2).split([area, area // 4, area // 4], 1)
        planes = luma.view(-1, height, width), *[each.view(-1, height // 2, width // 2) for each in chroma]
        videos.append(Video(*planes, bit_depth=depth, matrix=matrix, fps=25))
    return videos


def as_rgb(video, red=0.2126, blue=0.0722):
    """Limited-range 4:2:0 as (N, T, 3, H, W) in float64, with chroma repeated, and clipped."""
    luma, *chroma = (plane.double() / 2 ** (video.bit_depth - 8) for plane in video.planes)
    cb, cr = (
        (plane - 128).repeat_interleave(2, 2).repeat_interleave(2, 3)[..., : video.height, : video.width]
        / 224
        for plane in chroma
    )
    y = (luma - 16) / 219
    r, b = y + 2 * (1 - red) * cr, y + 2 * (1 - blue) * cb
    return torch.stack([r, (y - red * r - blue * b) / (1 - red - blue), b], 2).clamp(0, 1)
