"""The saliency of WMBER (Boujut, Benois-Pineau, Ahmed, Hadar and Bonnet 2012)."""

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.ops import colour
from torchvqa.ops.blocks import spread
from torchvqa.ops.cells import cell_means
from torchvqa.ops.neighbourhoods.definition import SOBEL, pixel_formula
from torchvqa.ops.resampling.definition import mix_planes
from torchvqa.ops.resampling.tables import run_means
from torchvqa.ops.residual import GROWING_ROUNDS, grown_from_borders
from torchvqa.ops.saliency.contrasts import CONTRASTS
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion, DominantMotion
from torchvqa.stages.wqa import pixels_per_degree

_CELL = 8
_GREY = 1e-4  # a largest saliency or gradient below this is rounding error
# T is the same all over a cell, so a cell's mean needs only the `mean` of what depends on S.
_FUSIONS: dict[str, Callable[[Tensor, Tensor, Callable[[Tensor], Tensor]], Tensor]] = {
    "square": lambda s, t, mean: mean(s.square()) + t * (2 * mean(s) + t),
    "log": lambda s, t, mean: (mean(s.log1p()) + t.log1p()) / 2,
    "product": lambda s, t, mean: mean(s) * t,
}


def block_means(maps: Tensor, size: int, frame: tuple[int, int]) -> Tensor:
    """Maps (N, T, h, w) that cover the frame, on its grid of blocks. Blocks cut by the edge count."""
    (height, width), rows, columns = frame, -(-frame[0] // size), -(-frame[1] // size)
    if maps.shape[-2:] == frame and not maps.requires_grad:
        return mix_planes(maps, run_means, (size, size, rows), (size, size, columns))
    for cell in range(1, size + 1):
        if size % cell == 0 and maps.shape[-2:] == (-(-height // cell), -(-width // cell)):
            return F.avg_pool2d(maps, size // cell, ceil_mode=True)
    return cell_means(maps, (rows, columns))


class GradientWeight(Stage):
    """The Sobel norm of the luma over its largest in the frame: (N, T, H, W).

    >>> GradientWeight()(torch.arange(4.0).expand(1, 1, 3, 4))[0, 0, 0].tolist()
    [0.5, 1.0, 1.0, 0.5]
    """

    def forward(self, frames: Frames | Clip) -> Tensor:
        norm, peak = self._norm_and_peak(as_clip(frames))
        return norm / peak

    def of_blocks(self, clip: Clip, size: int) -> Tensor:
        """Its `block_means`."""
        norm, peak = self._norm_and_peak(clip)
        return block_means(norm, size, (clip.height, clip.width)) / peak

    def _norm_and_peak(self, clip: Clip) -> tuple[Tensor, Tensor]:
        def compute() -> tuple[Tensor, Tensor]:
            planes, scale = clip.samples("luma")
            luma = planes[0].squeeze(2)
            norm = pixel_formula(luma, luma, luma, scale, scale, SOBEL, ()).squeeze(2)
            return norm, norm.amax((2, 3), keepdim=True).clamp(min=_GREY)

        return clip.shared((__name__, "sobel"), compute)


class ColourSaliency(Stage):
    """Spatial saliency in 0–1, (N, T, H, W), from seven contrasts of hue, saturation and intensity.

    It is their mean over its largest in the frame. Grey frames give all ones.

    Args:
        hues: in turns: where the warm ones end, and where the opposite ones begin.
        least_contrast: the weight of a pixel with no saturation, or no intensity.
    """

    constants = 0.125, 0.5, 0.21  # also for a stage that an earlier release pickled

    def __init__(
        self, *, hues: Sequence[float] = constants[:2], least_contrast: float = constants[2]
    ) -> None:
        super().__init__()
        warm, opposite = options.interval("hues", hues)
        self.constants = warm, opposite, options.number("least_contrast", least_contrast, 0, 1)
        self.settings = options.unusual(ColourSaliency, hues=[warm, opposite], least_contrast=least_contrast)

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        (first, second, third), scale = clip.full_size_planes()
        is_ycbcr = clip.is_video and clip.resolve("ycbcr") == "ycbcr"
        rows = colour.to_rgb_rows(clip.matrix) if is_ycbcr else colour.UNMIXED
        total = pixel_formula(
            first, second, third, scale, UNSCALED, CONTRASTS, rows + self.constants
        ).squeeze(2)
        peak = total.amax((2, 3), keepdim=True)
        is_grey = (peak < _GREY).to(peak.dtype)
        return torch.addcmul(is_grey, total, (1 - is_grey) / peak.clamp(min=_GREY))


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
        growing_rounds: how often the flat area grows from the border, across and then down.
        iterations, tolerance: as in `DominantMotion`.
    """

    min_size = _CELL
    growing_rounds = GROWING_ROUNDS  # for a stage that an earlier release pickled

    def __init__(
        self,
        *,
        fps: float | None = None,
        viewing_distance: float = 3.0,
        speeds: tuple[float, float, float] = (6.0, 30.0, 80.0),
        flat: float = 0.01,
        growing_rounds: int = growing_rounds,
        iterations: int = 8,
        tolerance: float = 1.5,
    ) -> None:
        super().__init__()
        self.motion, self.gradient = BlockMotion(_CELL), GradientWeight()
        self.dominant = DominantMotion(iterations, tolerance)
        self.growing_rounds = options.integer("growing_rounds", growing_rounds, 0, 100)
        rising, *falling = options.weights("speeds", speeds, 3)
        self.settings = {
            "fps": None if fps is None else options.positive("fps", fps),
            "viewing_distance": options.positive("viewing_distance", viewing_distance),
            "speeds": [rising, *options.interval("the last two speeds", falling)],
            "flat": options.number("flat", flat, 0, 1),
            **options.unusual(MotionSaliency, growing_rounds=growing_rounds, **self.dominant.settings),
        }

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip, (rising, falling, lost) = as_clip(frames), self.settings["speeds"]
        gradient = self.gradient.of_blocks(clip, _CELL).detach()
        vectors = self.motion.exact(clip).to(gradient.dtype)
        residual = torch.hypot(*(vectors - self.dominant(vectors)[0]).unbind(-1))
        density = pixels_per_degree(clip.height, self.settings["viewing_distance"])
        speed = residual * (clip.frame_rate(self.settings["fps"]) / density)
        followed = torch.minimum(speed / rising, (lost - speed) / (lost - falling)).clamp(0, 1)
        flat = gradient.narrow(2, 0, speed.shape[2]).narrow(3, 0, speed.shape[3]) < self.settings["flat"]
        return followed * ~grown_from_borders(flat, self.growing_rounds)


class FusedSaliency(Stage):
    """`ColourSaliency` S and `MotionSaliency` T in one map, (N, T, H, W).

    Args:
        fusion: 'square' is (S + T)², 'log' is ½ log(1 + S) + ½ log(1 + T), and 'product' is S · T, or S in a
            frame where nothing moves.
        temporal, spatial: the `MotionSaliency` and the `ColourSaliency` to use.
        on_cells: give the means of cells of 8×8, which costs less, if the frame divides into them.
    """

    min_size = _CELL
    on_cells = False  # for a stage that an earlier release pickled

    def __init__(
        self,
        fusion: str = "square",
        temporal: MotionSaliency | None = None,
        *,
        spatial: ColourSaliency | None = None,
        on_cells: bool = False,
    ) -> None:
        super().__init__()
        self.spatial, self.temporal = spatial or ColourSaliency(), temporal or MotionSaliency()
        self.fusion = options.one_of("fusion", fusion, _FUSIONS)
        self.on_cells = options.flag("on_cells", on_cells)
        self.settings = {"fusion": fusion, **self.temporal.settings, **self.spatial.settings}

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        spatial, temporal, size = self.spatial(clip), self.temporal(clip), (clip.height, clip.width)
        if self.fusion == "product":
            temporal = temporal + (temporal.amax((2, 3), keepdim=True) < _GREY)
        if self.on_cells and clip.height % _CELL == clip.width % _CELL == 0:
            return _FUSIONS[self.fusion](spatial, temporal, lambda maps: block_means(maps, _CELL, size))
        temporal = spread(temporal.flatten(0, 1), *size, _CELL).unflatten(0, (clip.batch, clip.frames))
        return _FUSIONS[self.fusion](spatial, temporal, lambda maps: maps)
