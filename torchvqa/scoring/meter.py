"""Gives the chunks of a pass to the metrics."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch

from torchvqa.core.clip import Clip
from torchvqa.core.errors import InputError, TorchVQAError, WeightsError
from torchvqa.core.result import Measures
from torchvqa.core.tally import Tally
from torchvqa.kernels.choice import using_kernels
from torchvqa.scoring.job import Job
from torchvqa.scoring.ladder import Rung, Step
from torchvqa.scoring.report import Failure, MetricReport, Report


@dataclass
class _Carried:
    """What one chunk of a pair leaves for the next, and what was measured on it."""

    distorted: Clip | None = None
    reference: Clip | None = None
    fps: float | None = None
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    measures: dict[str, Measures] = field(default_factory=dict)


class Meter:
    """The metrics' state over the pairs of a pass. When memory runs out, it halves the chunk."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._most_frames: int | None = None
        self._carried: dict[Rung, _Carried] = {}
        self._tallies: dict[Rung, dict[str, Tally]] = {}

    def add(self, steps: Sequence[Step], on_kernels: bool) -> None:
        """Measure one round."""
        start = 0
        while due := [step for step in steps if not step.rung.error and start < step.distorted.frames]:
            length = min(max(step.distorted.frames for step in due) - start, self._most_frames or 1 << 30)
            try:
                with torch.no_grad(), using_kernels(on_kernels):
                    measured = self._measure(due, start, length)
            except (RuntimeError, MemoryError) as error:
                if not _is_out_of_memory(error):
                    raise
                self._most_frames = max(length // 2, 1)
                for step in due if length == 1 else ():
                    step.rung.error = InputError(
                        f"{step.rung.name}: out of memory on a single frame; use fewer metrics or --crop"
                    )
                continue
            for rung, carried in measured.items():
                self._record(rung, carried)
            start += length

    def outcomes(self, rung: Rung, members: Sequence[Rung] = ()) -> list[Report | Failure]:
        """The result of a rung; or of its `members`, if its clips were theirs as one batch."""
        if rung.error:
            return [Failure(each.name, each.reference, rung.error) for each in members or [rung]]
        carried, tallies = self._carried[rung], self._tallies[rung]
        notes = [note for clip in (carried.distorted, carried.reference) if clip for note in clip.notes]
        notes += [f"ran out of memory, and went on with {self._most_frames} frame(s) at a time"] * bool(
            self._most_frames
        )
        with torch.no_grad(), using_kernels(False):
            results = {label: (tally.result(), tally.metric.settings) for label, tally in tallies.items()}
        return [
            Report(
                each.name,
                each.reference,
                each.frames,
                list(dict.fromkeys(each.notes + notes)),
                {
                    label: MetricReport.of(result, settings, index)
                    for label, (result, settings) in results.items()
                },
            )
            for index, each in enumerate(members or [rung])
        ]

    def _measure(self, steps: Sequence[Step], start: int, length: int) -> dict[Rung, _Carried]:
        """Changes no state, so that it can be tried again."""
        references: dict[Hashable, tuple[Clip, Clip]] = {}
        measured, wants_maps = {}, self._job.maps is not None
        for rung, video, reference, side, is_last in steps:
            before, stop = self._carried.get(rung, _Carried()), min(start + length, video.frames)
            flags: dict[str, Any] = {"is_last": is_last and stop == video.frames, "wants_maps": wants_maps}
            given = {name: values[:, start:stop] for name, values in side.items()}
            clip = other = Clip(video.trim(start, stop), after=before.distorted, given=given, **flags)
            now = _Carried(clip.without_frames(), fps=video.fps)
            if reference is not None:
                key = id(reference), id(before.reference), stop, clip.is_last
                if key not in references:
                    other = Clip(reference.trim(start, stop), after=before.reference, **flags)
                    references[key] = other, other.without_frames()
                other, now.reference = references[key]
            tallies = self._tallies.setdefault(
                rung, {label: Tally(each) for label, each in self._job.metrics.items()}
            )
            try:
                for label, tally in tallies.items():
                    now.states[label] = dict(before.states.get(label, {}))
                    now.measures[label] = tally.measure(clip, other, now.states[label])
                    now.measures[label].maps = now.measures[label].maps if wants_maps else {}
                measured[rung] = now
            except TorchVQAError as error:
                rung.error = (
                    error if isinstance(error, WeightsError) else type(error)(f"{rung.name}: {error}")
                )
            clip.release()
        for clip, _ in references.values():
            clip.release()
        return measured

    def _record(self, rung: Rung, carried: _Carried) -> None:
        for label, measures in carried.measures.items():
            if self._job.maps:
                self._job.maps(rung.name, carried.fps, label, measures.maps)
            self._tallies[rung][label].record(Measures(measures.values))
        self._carried[rung] = carried


def _is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or "can't allocate memory" in str(error)
