"""Image quality from a network's feature maps."""

import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_layer
from torchvqa.ops.cells import cell_peaks
from torchvqa.ops.histograms.definition import histogram_matches, histogram_quality, pyramid_levels
from torchvqa.ops.maths import soft_floor
from torchvqa.stages.features import Features


class CNNIQM(Metric):
    """IQ: the geometric mean over layers of how well the pyramid histograms of the feature maps match.

    A clip scores the mean of its frames. Each layer's score is a detail.

    Args:
        backbone, layers, weights, input_size: as in `Features`.
        smallest_cell: the pyramid ends before its cells get smaller than this.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> network = nn.Sequential(nn.Conv2d(3, 8, 3), nn.ReLU())
    >>> stills = torch.rand(2, 3, 64, 64)
    >>> CNNIQM(backbone=network, layers=["1"])(stills, stills).round(decimals=4)
    tensor([1., 1.])
    """

    name, gpu_budget = "cnn-iqm", (100, 28)
    citation = "Amirshahi, Pedersen and Yu 2016"
    is_per_frame = True
    cost = 6.0
    score_range = (0.0, 1.0)
    chunk_frames = 4

    def __init__(
        self,
        *,
        backbone: str | nn.Module = "alexnet",
        layers: Sequence[str] | str | None = None,
        weights: str | os.PathLike[str] | None = None,
        input_size: int | None = 224,
        smallest_cell: int = 7,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        features = Features(backbone, layers, weights, input_size)
        super().__init__(data_range, **features.settings, smallest_cell=smallest_cell)
        self.features, self.min_size = features, features.min_size
        self.smallest_cell = options.integer("smallest_cell", smallest_cell, 2)
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return Measures({"layers": self.layer_scores(distorted, reference)})

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame = over_layers(values["layers"])
        return Result(per_frame.mean(1), per_frame, by_layer("layer", values["layers"].mean(1)))

    def layer_scores(
        self,
        distorted: Clip,
        reference: Clip,
        saliency: Callable[[Clip], Tensor] | None = None,
        key: Hashable = None,
    ) -> Tensor:
        """(N, T, layers). `key` tells one `saliency` from another."""

        def weights(clip: Clip, layer: Tensor) -> Tensor:
            size = layer.shape[-2], layer.shape[-1]

            def compute() -> Tensor:
                if saliency:
                    return cell_peaks(saliency(clip), size).flatten(0, 1)
                return layer.new_ones(layer.shape[0], *size)

            return clip.shared(("feature weights", self.features.key, key, size), compute)

        scores = []
        for x_maps, y_maps in zip(self.features(distorted), self.features(reference), strict=True):
            x = x_maps.flatten(0, 1)
            y = y_maps.flatten(0, 1)
            levels = pyramid_levels(min(x_maps.shape[-2:]), self.smallest_cell)
            matches = histogram_matches(x, y, weights(distorted, x), weights(reference, y), levels)
            scores.append(histogram_quality(matches))
        return torch.stack(scores, dim=-1).unflatten(0, (distorted.batch, distorted.frames))


def over_layers(scores: Tensor) -> Tensor:
    """The geometric mean. Rounding cannot lift it above 1, and a layer at zero keeps a gradient."""
    mean = soft_floor(scores, 1e-6).log().mean(-1).exp()
    return mean - (mean.detach() - 1).clamp(min=0)
