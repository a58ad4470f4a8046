"""ColorVideoVDP's model of a display, and the displays that it knows by name."""

import math
from typing import NamedTuple

from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.notes import remark, warning
from torchvqa.core.video import HDR_NAMES, Video
from torchvqa.ops import colour, light, spaces
from torchvqa.ops.contrast import DKL, TO_DKL
from torchvqa.stages.colours import on_screen
from torchvqa.stages.light import tag_of

TRANSFERS = ("srgb", "bt1886", "pq", "hlg", "linear")
_REFLECTED, _DARKEST = 0.005 / math.pi, 0.005  # cd/m² for a lux in the room, and cd/m²


class Monitor(NamedTuple):
    """`peak` is in cd/m², `contrast` its ratio to black, and `ambient` the room's light in lux."""

    pixels_per_degree: float
    peak: float
    contrast: float
    ambient: float
    transfer: str = "srgb"


_PHONE = 159.611877
DISPLAYS = {
    "standard_4k": Monitor(75.402449, 200, 1000, 250),
    "standard_fhd": Monitor(37.842504, 200, 1000, 250),
    "standard_hdr_pq": Monitor(75.402449, 1500, 1e6, 10, "pq"),
    "standard_hdr_hlg": Monitor(75.402449, 1500, 1e6, 10, "hlg"),
    "standard_hdr_linear": Monitor(75.402449, 1500, 1e6, 10, "linear"),
    "standard_hdr_linear_dark": Monitor(75.402449, 1500, 1e6, 0, "linear"),
    "standard_hdr_linear_zoom": Monitor(25.228336, 10000, 1e6, 10, "linear"),
    "standard_hmd": Monitor(13.153263, 100, 1000, 0),
    "standard_phone": Monitor(120.560815, 500, 10000, 250),
    "sdr_4k_30": Monitor(60.548006, 100, 1000, 250),
    "sdr_fhd_24": Monitor(37.842504, 100, 1000, 250),
    "htc_vive_pro": Monitor(13.153263, 133.3, 1333, 0),
    "iphone_12_pro": Monitor(_PHONE, 825, 2062500, 250),
    **{f"iphone_14_pro{way}": Monitor(_PHONE, 1025, 2562500, 250) for way in ("", "_vert")},
    **{f"iphone_14_pro_hdr{way}": Monitor(_PHONE, 1590, 3975000, 10, "hlg") for way in ("", "_vert")},
    "ipad_pro_12_9": Monitor(92.39151, 600, 1621.622, 250),
    "macbook_pro_16": Monitor(98.79242, 500, 1351.351, 250),
    "lg_oled_2017_sdr": Monitor(120.410738, 272, 19428.57, 100),
    "lg_oled_2017_hdr": Monitor(120.410738, 754, 19842.11, 100),
    "lg_oled_2026_hdr_pq": Monitor(102.630641, 3000, 6e6, 5, "pq"),
    "eizo_CG3146": Monitor(75.192188, 300, 3000, 0),
    "65inch_hdr_pq_4knit": Monitor(92.21927, 4000, 1e6, 5, "pq"),
    "65inch_hdr_pq_2Knit": Monitor(92.21927, 2000, 1e6, 5, "pq"),
    "65inch_hdr_pq_1Knit": Monitor(92.21927, 1000, 1e6, 5, "pq"),
}


def opponent_light(clip: Clip, other: Clip, monitor: Monitor) -> Tensor:
    """What reaches the eye, (N, T, 3, H, W): luminance, red against green, and yellow against violet."""
    _, peak, contrast, ambient, transfer = monitor
    tagged = tag_of("transfer", clip, other)
    if tagged and tagged != ("sdr" if transfer in ("srgb", "bt1886") else transfer):
        said = (
            f"a video is tagged {tagged}, but cvvdp's display takes it as {transfer}; set display or transfer"
        )
        clip.note(warning("transfer-ignored", said))
    primaries = tag_of("primaries", clip, other) or ("bt2020" if transfer in HDR_NAMES else "bt709")
    black, reflected = peak / contrast, ambient * _REFLECTED
    screen = spaces.Screen(gain=peak - black, black=black + reflected, matrix=TO_DKL[primaries])
    if transfer == "pq":
        screen = screen._replace(curve="pq", gain=light.PQ_PEAK, limits=(_DARKEST, peak))
    elif transfer == "hlg":
        brighter = 0.42 * math.log10(peak / 1000) - 0.07623 * math.log10(max(ambient, 0.01) / 5)
        screen = screen._replace(
            curve="hlg", shape=spaces.hlg_shape(1.2 + brighter * (peak > 1000), primaries)
        )
    elif transfer == "linear":  # a tensor is in cd/m², and a `Video` spans the display
        gain, limits = peak if clip.is_video else 1.0, (max(_DARKEST, black), peak)
        screen = spaces.Screen("power", spaces.LINEAR, (0.0, 1e9), gain, limits, reflected, screen.matrix)
    elif transfer == "bt1886":
        screen = screen._replace(shape=spaces.BT1886)
    to_rgb = None
    if primaries == "bt2020" and isinstance(clip.source, Video) and not clip.source.matrix:
        to_rgb = colour.to_rgb_rows("bt2020")
        clip.note(remark("matrix-assumed", "no colour matrix tag; cvvdp assumed bt2020"))
    return on_screen(clip, DKL, screen, to_rgb).unflatten(0, (clip.batch, -1))
