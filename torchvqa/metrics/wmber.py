"""The weighted macroblock error rate."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.heat import SALIENCY, MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.core.tracking import Tracking
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.graph import describe
from torchvqa.ops.weighting.definition import weighted_mean
from torchvqa.stages.attention import (
    ColourSaliency,
    FusedSaliency,
    GradientWeight,
    MotionSaliency,
    block_means,
)
from torchvqa.stages.weighting import Weighting, Weights

_OF_ESTIMATES = MapScale("gradient", None, in_report=False), MapScale.usual("change", True, in_report=False)


class WMBER(Metric):
    """WMBER = 1 − Σ Err · ‖∇I‖ · S / Σ S over a frame's macroblocks, then the mean over frames.

    It needs no reference. On an H.264 file the errors and the vectors come from the stream.

    Args:
        fusion: as in `FusedSaliency`.
        saliency: in place of the paper's: a stage, a function of the frames, or a fixed map (h, w).
        block_size: a macroblock's side.
        estimate: of what a damaged block has lost. 'gradient' is the paper's ‖∇I‖. 'change' is how much that
            place was changing, followed through the stream; on tensors it is the error map's own value.
        least_weight: of that estimate and of the saliency, so that damage in a flat block still counts.
        damaged_share: a macroblock is damaged if more than this share of it is predicted from damage.
        intra_steps: how many cells of 8×8 damage spreads into intra blocks.
        fill_reach: intra blocks take their mean vector within this many frames.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.
        constants: the arguments of `MotionSaliency` and `ColourSaliency`.

    >>> frames, errors = torch.rand(1, 2, 3, 32, 32), torch.zeros(1, 2, 2, 2)
    >>> WMBER(fps=25)(frames, errors)
    tensor([1.])
    """

    name, gpu_budget = "wmber", (160, 137)
    citation = "Boujut, Benois-Pineau, Ahmed, Hadar and Bonnet 2012"
    corrected_in = "0.3.0"
    map_scales = (MapScale("errors", None), SALIENCY, *_OF_ESTIMATES)
    is_temporal = True
    needs_reference = False
    score_range = (0.0, 1.0)
    accepts = ("errors", "vectors", "saliency")
    stream_data = ("errors", "vectors")
    min_size = FusedSaliency.min_size
    # For a metric that an earlier release pickled.
    tracking: Tracking = Tracking(counts_undecodable=True)
    estimate, least_weight = "gradient", 1e-4

    def __init__(
        self,
        *,
        fusion: str = "square",
        saliency: Weights | None = None,
        block_size: int = 16,
        estimate: str = estimate,
        least_weight: float = least_weight,
        damaged_share: float = tracking.damaged_share,
        intra_steps: int = tracking.intra_steps,
        fill_reach: int = tracking.fill_reach,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        of_motion, of_colour = options.share_out(constants, type(self), MotionSaliency, ColourSaliency)
        if saliency is not None and (constants or fusion != "square" or hasattr(saliency, "stream")):
            raise OptionError(
                "your own saliency takes no fusion, motion or colour option, and cannot look ahead in time"
            )
        parts = MotionSaliency(**of_motion), ColourSaliency(**of_colour)
        on_cells = options.integer("block_size", block_size) % MotionSaliency.min_size == 0
        fused = FusedSaliency(fusion, parts[0], spatial=parts[1], on_cells=on_cells)
        tracked = {
            "damaged_share": options.number("damaged_share", damaged_share, 0, 0.99),
            "intra_steps": options.integer("intra_steps", intra_steps, 0, 1000),
            "fill_reach": options.integer("fill_reach", fill_reach, 0, 30),
        }
        settings = fused.settings if saliency is None else {"saliency": describe(saliency)}
        super().__init__(data_range, **settings, block_size=block_size)
        self.settings |= options.unusual(WMBER, estimate=estimate, least_weight=least_weight, **tracked)
        self.saliency, self.gradient = Weighting(fused if saliency is None else saliency), GradientWeight()
        self.block_size = int(block_size)
        self.least_weight = options.number("least_weight", least_weight, 0, 1)
        self.estimate = options.one_of("estimate", estimate, ("gradient", "change"))
        self.tracking = Tracking(True, damaged_share, intra_steps, fill_reach, estimate == "change")
        set_pooling(self, pooling, percent)

    def forward(  # type: ignore[override]
        self,
        frames: Frames,
        errors: Tensor | None = None,
        vectors: Tensor | None = None,
        saliency: Tensor | None = None,
    ) -> Tensor:
        """The score of each clip, (N,).

        Args:
            errors: (N, T, h, w) at any size, 1 where the picture is damaged.
            vectors: as in `Metric.forward`, NaN for intra blocks. By default blocks are matched.
            saliency: (N, T, h, w) in place of the model's, as from `wooding_map`.
        """
        return super().forward(frames, errors, vectors=vectors, saliency=saliency)

    def sort_inputs(
        self, second: Any, given: dict[str, Tensor | None]
    ) -> tuple[None, dict[str, Tensor | None]]:
        if isinstance(second, Tensor) and second.dim() == 5 and second.shape[2] == 3:
            raise InputError("wmber takes no reference: call it with (frames, errors)")
        return None, given if second is None else {"errors": second, **given}

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        clip, frame = distorted, (distorted.height, distorted.width)
        if "errors" not in clip.given:
            raise InputError("wmber needs to know what is damaged: call it with (frames, errors)")
        errors = block_means(clip.given["errors"].clamp(0, 1), self.block_size, frame)
        rate = errors.mean((2, 3))
        values = {"damage": rate, "rate": rate, "lost": clip.given.get("lost", torch.zeros_like(rate))}
        if "lost" in clip.given and clip.device.type == "cpu" and not clip.wants_maps and not rate.any():
            return Measures(values)  # clean frames of a stream score 1 whatever their weights

        if self.estimate == "gradient":
            content = self.gradient.of_blocks(clip, self.block_size)
        else:  # a caller's own errors say how severe they are
            content = block_means(clip.given.get("severity", torch.ones_like(errors)), self.block_size, frame)
        weights = self.saliency(clip, state)
        assert weights is not None
        saliency = block_means(weights, self.block_size, frame)
        saliency = torch.maximum(saliency, self.least_weight * saliency.amax((2, 3), keepdim=True))
        visible = errors * content.clamp(min=self.least_weight)
        values["damage"] = weighted_mean(visible.flatten(2), saliency.flatten(2))
        return Measures(values, {"errors": errors, "saliency": saliency, self.estimate: content})

    def pool(self, values: dict[str, Tensor]) -> Result:
        damage = values["damage"]
        details = {
            "weighted_error": damage.mean(1),
            "damaged_block_rate": values["rate"].mean(1),
            "damaged_frames": (values["rate"] > 0).sum(1).to(damage.dtype),
            "lost_frames": values["lost"].sum(1),
        }
        return Result(_quality(details["weighted_error"]), _quality(damage), details)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        return values["damage"].mean(1)


def _quality(damage: Tensor) -> Tensor:
    """1 − damage, which rounding never lifts to 1."""
    return 1 - torch.where(damage > 0, damage.clamp(min=torch.finfo(damage.dtype).eps), damage)
