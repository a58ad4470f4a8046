"""The base of every metric, and its loss."""

from __future__ import annotations

import math
from typing import Any

from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError
from torchvqa.core.pairing import pair_frames
from torchvqa.core.result import Measures, Result
from torchvqa.core.tally import Tally
from torchvqa.core.video import Video


class Metric(nn.Module):
    """A quality metric: `measure` turns a chunk into numbers for each frame, and `pool` those into a score.

    Attributes:
        name: its name in `create`, on the command line and in results.
        higher_is_better: the direction of the score.
        needs_reference: False for a metric that looks at the distorted input alone.
        score_range: the lowest and the highest score.
        min_size: the smallest height and width, for planes that are not subsampled.
        settings: the options that reproduce its scores.
    """

    name = "metric"
    higher_is_better = True
    needs_reference = True
    score_range = (-math.inf, math.inf)
    min_size = 1
    reads_every_pixel = False  # of a tensor; then a NaN spreads to the score by itself
    size_advice = "use larger frames"

    def __init__(self, data_range: float | None = None, **settings: Any) -> None:
        super().__init__()
        self.data_range = None if data_range is None else options.positive("data_range", data_range)
        self.settings = settings if data_range is None else {**settings, "data_range": self.data_range}

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """Measure one chunk. `state` starts empty and is handed back with each chunk of the same pair.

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

    def forward(self, distorted: Frames, reference: Frames | None = None) -> Tensor:
        """The score of each clip, (N,).

        Frames are (N, T, C, H, W), stills (N, C, H, W), or a `Video`.

        Raises:
            InputError: the frames are malformed or too small, or the pair does not match.
        """
        return self._run(distorted, reference)[0].result().score

    def analyze(
        self,
        distorted: Frames,
        reference: Frames | None = None,
        *,
        chunk_size: int | None = None,
        maps: bool = True,
    ) -> Result:
        """The score with its parts. `chunk_size` frames at a time, and `maps=False`, bound the memory."""
        if chunk_size is not None:
            options.integer("chunk_size", chunk_size)
        tally, notes = self._run(distorted, reference, chunk_size, wants_maps=maps)
        result = tally.result()
        result.notes = notes
        return result

    def as_loss(self, reduction: str = "mean") -> Loss:
        """This metric as a loss: lower is better. `reduction` is 'mean', 'sum' or 'none'."""
        return Loss(self, reduction)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings.items())

    def _run(
        self,
        distorted: Frames,
        reference: Frames | None,
        chunk_size: int | None = None,
        wants_maps: bool = False,
        for_loss: bool = False,
    ) -> tuple[Tally, list[str]]:
        if self.needs_reference and reference is None:
            raise InputError(f"{self.name} needs a reference: call it with (distorted, reference)")
        if not self.needs_reference and reference is not None:
            raise InputError(f"{self.name} takes no reference: call it with the distorted input alone")
        first, second, notes = pair_frames(distorted, distorted if reference is None else reference)
        length = first.frames if isinstance(first, Video) else first.shape[1]
        step = chunk_size or length

        tally = Tally(self)
        clips: list[Clip | None] = [None, None]
        for start in range(0, length, step):
            pair = [
                Clip(
                    frames if step >= length else _trim(frames, start, start + step),
                    data_range=self.data_range,
                    after=before,
                    is_last=start + step >= length,
                    for_loss=for_loss,
                    wants_maps=wants_maps,
                )
                for frames, before in zip((first, second), clips, strict=True)
            ]
            tally.add(pair[0], pair[1] if self.needs_reference else pair[0])
            for clip in pair:
                clip.release()
            clips = list(pair)
        return tally, list(dict.fromkeys([*notes, *pair[0].notes, *pair[1].notes]))


class Loss(nn.Module):
    """A metric as a training loss, made by `Metric.as_loss`. It has no state and no parameters."""

    def __init__(self, metric: Metric, reduction: str = "mean") -> None:
        super().__init__()
        self.metric = metric
        self.reduction = options.one_of("reduction", reduction, ("mean", "sum", "none"))

    def forward(self, output: Frames, target: Frames | None = None) -> Tensor:
        """A scalar, or (N,) with `reduction="none"`."""
        losses = self.metric._run(output, target, for_loss=True)[0].loss()
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()


def _trim(frames: Frames, start: int, stop: int) -> Frames:
    return frames.trim(start, stop) if isinstance(frames, Video) else frames[:, start:stop]
