"""The base of every metric, and its loss."""

from __future__ import annotations

import math
from typing import Any

from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError
from torchvqa.core.result import Measures, Result
from torchvqa.core.run import run

REDUCTIONS = ("mean", "sum", "none")


class Metric(nn.Module):
    """A quality metric: `measure` turns a chunk into numbers for each frame, and `pool` those into a score.

    Attributes:
        name: its name in `create`, on the command line and in results.
        higher_is_better: the direction of the score.
        needs_reference: False for a metric that looks at the distorted input alone.
        score_range: the lowest and the highest score.
        min_size: the smallest height and width, for planes that are not subsampled.
        accepts: what it takes beside the frames, of 'mask', 'vectors', 'errors' and 'saliency'.
        settings: the options that reproduce its scores.
    """

    name = "metric"
    higher_is_better = True
    needs_reference = True
    score_range = (-math.inf, math.inf)
    min_size = 1
    accepts: tuple[str, ...] = ()
    stream_data: tuple[str, ...] = ()  # those of `accepts` that file scoring reads from the H.264 stream
    reads_every_pixel = False  # of a tensor; then a NaN spreads to the score by itself
    size_advice = "use larger frames"

    def __init__(self, data_range: float | None = None, **settings: Any) -> None:
        super().__init__()
        self.data_range = None if data_range is None else options.positive("data_range", data_range)
        self.settings = settings if data_range is None else {**settings, "data_range": self.data_range}

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """Measure one chunk. `state` starts empty and is handed back with each chunk of the same pair.

        Replace its entries and never change one in place, as a chunk may be measured again.
        A metric that needs no reference gets the distorted clip twice.
        """
        raise NotImplementedError

    def pool(self, values: dict[str, Tensor]) -> Result:
        """The result, from the values that `measure` gave for all frames."""
        raise NotImplementedError

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """The loss of each clip: by default, the distance from the best score."""
        score = self.pool(values).score
        best = self.score_range[1] if self.higher_is_better else self.score_range[0]
        distance = score - best if math.isfinite(best) else score
        return -distance if self.higher_is_better else distance

    def for_training(self) -> Metric:
        """The metric that a loss runs: this one, or a variant that is harder to game."""
        return self

    def sort_inputs(
        self, second: Frames | None, given: dict[str, Tensor | None]
    ) -> tuple[Frames | None, dict[str, Tensor | None]]:
        """A call's reference and keywords. A metric with no reference may give its place another use."""
        return second, given

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        """The least (height, width) in this clip's format."""
        return self.min_size, self.min_size

    def check_size(self, clip: Clip) -> None:
        """Raise `InputError` if the frames are too small."""
        height, width = self.smallest_size(clip)
        if clip.height < height or clip.width < width:
            raise InputError(
                f"{self.name} needs frames of at least {width}x{height}, "
                f"got {clip.width}x{clip.height}; {self.size_advice}"
            )

    def forward(self, distorted: Frames, reference: Frames | None = None, **given: Tensor | None) -> Tensor:
        """The score of each clip, (N,).

        Frames are (N, T, C, H, W), stills (N, C, H, W), or a `Video`. `given` is what `accepts` names:
        a `mask` of weights that covers the frame, (h, w) or (N, T, h, w); or `vectors` (N, T, h, w, 2),
        each cell's (x, y) offset in pixels to its place in the frame before.

        Raises:
            InputError: the frames are malformed or too small, or the pair does not match.
        """
        return (
            run([self], distorted, *self.sort_inputs(reference, given), self.data_range)[0][0].result().score
        )

    def analyze(
        self,
        distorted: Frames,
        reference: Frames | None = None,
        *,
        chunk_size: int | None = None,
        maps: bool = True,
        **given: Tensor | None,
    ) -> Result:
        """The score with its parts. `chunk_size` frames at a time, and `maps=False`, bound the memory."""
        if chunk_size is not None:
            options.integer("chunk_size", chunk_size)
        (tally,), notes = run(
            [self],
            distorted,
            *self.sort_inputs(reference, given),
            self.data_range,
            chunk_size,
            wants_maps=maps,
        )
        result = tally.result()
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

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings.items())


class Loss(nn.Module):
    """A metric as a training loss, made by `Metric.as_loss`. It has no state and no parameters."""

    def __init__(self, metric: Metric, reduction: str = "mean", *, recompute: bool | int = False) -> None:
        super().__init__()
        self.metric = metric.for_training()
        self.reduction = options.one_of("reduction", reduction, REDUCTIONS)
        self.recomputed_frames = recomputed_frames(recompute)

    def forward(self, output: Frames, target: Frames | None = None, **given: Tensor | None) -> Tensor:
        """A scalar, or (N,) with `reduction="none"`. Arguments are as in `Metric.forward`."""
        frames, (target, given) = self.recomputed_frames, self.metric.sort_inputs(target, given)
        (tally,), _ = run(
            [self.metric],
            output,
            target,
            given,
            self.metric.data_range,
            frames,
            for_loss=True,
            recompute=bool(frames),
        )
        return reduce(tally.loss(), self.reduction)


def recomputed_frames(recompute: bool | int) -> int | None:
    """The frames in a chunk that backward computes again, or None to keep all activations."""
    if isinstance(recompute, bool):
        return 2 if recompute else None
    return options.integer("recompute", recompute)


def reduce(losses: Tensor, reduction: str) -> Tensor:
    """The losses of a batch, as `reduction` asks."""
    if reduction == "none":
        return losses
    return losses.mean() if reduction == "mean" else losses.sum()
