"""Runs passes over files. Pairs that are short and of one shape go through the device as one batch."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from torchvqa.core.video import Video
from torchvqa.media.raw import RawOptions
from torchvqa.scoring.devices import room_for
from torchvqa.scoring.job import Job, Progress
from torchvqa.scoring.ladder import Ladder, Rung, Step
from torchvqa.scoring.meter import Meter
from torchvqa.scoring.report import Failure, Report

K = TypeVar("K")

MOST_ENCODES_A_PASS = 16  # each keeps a decoder and a few frames in memory
_MOST_SHAPES = 4  # that wait for a batch to fill


class Pass(NamedTuple, Generic[K]):
    """Distorted files, each under the caller's key, and the reference that they share."""

    names: dict[K, str]
    reference: str | None
    raw: RawOptions


def split_passes(names: dict[K, str], reference: str | None, raw: RawOptions, job: Job) -> list[Pass[K]]:
    """As few passes as the options allow."""
    size, items = MOST_ENCODES_A_PASS if reference and job.shares_reference else 1, list(names.items())
    return [Pass(dict(items[at : at + size]), reference, raw) for at in range(0, len(items), size)]


def run_passes(
    passes: Sequence[Pass[K]], job: Job, progress: Progress | None = None
) -> Iterator[tuple[K, Report | Failure]]:
    """Each file's key and result, as soon as it is known."""
    shelves: dict[Hashable, list[tuple[K, Step]]] = {}
    for number, (names, reference, raw) in enumerate(passes):
        meter = Meter(job)
        with Ladder(list(names.values()), reference, replace(job, raw=raw)) as ladder:
            pending = dict(zip(ladder.rungs, names, strict=True))
            for index, steps in enumerate(ladder.rounds()):
                frames = max((step.rung.frames for step in steps), default=0)
                if index == 0 and job.files > 1 and all(_room(step, job) > 1 for step in steps):
                    for step in steps:
                        shelves.setdefault(shape := _shape(step), []).append((pending.pop(step.rung), step))
                        if len(shelves[shape]) >= _room(step, job) or len(shelves) > _MOST_SHAPES:
                            yield from _score_together(
                                shelves.pop(max(shelves, key=lambda each: len(shelves[each]))), job
                            )
                    continue
                if index == 0:
                    yield from _empty(shelves, job)  # they must not wait for a long pass
                # A pipe's length is not known, so it moves to kernels once it has proved long.
                meter.add(steps, job.worth_kernels(ladder.pixels * max(ladder.expected_frames or 0, frames)))
                for step in steps:
                    if step.is_last:
                        yield pending.pop(step.rung), meter.outcomes(step.rung)[0]
                if progress:
                    total = ladder.expected_frames
                    progress(frames + number * (total or 0), total and total * len(passes))
        yield from ((key, meter.outcomes(rung)[0]) for rung, key in pending.items())
    yield from _empty(shelves, job)


def _room(step: Step, job: Job) -> int:
    """How many such pairs fit in a chunk, if this is the whole of it."""
    if not step.is_last or step.side or job.maps or job.chunk_size:
        return 0
    return room_for(step.distorted.y.numel(), job.device)


def _shape(step: Step) -> Hashable:
    return tuple(video and (repr(video), *[plane.dtype for plane in video.planes]) for video in step[1:3])


def _empty(shelves: dict[Hashable, list[tuple[K, Step]]], job: Job) -> Iterator[tuple[K, Report | Failure]]:
    return itertools.chain.from_iterable(_score_together(shelves.pop(shape), job) for shape in list(shelves))


def _score_together(shelf: list[tuple[K, Step]], job: Job) -> Iterable[tuple[K, Report | Failure]]:
    keys, steps = zip(*shelf, strict=True)
    meter, whole = Meter(job), Rung(steps[0].rung.name, None)
    references = [step.reference for step in steps if step.reference]
    meter.add(
        [
            Step(
                whole,
                Video.concatenate([step.distorted for step in steps]),
                Video.concatenate(references) if references else None,
                {},
                True,
            )
        ],
        job.worth_kernels(steps[0].distorted.y.numel()),
    )
    if whole.error and len(shelf) > 1:  # one at a time, each error names its own file
        return [result for item in shelf for result in _score_together([item], job)]
    return zip(keys, meter.outcomes(whole, [step.rung for step in steps]), strict=True)
