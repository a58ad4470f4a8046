"""Follows an encode's pairs in order: counts them, watches them, and says what there is to say at the end."""

import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.alignment.events import Events
from torchvqa.alignment.gaps import Holds
from torchvqa.alignment.matching import rate_ratios
from torchvqa.alignment.thumbnails import Thumbnails
from torchvqa.alignment.watching import Watch
from torchvqa.core.notes import about
from torchvqa.media.source import Source
from torchvqa.scoring import notes
from torchvqa.scoring.converting import Conversion
from torchvqa.scoring.course import Course
from torchvqa.scoring.options import changing_scores
from torchvqa.scoring.passes import Account, Encode
from torchvqa.scoring.planning import NO_FRAMES
from torchvqa.scoring.report import CODING, PLACES
from torchvqa.scoring.sampling import on_sample

_MOST_BYTES_FOR_A_RATE = 200_000_000


class Step(NamedTuple):
    """A chunk's pairs.

    Attributes:
        thumbnails: of the distorted frames and of the reference's, if there is one.
        ended: the roles of the videos whose last frame is among them, of 'distorted' and 'reference'.
        conversion: with the first pair of all, if there is a reference.
        times: the distorted frames' own.
    """

    pairs: int
    thumbnails: tuple[Thumbnails, Thumbnails] | None
    ended: tuple[str, ...]
    conversion: Conversion | None
    times: list[float | None]


class Ledger:
    """It has an `account` once the encode has ended. If nothing was scored, it sets the encode's error."""

    def __init__(self, encode: Encode, source: Source, reference: Source | None, course: Course) -> None:
        self.sources = {"distorted": source} | ({"reference": reference} if reference else {})
        self._encode, self._plan, self._selection = encode, course.plans[encode.index], course.selection
        self._job, self._done, self._scored, self._watch = course.selection.job, 0, list[bool](), None
        self._bit_depth, self._notes = 8, course.notes[encode.index]
        self._times: list[float | None] = []
        ratio = rate_ratios(source.fps, reference.fps if reference else None)[-1]
        self._holds, self._events = Holds(ratio), Events(math.ceil(ratio))
        self.account: Account | None = None
        if reference and self._job.only is None and not course.idle_reference:
            align, ranges = self._job.options["align"], self._plan.ranges
            ratios = rate_ratios(*((source.fps, reference.fps) if align == "index" else (None, None)))
            relation = ranges.distorted - (ranges.reference or reference.layout.is_rgb)
            self._watch = Watch(reference.fps, ratios, relation, self._selection.first, align != "auto")

    def add(self, step: Step) -> None:
        """Take the next chunk."""
        if step.conversion:
            self._bit_depth, self._notes = step.conversion[0], self._notes + step.conversion[1]
        if self._watch and step.thumbnails:
            fresh = self._fresh(step.pairs)
            distorted, theirs = (
                small if len(fresh) == len(small) else small[fresh] for small in step.thumbnails
            )
            self._holds.add(fresh, step.thumbnails[1])
            self._events.add(*step.thumbnails)
            self._watch.add(distorted, theirs, bool(step.ended))
        for start, stop, is_scored in self._selection.runs(self._done, step.pairs):
            self._scored += [is_scored] * (stop - start)
        self._times += step.times
        self._done += step.pairs
        if step.ended and not any(self._scored):
            self._encode.error = self.sources[step.ended[0]].error(NO_FRAMES)
        elif step.ended:
            self.account = self._close(step.ended)

    def _fresh(self, count: int) -> list[int]:
        """Of the next pairs, those whose distorted frame was not in the pair before."""
        numbers, first = self._plan.pairing.distorted, self._selection.first + self._done
        return [at for at in range(count) if not first + at or numbers[first + at] != numbers[first + at - 1]]

    def _close(self, ended: tuple[str, ...]) -> Account:
        sources, job, is_complete = self.sources, self._job, self._selection.is_complete(self._done)
        said = [
            about(role, note)
            for role, source in sources.items()
            for note in list(source.notes)
            if note.code != "rgb-converted" or role == "distorted" or self._plan.ranges.reference
        ] + self._notes
        if "reference" in sources:
            longer = None if is_complete else next((role for role in sources if role not in ended), None)
            common = self._selection.first + self._done - job.options["start"]
            said += notes.on_timing(
                sources["distorted"], sources["reference"], self._watch, longer, common, job
            )
            said += notes.on_gaps(self._plan.pairing.coverage, self._holds.count, is_complete, job)
            said += notes.on_pictures(self._plan, self._watch, job)
        said += notes.on_unused_options(sources, job)
        source, places, may_read = sources["distorted"], self._places(), self._may_read_again(is_complete)
        said += on_sample(source, places["frame_numbers"], job.options["every"], may_read)
        coding = source.bit_rate() if may_read else None, source.codec or None, *source.own_size
        facts = (
            dict(zip(CODING, coding, strict=True)) | places | {"_size": self._plan.framing.distorted.result}
        )
        facts |= {"options": changing_scores(job.options), "events": self._placed_events()}
        return Account(self._scored, said, self._bit_depth, facts)

    def _placed_events(self) -> list[dict[str, Any]]:
        """Those from the first scored pair to the last."""
        numbers = self._selection.numbers(self._plan.pairing.distorted)
        start, stop = self._scored.index(True), self._done - self._scored[::-1].index(True)
        runs = [(kind, max(first, start), min(last, stop - 1)) for kind, first, last in self._events.found()]
        return [
            {"kind": kind, "first": int(numbers[first]), "last": int(numbers[last])}
            | {"time": self._time(numbers[first], self._times[first])}
            for kind, first, last in runs
            if first <= last
        ]

    def _time(self, number: int, stamped: float | None) -> float | None:
        time = self.sources["distorted"].time_of(number, stamped)
        return None if time is None else round(time, 6)

    def _places(self) -> dict[str, Any]:
        """Where the scored frames are in their files."""
        own, theirs = (
            list(itertools.compress(self._selection.numbers(side)[: self._done], self._scored))
            for side in self._plan.pairing[:2]
        )
        times = list(map(self._time, own, itertools.compress(self._times, self._scored)))
        return dict(zip(PLACES, (own, theirs if "reference" in self.sources else None, times), strict=True))

    def _may_read_again(self, is_complete: bool) -> bool:
        """A look at a few frames of a large file is not worth reading all of it."""
        source = self.sources["distorted"]
        path, last = Path(source.name), self._plan.pairing.distorted[self._selection.first + self._done - 1]
        is_a_look = is_complete and last + 1 != source.expected_frames
        is_dear = is_a_look and path.is_file() and path.stat().st_size >= _MOST_BYTES_FOR_A_RATE
        return not is_dear and self._job.only is None
