"""The one loop that runs metrics over chunks: for a call on tensors, a recomputing loss, and files."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from torchvqa.backends.choice import using_kernels
from torchvqa.core.clip import Clip, Frames, hand_to
from torchvqa.core.definition import MetricDefinition
from torchvqa.core.errors import TorchVQAError
from torchvqa.core.frame_log import FrameLog
from torchvqa.core.notes import Note
from torchvqa.core.result import Measures
from torchvqa.core.tensors import DataRange, full_precision


class Carried(NamedTuple):
    """What one chunk leaves for the next: its clips, and each metric's state."""

    distorted: Clip | None
    reference: Clip | None
    states: list[dict[str, Any]]


class Comparison:
    """A distorted video against its reference, as far as it is measured. Setting `error` ends it."""

    def __init__(self, metrics: Iterable[MetricDefinition]) -> None:
        self.logs = [FrameLog(metric) for metric in metrics]
        self.carried = Carried(None, None, [{} for _ in self.logs])
        self.error: TorchVQAError | None = None

    def assumptions(self) -> list[Note]:
        """What the stages noted."""
        return [note for clip in self.carried[:2] if clip is not None for note in clip.notes]


C = TypeVar("C", bound=Comparison)
F = TypeVar("F")  # `Frames`, or what a loop's own `take` makes them of


class Segment(NamedTuple, Generic[C, F]):
    """The next frames of a comparison, with `Clip.given`. Segments that hold one reference share its work."""

    comparison: C
    distorted: F
    reference: F | None  # may be the longer of the two
    given: dict[str, Tensor]
    is_last: bool
    is_context: bool = False  # the frames are not scored


_Input = tuple[Any, Any, dict[str, Tensor], bool, bool, Carried]
Outputs = list[tuple[Carried, list[Measures]] | TorchVQAError]


@dataclass
class ChunkLoop(Generic[C, F]):
    """Measures `chunk_size` frames at a time. A loss in chunks computes each again in backward."""

    metrics: Sequence[MetricDefinition]
    chunk_size: int | None = None
    data_range: DataRange | None = None
    for_loss: bool = False
    wants_maps: bool = False
    gives_to_reference: bool = True

    def run(self, segments: Sequence[Segment[C, F]], on_kernels: bool) -> None:
        """Add the segments' frames to their comparisons."""
        start = 0
        while due := [
            segment
            for segment in segments
            if start < _length(segment.distorted) and not segment.comparison.error
        ]:
            count = max([_length(segment.distorted) for segment in due]) - start
            count = min(count, self.chunk_size or count)
            # Backward's graph keeps these, so the logs, which keep the graph, must not be among them.
            inputs = [(*segment[1:], segment.comparison.carried) for segment in due]
            outputs = self.attempt(partial(self._measure, inputs, start, count, on_kernels), due, count)
            if outputs is None:
                continue
            for segment, output in zip(due, outputs, strict=True):
                if isinstance(output, TorchVQAError):
                    self.fail(segment.comparison, output)
                else:
                    segment.comparison.carried = output[0]
                    self.keep(segment, output[1])
            start += count

    def attempt(
        self, measure: Callable[[], Outputs], due: Sequence[Segment[C, F]], count: int
    ) -> Outputs | None:
        """Call `measure`, for `count` frames of the segments `due`. None asks for another attempt."""
        if not (self.for_loss and self.chunk_size and torch.is_grad_enabled()):
            return measure()
        from torch.utils.checkpoint import checkpoint

        return checkpoint(measure, use_reentrant=False)

    def take(self, frames: Any, start: int, stop: int) -> Frames:
        """Some of a segment's frames, or of a tensor that came with them."""
        if stop - start == _length(frames):
            return frames
        return (
            frames.narrow(1, start, stop - start) if isinstance(frames, Tensor) else frames.trim(start, stop)
        )

    def keep(self, segment: Segment[C, F], measures: list[Measures]) -> None:
        """Take each metric's work on a chunk."""
        for log, of_metric in zip(segment.comparison.logs, measures, strict=True):
            log.record(of_metric)

    def fail(self, comparison: C, error: TorchVQAError) -> None:
        """A metric has refused this comparison. If this returns, the others go on."""
        raise error

    def _measure(self, inputs: Sequence[_Input], start: int, count: int, on_kernels: bool) -> Outputs:
        """Changes no state, so that it can run again: in backward, or on fewer frames."""
        references: dict[Hashable, tuple[Clip, Clip]] = {}
        outputs: Outputs = []
        for frames, reference_frames, given, ends, is_context, old in inputs:
            stop = min(start + count, _length(frames))
            is_last = ends and stop == _length(frames)
            given = {role: cast(Tensor, self.take(values, start, stop)) for role, values in given.items()}
            clip, rest = self._clip(frames, start, stop, old.distorted, is_last, given)
            reference, reference_rest = clip, None
            if reference_frames is not None:
                key = len(inputs) > 1 and (id(reference_frames), id(old.reference), stop, is_last)
                if key not in references:
                    given = given if self.gives_to_reference else {}
                    references[key] = self._clip(reference_frames, start, stop, old.reference, is_last, given)
                reference, reference_rest = references[key]
            new = Carried(rest, reference_rest, [dict(state) for state in old.states])
            try:
                with using_kernels(on_kernels), full_precision(clip.device):
                    found = []
                    for at, metric in enumerate(self.metrics):
                        hand_to(at, clip, reference)
                        found.append(self._one(metric, clip, reference, new.states[at], is_context))
                    outputs.append((new, found))
            except TorchVQAError as error:
                outputs.append(error)
            clip.release()
        for reference, _ in references.values():
            reference.release()
        return outputs

    def _clip(
        self,
        frames: F,
        start: int,
        stop: int,
        after: Clip | None,
        is_last: bool,
        given: dict[str, Tensor],
    ) -> tuple[Clip, Clip]:
        """A chunk, and what the next one needs of it."""
        flags: dict[str, Any] = {"is_last": is_last, "for_loss": self.for_loss, "wants_maps": self.wants_maps}
        clip = Clip(
            self.take(frames, start, stop), data_range=self.data_range, after=after, given=given, **flags
        )
        return clip, clip if is_last else clip.without_frames()

    def _one(
        self, metric: MetricDefinition, clip: Clip, reference: Clip, state: dict[str, Any], is_context: bool
    ) -> Measures:
        if clip.start == 0:
            metric.check_size(clip)
        measures = (metric.follow if is_context else metric.measure)(
            clip, reference if metric.needs_reference else clip, state
        )
        return measures if self.wants_maps else Measures(measures.values)


def _length(frames: Any) -> int:
    return frames.shape[1] if isinstance(frames, Tensor) else frames.frames
