"""VMAF's features. All work on luma codes divided by 2^(bits − 8)."""

import math

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError
from torchvqa.core.pairing import as_clips
from torchvqa.core.tensors import full_precision
from torchvqa.core.video import Video
from torchvqa.ops import colour
from torchvqa.ops.adm.definition import SENSITIVITIES, adm_level, detail_kept
from torchvqa.ops.change.definition import mean_change
from torchvqa.ops.decimation.definition import low_pass
from torchvqa.ops.vif.definition import WINDOWS, vif_means
from torchvqa.stages.base import Stage

GAIN_LIMIT = 100.0
SMALLEST_SIDE = 17  # below it the coarsest wavelet band has a single sample


def luma_codes(clip: Clip) -> tuple[Tensor, Scale, int]:
    """Luma (N, T, H, W), what makes codes of it, and their bits.

    An RGB tensor gives 8-bit limited-range BT.709 luma, as an encoder would see it.
    """
    if isinstance(clip.source, Video):
        (luma,), (divisor, _) = clip.samples("luma")
        return luma.squeeze(2), (divisor / (2**clip.source.bit_depth - 1), 0), clip.source.bit_depth
    if clip.source.shape[2] == 1:
        return clip.luma, (1 / 255, 0), 8
    return clip.shared("bt709 luma", lambda: colour.rgb_to_luma(clip.rgb, "bt709")), (1 / 219, 16), 8


def _samples(clip: Clip) -> tuple[Tensor, Scale]:
    """Luma, and what makes 8-bit codes less 128 of it."""
    if min(clip.height, clip.width) < SMALLEST_SIDE:
        raise InputError(f"VMAF needs frames of at least 17x17, got {clip.width}x{clip.height}")
    luma, (divisor, offset), bits = luma_codes(clip)
    return luma, (divisor * 2 ** (bits - 8), offset - 128)


def detail_cubes(
    distorted: Clip,
    reference: Clip,
    sensitivities: tuple[tuple[float, float], ...],
    gain_limit: float,
    with_added: bool,
) -> list[Tensor]:
    """Each level's sums of `adm_level`."""

    def compute() -> list[Tensor]:
        (x, x_scale), (y, y_scale) = _samples(distorted), _samples(reference)
        x, y, cubes = x.flatten(0, 1), y.flatten(0, 1), []
        for straight, diagonal in sensitivities:
            level, *lows = adm_level(x, y, x_scale, y_scale, straight, diagonal, gain_limit, with_added)
            # To autograd all of a kernel's results depend on both pictures.
            x, y = (
                low if frames.requires_grad else low.detach()
                for low, frames in zip(lows, (x, y), strict=True)
            )
            cubes.append(level)
            x_scale = y_scale = UNSCALED
        return cubes

    return distorted.shared(("adm cubes", sensitivities, gain_limit, with_added), compute)


class _Feature(Stage):
    min_size = SMALLEST_SIDE

    def __init__(self, gain_limit: float = GAIN_LIMIT) -> None:
        super().__init__()
        self.gain_limit = options.number("gain_limit", gain_limit, 1)
        self.settings = {"gain_limit": self.gain_limit}

    def forward(self, distorted: Frames | Clip, reference: Frames | Clip) -> Tensor:
        first, second = as_clips(distorted, reference)
        with full_precision(first.device):
            values = first.shared(self.key, lambda: self._compare(first, second))
        return values.unflatten(0, (first.batch, first.frames))

    def _compare(self, distorted: Clip, reference: Clip) -> Tensor:
        raise NotImplementedError


class VIF(_Feature):
    """Visual information fidelity at four scales, (N, T, 4). A `gain_limit` of 1 does not reward contrast."""

    def _compare(self, distorted: Clip, reference: Clip) -> Tensor:
        (x, x_scale), (y, y_scale) = _samples(distorted), _samples(reference)
        x, y, shares = x.flatten(0, 1), y.flatten(0, 1), []
        least_gain = -math.inf if distorted.for_loss else 0.0
        for level, taps in enumerate(WINDOWS):
            if level:
                x, y = low_pass(x, x_scale, taps), low_pass(y, y_scale, taps)
                x_scale = y_scale = UNSCALED
            kept, offered = vif_means(x, y, x_scale, y_scale, taps, least_gain, self.gain_limit)
            shares.append(kept / offered)
        return torch.stack(shares, -1)


class ADM(_Feature):
    """The share of detail that is kept, (N, T, 5): adm2, then each level's. `gain_limit` is as in `VIF`."""

    def _compare(self, distorted: Clip, reference: Clip) -> Tensor:
        cubes = detail_cubes(distorted, reference, SENSITIVITIES, self.gain_limit, False)
        return detail_kept(cubes, distorted.height, distorted.width)


class FrameChange(Stage):
    """VMAF's motion, (N, T): the mean absolute change of the blurred luma since `gap` frames before."""

    min_size = SMALLEST_SIDE
    gap = 1  # for a stage that an earlier release pickled

    def __init__(self, gap: int = gap) -> None:
        super().__init__()
        self.gap = options.integer("gap", gap)
        self.settings = {} if gap == FrameChange.gap else {"gap": gap}  # a compiler may trace this

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)

        def compute() -> Tensor:
            now, scale = _samples(clip)
            if self.gap == 1:
                before = clip.previous_in_pieces("vmaf luma", now)
            else:
                before = [clip.with_history("vmaf luma", now, self.gap).narrow(1, 0, clip.frames)]
            pairs = zip(now.split([piece.shape[1] for piece in before], 1), before, strict=True)
            changes = [mean_change(x.flatten(0, 1), y.flatten(0, 1), scale) for x, y in pairs]
            return torch.cat(changes).view(clip.batch, clip.frames)

        with full_precision(clip.device):
            return clip.shared(("frame change", self.gap), compute)
