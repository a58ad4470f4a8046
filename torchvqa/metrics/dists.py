"""Deep image structure and texture similarity."""

import math
import os
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.ops.deep import texture_and_structure
from torchvqa.stages.calibrated import CalibratedFeatures


class DISTS(Metric):
    """DISTS = 1 − Σ (α l + β s) / Σ (α + β), over the channels of the frame and of five layers of VGG-16.

    l compares two maps' means (texture), and s their variation about them (structure). Lower is better.
    Frames are RGB in 0–1, and a clip scores the mean of its frames.

    Args:
        weights, shorter_side, pooling, percent, data_range: as in `LPIPS`.
        resize: 'authors' shrinks as their script does: bilinearly in 8 bits, by default to 256.

    >>> DISTS(shorter_side=256).higher_is_better
    False
    """

    name, gpu_budget = "dists", (314, 23900)
    citation = "Ding, Ma, Wang and Simoncelli 2020"
    higher_is_better = False
    is_per_frame = fills_memory = True
    score_range = (0.0, math.inf)

    def __init__(
        self,
        *,
        weights: str | os.PathLike[str] | None = None,
        shorter_side: int | None = None,
        resize: str = "bicubic",
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        features = CalibratedFeatures(
            "vgg16", "dists", weights, shorter_side, pools_energy=True, resize=resize
        )
        super().__init__(
            data_range,
            **{name: features.settings[name] for name in ("weights", "shorter_side")},
            **options.unusual(DISTS, resize=resize),
        )
        self.features = features
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        x_maps, y_maps = ([self.features.seen(clip), *self.features(clip)] for clip in (distorted, reference))
        layers = [
            texture_and_structure(x.movedim(2, -1), y.movedim(2, -1))
            for x, y in zip(x_maps, y_maps, strict=True)
        ]
        texture, structure = (torch.cat(terms, -1) for terms in zip(*layers, strict=True))
        alpha, beta = (
            self.features.channel_weights(name, texture.shape[-1], texture) for name in ("alpha", "beta")
        )
        total = alpha.sum() + beta.sum()
        return Measures(
            {"texture": (texture * alpha).sum(-1) / total, "structure": (structure * beta).sum(-1) / total}
        )

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame = values["texture"] + values["structure"]
        return Result(
            per_frame.mean(1), per_frame, {name: values[name].mean(1) for name in ("texture", "structure")}
        )
