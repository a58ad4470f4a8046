"""Which pairs are scored, by `--start`, `--frames` and `--every`; and which are read for their sake."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.scoring.job import Job


class Span(NamedTuple):
    """Of the pairs that are read, those from `start` up to `stop`, inside their context. None is the end."""

    read_from: int
    start: int
    stop: int | None
    read_to: int | None

    def owns(self, pair: int) -> bool:
        return self.start <= pair and (self.stop is None or pair < self.stop)


WHOLE = Span(0, 0, None, None)


class Selection(NamedTuple):
    """Pairs `first` up to `last` are read. Those that are not scored give the others their true motion."""

    job: Job
    first: int
    last: int | None
    before: int  # these three are those of the metrics' `Context`
    after: int
    period: int
    picked: Sequence[tuple[int, bool]] = ()  # under `Job.only`: each pair to read, and whether it is scored

    @staticmethod
    def of(job: Job, fps: float | None) -> "Selection":
        """With all that the job's metrics need around the frames that are scored."""
        contexts = [
            metric.context(fps or DEFAULT_FPS) for metric in job.metrics.values() if not metric.is_per_frame
        ]
        before, after = (max((context[side] for context in contexts), default=0) for side in (0, 1))
        period = math.lcm(*[context[2] for context in contexts])
        start, frames = job.options["start"], job.options["frames"]
        last = None if frames is None else -(-(start + frames + after) // period) * period
        scored = {start + at * job.options["every"] for at in job.only or ()}
        runs = [
            range(max(pair - before, 0) // period * period, -(-(pair + 1 + after) // period) * period)
            for pair in scored
        ]
        picked = [(pair, pair in scored) for pair in sorted(set().union(*runs))]
        return Selection(job, max(start - before, 0) // period * period, last, before, after, period, picked)

    def numbers(self, numbers: Sequence[int]) -> Sequence[int]:
        """Of one side's frame numbers for all pairs, those to read."""
        if self.job.only is None:
            return numbers[self.first : self.last]
        return [numbers[pair] for pair, _ in self.picked if pair < len(numbers)]

    def runs(self, done: int, count: int) -> Iterator[tuple[int, int, bool]]:
        """(start, stop, whether it is scored) for the runs in the `count` pairs after the first `done`."""
        start = 0
        for is_scored, run in groupby(range(done, done + count), self._is_scored):
            yield start, (start := start + len(list(run))), is_scored

    def is_complete(self, done: int) -> bool:
        """Whether all the frames that were asked for lie in the first `done` pairs."""
        start, frames = self.job.options["start"], self.job.options["frames"]
        return frames is not None and self.first + done >= start + frames

    def _is_scored(self, index: int) -> bool:
        if self.picked:
            return self.picked[index][1]
        chosen = self.job.options
        place, frames = self.first + index - chosen["start"], chosen["frames"] or math.inf
        return 0 <= place < frames and place % chosen["every"] == 0
