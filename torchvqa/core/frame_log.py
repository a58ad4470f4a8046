"""The numbers that a metric has given for each frame so far."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.core.definition import MetricDefinition
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import full_precision
from torchvqa.ops.weighting.definition import weighted_mean


class FrameLog:
    """One metric's values for one pair, chunk after chunk, until they are pooled.

    Attributes:
        checksum: for each clip, a number that is not finite if one of its pixels is not.
        counted_clips: under a mask, whether it leaves anything of each clip.
    """

    def __init__(self, metric: MetricDefinition) -> None:
        self.metric = metric
        self.checksum: Tensor | None = None
        self.counted_clips: Tensor | None = None
        self._values: dict[str, list[Tensor]] = {}
        self._maps: dict[str, list[Tensor]] = {}
        self._device = torch.device("cpu")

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

    def values(self) -> dict[str, Tensor]:
        """All so far."""
        return _joined(self._values)

    def result(self, scored: Sequence[bool] = (), order: Sequence[int] | None = None) -> Result:
        """Pool everything added so far. If some frames were only context, `scored` tells which.

        An `order` names the frames to pool in their place, and may repeat them.
        """
        with full_precision(self._device):
            values = _joined(self._values)
            if order or not all(scored):
                numbers = order or [at for at, is_scored in enumerate(scored) if is_scored]
                kept = torch.tensor(numbers, device=self._device)
                values = {
                    name: series.index_select(1, kept) if series.shape[1] == len(scored) else series
                    for name, series in self.metric.settle(values, scored[0]).items()
                }
            result = pooled(self.metric, values)
        if self.counted_clips is not None:
            result.score = torch.where(self.counted_clips, result.score, result.score.detach())
        result.score, result.maps = self._spread_nan(result.score), _joined(self._maps)
        return result

    def loss(self) -> Tensor:
        """The loss of each clip."""
        with full_precision(self._device):
            metric, values = self.metric, _joined(self._values)
            losses = self._spread_nan(
                metric.pool_loss(values)
                if metric.frame_pooling is None
                else metric.loss_of(pooled(self.metric, values).score)
            )
        return losses if self.counted_clips is None else torch.where(self.counted_clips, losses, 0.0)

    def _spread_nan(self, score: Tensor) -> Tensor:
        """NaN in gives NaN out, in the gradient too, even from a pixel that the metric does not look at."""
        if self.checksum is None:
            return score
        return score * torch.where(self.checksum.isfinite(), 1.0, torch.nan).to(score.dtype)


def pooled(metric: MetricDefinition, values: dict[str, Tensor]) -> Result:
    """By its `pool`, and its `pooling` option if it has one."""
    result = metric.pool(values)
    if metric.frame_pooling is not None:
        result.score = metric.frame_pooling(result.per_frame, values.get("counted"))
    return result


def frame_mean(series: Tensor, values: dict[str, Tensor]) -> Tensor:
    """The mean of (N, T, ...) over frames, without those that a mask leaves empty."""
    counted = values.get("counted")
    if counted is None:
        return series.mean(1)
    counted = counted.narrow(1, counted.shape[1] - series.shape[1], series.shape[1])  # it may start late
    return weighted_mean(series, counted.reshape(*counted.shape, *[1] * (series.dim() - 2)), 1)


def later_mean(series: Tensor, values: dict[str, Tensor], best: float) -> Tensor:
    """`frame_mean` of what compares a frame with the one before, or `best` if no such frame counts."""
    if not series.shape[1]:
        return series.sum(1) + best
    mean = frame_mean(series, values)
    if "counted" not in values:
        return mean
    counts = values["counted"][:, -series.shape[1] :].any(1)
    return torch.where(counts.reshape(-1, *[1] * (mean.dim() - 1)), mean, best)


def _joined(pieces: dict[str, list[Tensor]]) -> dict[str, Tensor]:
    return {name: parts[0] if len(parts) == 1 else torch.cat(parts, dim=1) for name, parts in pieces.items()}
