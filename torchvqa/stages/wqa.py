"""The map of visible errors of the wavelet metric WQA."""

import math

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.pairing import as_clips
from torchvqa.ops.distortion import vision
from torchvqa.ops.pixels.codes import Scale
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

    min_size = vision.ENTROPY_BLOCK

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
        (x, x_slopes), (y, y_slopes) = self._analysis(distorted), self._analysis(reference)
        errors = vision.visible_error(x, y, [x_slopes, y_slopes], distorted.for_loss)
        return errors.unflatten(0, (distorted.batch, distorted.frames))

    def _analysis(self, clip: Clip) -> tuple[list[Tensor], Tensor]:
        return clip.shared(self.key, lambda: self._analyse(*clip.samples("luma")))

    def _analyse(self, planes: list[Tensor], scale: Scale) -> tuple[list[Tensor], Tensor]:
        settings, luma = self.settings, planes[0].flatten(0, 2)
        density = settings["pixels_per_degree"] or pixels_per_degree(
            luma.shape[1], settings["viewing_distance"]
        )
        nyquist, levels = density / 2, 1
        while nyquist > _LOWEST_FREQUENCY * 2 ** (levels + 0.5):
            levels += 1
        viewing = settings["luminance"], settings["area"], settings["metres"]
        entropy = vision.block_entropy(luma, scale)
        gains = vision.band_gains(nyquist, levels, viewing, entropy)
        activity = torch.sigmoid(2 * (entropy - settings["entropy_midpoint"]))
        slopes = settings["slope"] + settings["slope_gain"] * activity
        return vision.perceived_bands(luma, scale, gains, settings["mean_luma"]), slopes
