"""The map of visible errors of the wavelet metric WQA."""

import math
from functools import partial

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.pairing import as_clips
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK, block_entropy
from torchvqa.ops.memo import remembered
from torchvqa.ops.vision.definition import Gains, band_gains, visible_error, wavelet_errors
from torchvqa.stages.base import Stage

VIEWING_DISTANCE = 4.0  # picture heights
_LOWEST_FREQUENCY = 1.5  # cycles a degree: the low-pass band ends about here


def pixels_per_degree(height: int, viewing_distance: float) -> float:
    """For a picture of `height` rows, seen from that many of its heights."""
    return height * viewing_distance * math.pi / 180


class WQAMap(Stage):
    """VE, the visible error of the luma at half size: (N, T, ⌈H/2⌉, ⌈W/2⌉), 0 where equal.

    Args:
        viewing_distance: in picture heights (default 4).
        pixels_per_degree: in place of the distance; give it for crops.
        mean_luma: the luma of zero contrast.
        luminance, area, metres: the display's cd/m², square degrees and distance, in Daly's sensitivity.
        slope, slope_gain, entropy_midpoint: a block of entropy E masks with the exponent
            slope + slope_gain · sigmoid(2 (E − entropy_midpoint)).

    >>> frames = torch.rand(1, 2, 1, 32, 48)
    >>> WQAMap()(frames, frames).shape
    torch.Size([1, 2, 16, 24])
    """

    min_size = ENTROPY_BLOCK

    def __init__(
        self,
        viewing_distance: float | None = None,
        pixels_per_degree: float | None = None,
        *,
        mean_luma: float = 0.45,
        luminance: float = 50.0,
        area: float = 300.0,
        metres: float = 0.66,
        slope: float = 0.65,
        slope_gain: float = 0.2,
        entropy_midpoint: float = 3.0,
    ) -> None:
        super().__init__()
        if pixels_per_degree is None:
            chosen = VIEWING_DISTANCE if viewing_distance is None else viewing_distance
            viewing_distance = options.positive("viewing_distance", chosen, most=100)
        elif viewing_distance is None:
            pixels_per_degree = options.positive("pixels_per_degree", pixels_per_degree, most=10_000)
        else:
            raise OptionError("give viewing_distance or pixels_per_degree, not both")
        self.settings = {
            "viewing_distance": viewing_distance,
            "pixels_per_degree": pixels_per_degree,
            "mean_luma": options.positive("mean_luma", mean_luma),
            "luminance": options.positive("luminance", luminance),
            "area": options.positive("area", area),
            "metres": options.positive("metres", metres),
            "slope": options.positive("slope", slope, most=1),
            "slope_gain": options.number("slope_gain", slope_gain, 0, 1),
            "entropy_midpoint": options.number("entropy_midpoint", entropy_midpoint),
        }

    def forward(self, distorted: Frames | Clip, reference: Frames | Clip) -> Tensor:
        first, second = as_clips(distorted, reference)
        if min(first.height, first.width) < self.min_size:
            raise InputError(f"WQA needs frames of at least 8x8, got {first.width}x{first.height}")
        return first.shared((self.key, "map"), lambda: self._compare(first, second))

    def _compare(self, distorted: Clip, reference: Clip) -> Tensor:
        x_slopes, y_slopes = (
            clip.shared(self.key, partial(self._slopes, clip)) for clip in (distorted, reference)
        )
        (x, x_scale), (y, y_scale) = self._contrast(distorted), self._contrast(reference)
        gains, levels = self._gains(distorted.height), []
        for level, (low, straight, diagonal) in enumerate(gains, 1):
            low = low if level == len(gains) else 0.0
            x, y, errors = wavelet_errors(
                x, y, x_slopes, y_slopes, x_scale, y_scale, level, low, straight, diagonal, distorted.for_loss
            )
            levels.append(errors)
            x_scale = y_scale = UNSCALED
        return visible_error(levels).unflatten(0, (distorted.batch, distorted.frames))

    def _contrast(self, clip: Clip) -> tuple[Tensor, Scale]:
        """The luma's samples, and the scale that makes them luma / mean − 1."""
        (planes, (divisor, offset)), mean = clip.samples("luma"), self.settings["mean_luma"]
        return planes[0].flatten(0, 2), (divisor * mean, offset / mean - 1)

    def _gains(self, height: int) -> list[Gains]:
        """The eye's sensitivity to each level."""
        settings = self.settings
        density = settings["pixels_per_degree"] or pixels_per_degree(height, settings["viewing_distance"])
        nyquist, levels = density / 2, 1
        while nyquist > _LOWEST_FREQUENCY * 2 ** (levels + 0.5):
            levels += 1
        viewing = settings["luminance"], settings["area"], settings["metres"]
        return [remembered(band_gains, nyquist / 2**level, *viewing) for level in range(levels)]

    def _slopes(self, clip: Clip) -> Tensor:
        """Of each block's masking."""
        (planes, scale), settings = clip.samples("luma"), self.settings
        entropy = block_entropy(planes[0].detach().flatten(0, 2), scale)
        activity = torch.sigmoid(2 * (entropy - settings["entropy_midpoint"]))
        return settings["slope"] + settings["slope_gain"] * activity
