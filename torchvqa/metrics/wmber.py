"""The weighted macroblock error rate (Boujut, Benois-Pineau, Ahmed, Hadar and Bonnet 2012)."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tracking import Tracking
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.graph import describe
from torchvqa.ops.pooling.weighting import weighted_mean
from torchvqa.ops.saliency.descriptors import block_means
from torchvqa.stages.attention import FusedSaliency, GradientWeight, MotionSaliency
from torchvqa.stages.weighting import Weighting, Weights

_LEAST_WEIGHT = 1e-4  # damage in a flat or unwatched block still counts


class WMBER(Metric):
    """WMBER = 1 − Σ Err · ‖∇I‖ · S / Σ S over a frame's macroblocks, then the mean over frames.

    It needs no reference. On an H.264 file the errors and the vectors come from the stream.

    Args:
        fusion: as in `FusedSaliency`.
        saliency: in place of the paper's: a stage, a function of the frames, or a fixed map (h, w).
        block_size: a macroblock's side.
        pooling, percent: over frames, as in `VMAF`.
        data_range: the span of a tensor that is not uint8 (default 1).
        constants: the arguments of `MotionSaliency`.

    >>> frames, errors = torch.rand(1, 2, 3, 32, 32), torch.zeros(1, 2, 2, 2)
    >>> WMBER(fps=25)(frames, errors)
    tensor([1.])
    """

    name = "wmber"
    needs_reference = False
    score_range = (0.0, 1.0)
    accepts = ("errors", "vectors", "saliency")
    stream_data = ("errors", "vectors")
    tracking = Tracking(counts_undecodable=True)
    min_size = FusedSaliency.min_size

    def __init__(
        self,
        *,
        fusion: str = "square",
        saliency: Weights | None = None,
        block_size: int = 16,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: float | None = None,
        **constants: Any,
    ) -> None:
        (of_motion,) = options.share_out(constants, type(self), MotionSaliency)
        fused = FusedSaliency(fusion, MotionSaliency(**of_motion))
        if saliency is not None and (of_motion or fusion != "square" or hasattr(saliency, "stream")):
            raise OptionError(
                "your own saliency takes no fusion or motion option, and cannot look ahead in time"
            )
        settings = fused.settings if saliency is None else {"saliency": describe(saliency)}
        super().__init__(data_range, **settings, block_size=block_size)
        self.saliency, self.gradient = Weighting(fused if saliency is None else saliency), GradientWeight()
        self.block_size = options.integer("block_size", block_size)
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

        gradient = self.gradient(clip)
        weights = self.saliency(clip, state)
        assert weights is not None
        saliency, gradient = (block_means(each, self.block_size, frame) for each in (weights, gradient))
        saliency = torch.maximum(saliency, _LEAST_WEIGHT * saliency.amax((2, 3), keepdim=True))
        visible = errors * gradient.clamp(min=_LEAST_WEIGHT)
        values["damage"] = weighted_mean(visible.flatten(2), saliency.flatten(2))
        return Measures(values, {"errors": errors, "saliency": saliency, "gradient": gradient})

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
