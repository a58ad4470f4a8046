"""Motion-compensated SSIM."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import frame_mean, later_mean
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import PLANE_WEIGHTS, by_plane, mix_planes, size_for_chroma
from torchvqa.ops.block_ssim.definition import block_ssim
from torchvqa.ops.maths import soft_floor
from torchvqa.ops.weighting.definition import fit_mask
from torchvqa.stages.motion import BlockMotion
from torchvqa.stages.pooling import WorstPercentile
from torchvqa.stages.scales import second_scale
from torchvqa.stages.ssim import K1, K2, SIGMA, WINDOW_SIZE, SSIMMap

_LOSS_KNEE = 0.1  # below this, the loss bends a term so that it stays positive


class MCSSIM(Metric):
    """MC-SSIM = S × T, on the 2×2 average of Y, Cb and Cr.

    S pools each frame's SSIM map. T pools the SSIM of the blocks of the frame before, displaced in both
    videos by the reference's motion; it is 1 for a single frame. Both take the mean of the worst
    `percent` in a frame, then the mean over frames, then the weighted mean of the planes.

    Args:
        block_size, search, radius: as in `BlockMotion`, at the second scale. The size must be even.
        percent: the share of each map that is pooled.
        plane_weights: of Y, Cb and Cr.
        pooling, frame_percent: over frames, as `pooling` and `percent` in `VMAF`.
        window_size, sigma, k1, k2, data_range: as in `SSIM`.

    >>> clips = torch.rand(1, 3, 3, 64, 64)
    >>> MCSSIM(block_size=8)(clips, clips)
    tensor([1.])
    """

    name, gpu_budget = "mc-ssim", (107, 52)
    citation = "Moorthy and Bovik 2010"
    map_scales = (MapScale.usual("temporal", True),)
    published_agreement = (("live-vqa", 0.6791, 0.6976, "Moorthy and Bovik 2010, Table IV"),)
    is_temporal = True
    accepts = ("mask", "vectors")
    score_range = (-1.0, 1.0)
    size_advice = "use larger frames, or a lower window_size and block_size"

    def __init__(
        self,
        *,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
        percent: float = 6.0,
        plane_weights: Sequence[float] = PLANE_WEIGHTS,
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        pooling: str | None = None,
        frame_percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        motion = BlockMotion(block_size, search, radius, half_size=True)
        if block_size % 2:
            raise OptionError(f"block_size must be even, to halve for subsampled chroma; got {block_size}")
        similarity = SSIMMap(window_size, sigma, k1, k2)
        weights = options.weights("plane_weights", plane_weights, 3)
        super().__init__(
            data_range, **motion.settings, percent=percent, plane_weights=list(weights), **similarity.settings
        )
        self.motion, self.similarity, self.worst = motion, similarity, WorstPercentile(percent)
        self.plane_weights = weights
        self.stream_data = ("vectors",) if search in ("distorted-bitstream", "bitstream") else ()
        self.reads_reference_stream = search == "reference-bitstream"
        self.min_size = max(2 * window_size, motion.min_size)
        set_pooling(self, pooling, frame_percent, "frame_percent")

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        height, width = size_for_chroma(2 * self.similarity.min_size, clip, "ycbcr")
        return max(height, self.min_size), max(width, self.min_size)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        pairs = zip(second_scale(distorted), second_scale(reference), strict=True)
        spatial = [self.similarity.ssim(x, y) for x, y in pairs]
        # What files' streams say comes with the distorted clip.
        vectors = self.motion(distorted if self.stream_data or self.reads_reference_stream else reference)
        temporal = [self._along_motion(distorted, reference, plane, vectors) for plane in range(len(spatial))]
        values = {
            "spatial": self._worst_of_planes(spatial, distorted.mask, self.similarity.border),
            "temporal": self._worst_of_planes(temporal, distorted.mask, 0),
        }
        return Measures(values, {"spatial": spatial[0], "temporal": temporal[0]})

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return values if scores_first else values | {"follows_a_frame": torch.ones_like(values["spatial"])}

    def pool(self, values: dict[str, Tensor]) -> Result:
        spatial, later, temporal = values["spatial"], values["temporal"], values["temporal"]
        if "follows_a_frame" not in values:  # a video's first frame has no motion
            later = later[:, 1:]
            temporal = torch.cat([torch.ones_like(spatial[:, :1]), later], dim=1)
        terms = {
            "spatial": frame_mean(spatial, values),
            "temporal": later_mean(later, values, 1.0),
        }
        details = {name: mix_planes(planes, self.plane_weights) for name, planes in terms.items()}
        details |= by_plane("spatial", terms["spatial"]) | by_plane("temporal", terms["temporal"])
        details["spatial_per_frame"] = mix_planes(spatial, self.plane_weights)
        details["temporal_per_frame"] = mix_planes(temporal, self.plane_weights)
        per_frame = _product(details["spatial_per_frame"], details["temporal_per_frame"])
        return Result(_product(details["spatial"], details["temporal"]), per_frame, details)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """1 − S × T, with both kept positive so that each always gains from rising."""
        details = self.pool(values).details
        return 1 - soft_floor(details["spatial"], _LOSS_KNEE) * soft_floor(details["temporal"], _LOSS_KNEE)

    def _worst_of_planes(self, maps: list[Tensor], mask: Tensor | None, border: int) -> Tensor:
        weights = [None if mask is None else fit_mask(mask, plane, border).flatten(2) for plane in maps]
        return torch.stack(
            [self.worst(plane.flatten(2), w) for plane, w in zip(maps, weights, strict=True)], -1
        )

    def _along_motion(self, distorted: Clip, reference: Clip, plane: int, vectors: Tensor) -> Tensor:
        x, y = (
            clip.previous_in_pieces(("second scale", plane), second_scale(clip)[plane])
            for clip in (distorted, reference)
        )
        down, across = reference.chroma_step if plane else (1, 1)
        block = (self.motion.block_size // down, self.motion.block_size // across)
        if down == across > 1:
            vectors = vectors // down
        elif down != across:
            vectors = torch.stack([vectors.select(-1, 0) // across, vectors.select(-1, 1) // down], dim=-1)
        c1, c2 = self.similarity.c1, self.similarity.c2
        maps = [
            block_ssim(frames.flatten(0, 1), other.flatten(0, 1), moves.flatten(0, 1), block, c1, c2)
            for frames, other, moves in zip(
                x, y, vectors.split([piece.shape[1] for piece in x], 1), strict=True
            )
        ]
        return (torch.cat(maps) if len(maps) > 1 else maps[0]).unflatten(0, vectors.shape[:2])


def _product(spatial: Tensor, temporal: Tensor) -> Tensor:
    """S × T, except that two negative terms stay negative: inverted video must not score well."""
    product = spatial * temporal
    return torch.where((spatial < 0) & (temporal < 0), -product, product)
