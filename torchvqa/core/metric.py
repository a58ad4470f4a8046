"""The base of every metric, and its loss."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.call import measure_call, plain_call
from torchvqa.core.clip import Frames
from torchvqa.core.definition import MetricDefinition
from torchvqa.core.errors import OptionError
from torchvqa.core.result import Result
from torchvqa.core.tensors import DataRange, as_called, checked_range, range_of_call

REDUCTIONS = ("mean", "sum", "none")
Input = Frames | Sequence[Tensor]


class Metric(MetricDefinition):
    """A quality metric: `measure` turns a chunk into numbers for each frame, and `pool` those into a score.

    Attributes:
        name: its name in `create`, on the command line and in results.
        higher_is_better: the direction of the score.
        needs_reference: False for a metric that looks at the distorted input alone.
        score_range: the lowest and the highest score.
        min_size: the smallest height and width, for planes that are not subsampled.
        accepts: what it takes beside the frames, of 'mask', 'vectors', 'errors' and 'saliency'.
        settings: the options that reproduce its scores.
        is_differentiable: False for one that has no gradient, and so is no loss.
        citation: the authors and the year of the work that it follows.
        map_scales: a `MapScale` for each map that the usual scale does not suit.
    """

    def __init__(self, data_range: DataRange | None = None, **settings: Any) -> None:
        super().__init__()
        self.data_range = checked_range(data_range)
        self._settle(settings)

    def _settle(self, settings: dict[str, Any]) -> None:
        """Set the settings. A range's two ends are a list there, as in a specification and in JSON."""
        ends = list(self.data_range) if isinstance(self.data_range, tuple) else self.data_range
        self.settings = settings if ends is None else {**settings, "data_range": ends}

    def for_training(self) -> Metric:
        """The metric that a loss runs: this one, or a variant that is harder to game."""
        if not self.is_differentiable:
            raise OptionError(f"{self.name} has no gradient and cannot be a loss")
        return self

    def sort_inputs(
        self, second: Frames | None, given: dict[str, Tensor | None]
    ) -> tuple[Frames | None, dict[str, Tensor | None]]:
        """A call's reference and keywords. A metric with no reference may give its place another use."""
        return second, given

    def forward(
        self,
        distorted: Input,
        reference: Input | None = None,
        *,
        data_range: DataRange | None = None,
        **given: Tensor | None,
    ) -> Tensor:
        """The score of each clip, (N,).

        Frames are (N, T, C, H, W), stills (N, C, H, W), one image (C, H, W), a list of a clip's frames, or
        a `Video`. A `data_range` here goes before the metric's own. `given` is what `accepts` names:
        a `mask` of weights that covers the frame, (h, w) or (N, T, h, w); or `vectors` (N, T, h, w, 2),
        each cell's (x, y) offset in pixels to its place in the frame before.

        Raises:
            InputError: the frames are malformed or too small, or the pair does not match.

        Warns:
            UserWarning: once, if the values do not fit the range, or the dimensions may be misread.
        """
        x, y, data_range = self._as_called(distorted, reference, data_range)
        if not given and (score := plain_call(self, x, y, data_range)) is not None:
            return score
        (log,), _ = measure_call([self], x, *self.sort_inputs(y, given), data_range)
        return log.result().score

    def analyze(
        self,
        distorted: Input,
        reference: Input | None = None,
        *,
        data_range: DataRange | None = None,
        chunk_size: int | None = None,
        maps: bool = True,
        **given: Tensor | None,
    ) -> Result:
        """The score with its parts. `chunk_size` frames at a time, and `maps=False`, bound the memory."""
        if chunk_size is not None:
            options.integer("chunk_size", chunk_size)
        x, y, data_range = self._as_called(distorted, reference, data_range)
        (log,), notes = measure_call(
            [self], x, *self.sort_inputs(y, given), data_range, chunk_size, may_wait=True, wants_maps=maps
        )
        result = log.result()
        result.notes = notes
        return result

    def as_loss(self, reduction: str = "mean", *, recompute: bool | int = False) -> Loss:
        """This metric as a loss: lower is better.

        Args:
            reduction: 'mean', 'sum' or 'none'.
            recompute: keep no activations, and compute them again in backward, two frames at a time
                or as many as given.
        """
        return Loss(self, reduction, recompute=recompute)

    def _as_called(
        self, first: Input, second: Any, data_range: DataRange | None
    ) -> tuple[Frames, Frames | None, DataRange | None]:
        second = as_called(second) if self.needs_reference else second
        return as_called(first), second, range_of_call(self.data_range, data_range)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings.items())


class Loss(nn.Module):
    """A metric as a training loss, made by `Metric.as_loss`. It has no state and no parameters."""

    def __init__(self, metric: Metric, reduction: str = "mean", *, recompute: bool | int = False) -> None:
        super().__init__()
        self.metric = metric.for_training()
        self.reduction = options.one_of("reduction", reduction, REDUCTIONS)
        self.recomputed_frames = recomputed_frames(recompute)

    def forward(
        self,
        output: Input,
        target: Input | None = None,
        *,
        data_range: DataRange | None = None,
        **given: Tensor | None,
    ) -> Tensor:
        """A scalar, or (N,) with `reduction="none"`. Arguments are as in `Metric.forward`."""
        metric, is_plain = self.metric, not (given or self.recomputed_frames)
        x, y, data_range = metric._as_called(output, target, data_range)
        if is_plain and (score := plain_call(metric, x, y, data_range)) is not None:
            return reduce(metric.loss_of(score), self.reduction)
        inputs = x, *metric.sort_inputs(y, given)
        (log,), _ = measure_call([metric], *inputs, data_range, self.recomputed_frames, for_loss=True)
        return reduce(log.loss(), self.reduction, log.counted_clips)


def recomputed_frames(recompute: bool | int) -> int | None:
    """The frames in a chunk that backward computes again, or None to keep all activations."""
    if isinstance(recompute, bool):
        return 2 if recompute else None
    return options.integer("recompute", recompute)


def reduce(losses: Tensor, reduction: str, counted: Tensor | None = None) -> Tensor:
    """The losses of a batch, as `reduction` asks. The mean is over the clips that are `counted`."""
    if reduction == "none":
        return losses
    if reduction == "mean" and counted is not None:
        return losses.sum() / counted.sum().clamp(min=1)
    return losses.mean() if reduction == "mean" else losses.sum()
