"""`Tally`: one metric's running state over the chunks of one pair."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.result import Measures, Result
from torchvqa.core.video import Video
from torchvqa.ops.pooling.weighting import weighted_mean

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric


class Tally:
    """Keeps the numbers that a metric gives for each frame, chunk after chunk."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self._values: dict[str, list[Tensor]] = {}
        self._maps: dict[str, list[Tensor]] = {}
        self._checksum: Tensor | None = None
        self._device = torch.device("cpu")

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """The metric's work on a chunk. It changes `state` and leaves the tally as it was."""
        if distorted.start == 0:
            self.metric.check_size(distorted)
        with full_precision(distorted.device):
            return self.metric.measure(
                distorted, reference if self.metric.needs_reference else distorted, state
            )

    def record(self, measures: Measures) -> None:
        """Keep what `measure` gave."""
        for name, values in measures.values.items():
            self._device, pieces = values.device, self._values.setdefault(name, [])
            pieces.append(values)
            # Each tiny tensor that is kept can split a freed frame's memory. Joining only pieces of like
            # length keeps few of them, and copies a value a few times however long the video is.
            while len(pieces) > 1 and pieces[-2].shape[1] < 4 * pieces[-1].shape[1]:
                pieces[-2:] = [torch.cat(pieces[-2:], dim=1)]
        for name, maps in measures.maps.items():
            self._maps.setdefault(name, []).append(maps)

    def watch(self, distorted: Clip, reference: Clip) -> None:
        """Note what a caller's tensors may hold and a file cannot: frames masked out, and NaN."""
        if distorted.mask is not None:
            self.record(Measures({"counted": (distorted.mask.amax((-2, -1)) > 0).to(distorted.mask.dtype)}))
        if self.metric.reads_every_pixel and not distorted.is_video:
            return
        for clip in (distorted, reference):
            for total in _sums(clip):
                self._checksum = total if self._checksum is None else self._checksum + total

    def result(self) -> Result:
        """Pool everything added so far."""
        with full_precision(self._device):
            result = self.metric.pool(_joined(self._values))
        result.score, result.maps = self._spread_nan(result.score), _joined(self._maps)
        return result

    def loss(self) -> Tensor:
        """The loss of each clip."""
        with full_precision(self._device):
            return self._spread_nan(self.metric.pool_loss(_joined(self._values)))

    def _spread_nan(self, score: Tensor) -> Tensor:
        """NaN in gives NaN out, in the gradient too, even from a pixel that the metric does not look at."""
        if self._checksum is None:
            return score
        return score * torch.where(self._checksum.isfinite(), 1.0, torch.nan).to(score.dtype)


def frame_mean(series: Tensor, values: dict[str, Tensor]) -> Tensor:
    """The mean of (N, T, ...) over frames, without those that a mask leaves empty."""
    counted = values.get("counted")
    if counted is None:
        return series.mean(1)
    counted = counted.narrow(
        1, counted.shape[1] - series.shape[1], series.shape[1]
    )  # a series may start late
    return weighted_mean(series, counted.reshape(*counted.shape, *[1] * (series.dim() - 2)), 1)


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Keep autocast away from statistics."""
    return nullcontext() if device.type == "meta" else torch.autocast(device.type, enabled=False)


def _sums(clip: Clip) -> list[Tensor]:
    planes = clip.source.planes if isinstance(clip.source, Video) else [clip.source]
    floats = [plane.detach() for plane in planes if plane.is_floating_point()]
    return clip.shared(
        "sums", lambda: [plane.sum(tuple(range(1, plane.dim())), dtype=torch.float32) for plane in floats]
    )


def _joined(pieces: dict[str, list[Tensor]]) -> dict[str, Tensor]:
    return {name: parts[0] if len(parts) == 1 else torch.cat(parts, dim=1) for name, parts in pieces.items()}
