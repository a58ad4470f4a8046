"""CAMBI's measure of banding (Tandon, Afonso, Sole and Krasula 2021)."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.notes import remark, warning
from torchvqa.core.video import Video
from torchvqa.ops.banding import definition as banding
from torchvqa.ops.memo import remembered
from torchvqa.ops.ranks.definition import extreme_mean
from torchvqa.ops.resampling.definition import mix_planes, sum_of_levels
from torchvqa.stages.base import Stage
from torchvqa.stages.vmaf import luma_codes

LEAST_LONG_SIDE = 216  # libvmaf's limit
_SCALE_WEIGHTS = (16, 8, 4, 2, 1)
_SPEEDUP_PIXELS = {0: 0, 1080: 1920 * 1080, 1440: 2560 * 1440, 2160: 3840 * 2160}

Size = tuple[int, int]  # (height, width)


class Banding(Stage):
    """CAMBI of each frame's luma, (N, T): 0 is no banding. It has no gradient. The options are libvmaf's.

    It takes a video's own codes, also where a pair was brought to another range or matrix.

    Args:
        window_size: the window's side at 4K; it shrinks with the frame.
        topk: the share of samples, from the worst, that are averaged.
        tvi_threshold: a step between codes shows if it changes the luminance by more than this share.
        max_log_contrast: steps of up to 2 to this power count, in 10-bit codes.
        eotf: the display's curve, 'bt1886' or 'pq'.
        vis_lum_threshold: banding that is darker than this, in cd/m², does not count.
        high_res_speedup: frames of at least 1080, 1440 or 2160 lines are halved first; 0 is never.
        enc_width, enc_height, enc_bitdepth: the size and depth at which the video was encoded.
        enc_auto: for a video that torchvqa has scaled or deepened, those three default to the file's own.
    """

    min_size = LEAST_LONG_SIDE

    def __init__(
        self,
        *,
        window_size: int = 65,
        topk: float = 0.6,
        tvi_threshold: float = 0.019,
        max_log_contrast: int = 2,
        eotf: str = "bt1886",
        vis_lum_threshold: float = 0.0,
        high_res_speedup: int = 0,
        enc_width: int | None = None,
        enc_height: int | None = None,
        enc_bitdepth: int | None = None,
        enc_auto: bool = True,
    ) -> None:
        super().__init__()
        if options.integer("high_res_speedup", high_res_speedup, 0) not in _SPEEDUP_PIXELS:
            raise OptionError(f"high_res_speedup must be 0, 1080, 1440 or 2160, got {high_res_speedup}")
        self.encoded_size = checked_size("enc", enc_width, enc_height)
        self.settings = {
            "window_size": options.integer("window_size", window_size, 15, 127),
            "topk": options.number("topk", topk, 0.0001, 1),
            "tvi_threshold": options.number("tvi_threshold", tvi_threshold, 0.0001, 1),
            "max_log_contrast": options.integer("max_log_contrast", max_log_contrast, 0, 5),
            "eotf": options.one_of("eotf", eotf, ("bt1886", "pq")),
            "vis_lum_threshold": options.number("vis_lum_threshold", vis_lum_threshold, 0, 300),
            "high_res_speedup": high_res_speedup,
            "enc_width": enc_width,
            "enc_height": enc_height,
            "enc_bitdepth": None
            if enc_bitdepth is None
            else options.integer("enc_bitdepth", enc_bitdepth, 6, 16),
            "enc_auto": options.flag("enc_auto", enc_auto),
        }

    def forward(self, frames: Frames | Clip) -> Tensor:
        return self.with_map(as_clip(frames))[0]

    def with_map(self, clip: Clip) -> tuple[Tensor, Tensor | None]:
        """If the clip wants maps, also each sample's share of the score, at the finest scale."""
        size, depth = self._encoding(clip)
        return self._shared(clip, size, depth, self._is_halved(size))

    def of_reference(self, reference: Clip, distorted: Clip, size: Size | None) -> Tensor:
        """At `size`. As in libvmaf, the distorted clip decides on the dither and the speed-up."""
        theirs, depth = self._encoding(distorted)
        whole = reference.height, reference.width
        fits = size is not None and size[0] <= whole[0] and size[1] <= whole[1]
        return self._shared(reference, size if size and fits else whole, depth, self._is_halved(theirs))[0]

    def _encoding(self, clip: Clip) -> tuple[Size, int]:
        """The size and the depth that the clip is taken to have been encoded at."""
        whole, own_depth = (clip.height, clip.width), luma_codes(clip)[2]
        check_long_side("CAMBI", clip)
        video = clip.source if isinstance(clip.source, Video) and self.settings["enc_auto"] else None
        size = self.encoded_size or (video and video.coded_size) or whole
        depth = self.settings["enc_bitdepth"] or (video and video.coded_depth) or own_depth
        if size[0] > whole[0] or size[1] > whole[1]:
            said = f"CAMBI was not told the encode's size, {size[1]}x{size[0]}, which is above the frames'"
            clip.note(remark("encode-format", said))
            size = whole
        if max(size) < LEAST_LONG_SIDE:
            said = f"CAMBI was not told the encode's size, {size[1]}x{size[0]}, which is too small"
            clip.note(warning("encode-too-small", said))
            size = whole
        if (size, depth) != (whole, own_depth):
            said = f"told CAMBI that the video was encoded at {size[1]}x{size[0]} and {depth} bits"
            clip.note(remark("encode-format", said))
        if isinstance(clip.source, Video) and clip.source.transfer == "pq" and self.settings["eotf"] != "pq":
            said = "CAMBI took the PQ codes as BT.1886, as libvmaf does; the metric cambi takes eotf=pq"
            clip.note(remark("pq-as-sdr", said))
        return size, depth

    def _is_halved(self, size: Size) -> bool:
        return 0 < _SPEEDUP_PIXELS[self.settings["high_res_speedup"]] <= size[0] * size[1]

    def _shared(self, clip: Clip, size: Size, depth: int, halved: bool) -> tuple[Tensor, Any]:
        with torch.no_grad():
            return clip.shared(
                (self.key, size, depth, halved), lambda: self._measure(clip, size, depth, halved)
            )

    def _measure(self, clip: Clip, size: Size, depth: int, halved: bool) -> tuple[Tensor, Tensor | None]:
        own = clip.source._own_luma if isinstance(clip.source, Video) else None
        (samples, scale, bits), settings = luma_codes(Clip(own) if own else clip), self.settings
        samples, scale = _picked(samples.detach().flatten(0, 1), scale, size)
        marked = banding.marked_codes(
            samples, scale, 2.0 ** (10 - bits), depth < 10, banding.flat_bound(*size)
        )
        window = banding.window_for(*size, settings["window_size"], halved)
        visibility = settings["tvi_threshold"], settings["vis_lum_threshold"], settings["eotf"]
        steps = remembered(banding.visible_steps, 2 ** settings["max_log_contrast"], *visibility)
        means, maps = [], []
        for level, weight in enumerate(_SCALE_WEIGHTS):
            marked = banding.modes(marked, level > 0 or halved)
            found = banding.banding_map(marked, window, steps)
            count = max(int(settings["topk"] * (found.shape[1] * found.shape[2])), 1)
            means.append(extreme_mean(found.flatten(1), count, True) * (weight / window**2))
            maps += [found * (weight / window**2)] if clip.wants_maps else []
        frames = clip.batch, clip.frames
        return sum(means[1:], means[0]).view(frames), sum_of_levels(maps).unflatten(
            0, frames
        ) if maps else None


def checked_size(prefix: str, width: int | None, height: int | None) -> Size | None:
    """Of the options `prefix_width` and `prefix_height`."""
    if width is None and height is None:
        return None
    if width is None or height is None:
        raise OptionError(f"give both {prefix}_width and {prefix}_height, or neither")
    size = options.integer(f"{prefix}_height", height), options.integer(f"{prefix}_width", width)
    if max(size) < LEAST_LONG_SIDE:
        raise OptionError(f"{prefix}_width or {prefix}_height must be at least {LEAST_LONG_SIDE}")
    return size


def check_long_side(name: str, clip: Clip) -> None:
    """Raise `InputError` for frames that are too small for CAMBI."""
    if max(clip.height, clip.width) < LEAST_LONG_SIDE:
        raise InputError(
            f"{name} needs frames with a side of at least {LEAST_LONG_SIDE}, got {clip.width}x{clip.height}; "
            "use larger frames"
        )


def _picked(samples: Tensor, scale: Scale, size: Size) -> tuple[Tensor, Scale]:
    if samples.shape[1:] == size:
        return samples, scale
    return mix_planes(samples, banding.picking, size[:1], size[1:], scale), UNSCALED
