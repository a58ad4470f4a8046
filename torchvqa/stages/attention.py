"""The saliency of WMBER (Boujut, Benois-Pineau, Ahmed, Hadar and Bonnet 2012)."""

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.ops.motion.blocks import spread
from torchvqa.ops.motion.residual import grown_from_borders
from torchvqa.ops.saliency.descriptors import block_means, colour_saliency, gradient_weights
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion, DominantMotion
from torchvqa.stages.wqa import pixels_per_degree

_CELL = 8
_FUSIONS = {
    "square": lambda spatial, temporal: (spatial + temporal).square(),
    "log": lambda spatial, temporal: (spatial.log1p() + temporal.log1p()) / 2,
    "product": lambda spatial, temporal: spatial * temporal,
}


class GradientWeight(Stage):
    """The Sobel norm of the luma over its largest in the frame: (N, T, H, W).

    >>> GradientWeight()(torch.arange(4.0).expand(1, 1, 3, 4))[0, 0, 0].tolist()
    [0.5, 1.0, 1.0, 0.5]
    """

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        return clip.shared("sobel", lambda: gradient_weights(clip.luma))


class ColourSaliency(Stage):
    """Spatial saliency in 0–1, (N, T, H, W), from seven contrasts of hue, saturation and intensity."""

    def forward(self, frames: Frames | Clip) -> Tensor:
        rgb = as_clip(frames).rgb
        return colour_saliency(rgb.flatten(0, 1)).unflatten(0, rgb.shape[:2])


class MotionSaliency(Stage):
    """Temporal saliency in 0–1, (N, T, H // 8, W // 8): how well the eye follows each block's own motion.

    That motion is the block's vector less the dominant one. Flat areas that reach the border are left out,
    as their vectors mean nothing.

    Args:
        fps: by default the video's own, else 25.
        viewing_distance: in picture heights.
        speeds: Daly's, in degrees a second: saliency rises up to the first, and falls from the second to
            zero at the third.
        flat: a block whose mean Sobel norm is below this share of the frame's largest is flat.
    """

    min_size = _CELL

    def __init__(
        self,
        *,
        fps: float | None = None,
        viewing_distance: float = 3.0,
        speeds: tuple[float, float, float] = (6.0, 30.0, 80.0),
        flat: float = 0.01,
    ) -> None:
        super().__init__()
        self.motion, self.dominant, self.gradient = BlockMotion(_CELL), DominantMotion(), GradientWeight()
        rising, *falling = options.weights("speeds", speeds, 3)
        self.settings = {
            "fps": None if fps is None else options.positive("fps", fps),
            "viewing_distance": options.positive("viewing_distance", viewing_distance),
            "speeds": [rising, *options.interval("the last two speeds", falling)],
            "flat": options.number("flat", flat, 0, 1),
        }

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip, (rising, falling, lost) = as_clip(frames), self.settings["speeds"]
        gradient = block_means(self.gradient(clip).detach(), _CELL, (clip.height, clip.width))
        vectors = self.motion.exact(clip).to(gradient.dtype)
        residual = (vectors - self.dominant(vectors)[0]).square().sum(-1).sqrt()
        density = pixels_per_degree(clip.height, self.settings["viewing_distance"])
        speed = residual * (clip.frame_rate(self.settings["fps"]) / density)
        followed = torch.minimum(speed / rising, (lost - speed) / (lost - falling)).clamp(0, 1)
        flat = gradient.narrow(2, 0, speed.shape[2]).narrow(3, 0, speed.shape[3]) < self.settings["flat"]
        return followed * ~grown_from_borders(flat)


class FusedSaliency(Stage):
    """`ColourSaliency` S and `MotionSaliency` T in one map, (N, T, H, W).

    Args:
        fusion: 'square' is (S + T)², 'log' is ½ log(1 + S) + ½ log(1 + T), and 'product' is S · T, or S in a
            frame where nothing moves.
        temporal: the `MotionSaliency` to use.
    """

    min_size = _CELL

    def __init__(self, fusion: str = "square", temporal: MotionSaliency | None = None) -> None:
        super().__init__()
        self.spatial, self.temporal = ColourSaliency(), temporal or MotionSaliency()
        self.fusion = options.one_of("fusion", fusion, _FUSIONS)
        self.settings = {"fusion": fusion, **self.temporal.settings}

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        temporal = self.temporal(clip)
        if self.fusion == "product":
            temporal = temporal + (temporal.amax((2, 3), keepdim=True) < 1e-4)
        temporal = spread(temporal.flatten(0, 1), clip.height, clip.width, _CELL)
        return _FUSIONS[self.fusion](self.spatial(clip), temporal.unflatten(0, (clip.batch, clip.frames)))
