"""Learned perceptual image patch similarity, version 0.1."""

import math
import os
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_layer
from torchvqa.ops.deep import direction_distance
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.resampling.definition import resize
from torchvqa.stages.calibrated import BLOCKS, CalibratedFeatures

_AUTHORS_NAMES = {"alex": "alexnet", "vgg": "vgg16"}


class LPIPS(Metric):
    """LPIPS = Σ_layers mean_positions Σ_c w_c (x̂_c − ŷ_c)², of feature vectors of unit length.

    Lower is better. Frames are RGB in 0–1, and a clip scores the mean of its frames.

    Args:
        backbone: 'alexnet' or 'vgg16', which the authors call 'alex' and 'vgg'.
        weights: the backbone's file, or a folder that holds it and the authors' weights.
        shorter_side: larger frames are first shrunk to this; by default they keep their size.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> LPIPS(backbone="vgg").settings["backbone"]
    'vgg16'
    """

    name, gpu_budget = "lpips", (119, 1180)
    citation = "Zhang, Isola, Efros, Shechtman and Wang 2018"
    map_scales = (MapScale("distance", 0.8),)
    higher_is_better = False
    is_per_frame = True
    cost = 100.0
    score_range = (0.0, math.inf)

    def __init__(
        self,
        *,
        backbone: str = "alexnet",
        weights: str | os.PathLike[str] | None = None,
        shorter_side: int | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        backbone = _AUTHORS_NAMES.get(
            options.one_of("backbone", backbone, [*BLOCKS, *_AUTHORS_NAMES]), backbone
        )
        features = CalibratedFeatures(backbone, f"lpips_{backbone}", weights, shorter_side)
        super().__init__(
            data_range, **{name: features.settings[name] for name in ("backbone", "weights", "shorter_side")}
        )
        self.features, self.min_size = features, features.min_size
        self.fills_memory = backbone == "vgg16"
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        maps = []
        for index, (x, y) in enumerate(zip(self.features(distorted), self.features(reference), strict=True)):
            weights = self.features.channel_weights(f"lin{index}.model.1.weight", x.shape[2], x)
            maps.append(direction_distance(x.movedim(2, -1), y.movedim(2, -1), weights))
        values = {"layers": torch.stack([plane_mean(distances) for distances in maps], -1)}
        if not distorted.wants_maps:
            return Measures(values)
        size = maps[0].shape[-2], maps[0].shape[-1]
        return Measures(
            values,
            {"distance": sum([resize(distances, size, "bilinear") for distances in maps[1:]], maps[0])},
        )

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame = values["layers"].sum(-1)
        return Result(per_frame.mean(1), per_frame, by_layer("layer", values["layers"].mean(1)))
