"""Pair: reads a reference and its encodes in step, at one size."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchvqa.core.errors import InputError
from torchvqa.media.geometry import Geometry
from torchvqa.media.matching import rate_ratios
from torchvqa.media.pipes import is_pipe
from torchvqa.media.pixels import RGB_NOTE
from torchvqa.media.source import Source
from torchvqa.media.watching import Watch
from torchvqa.scoring import notes
from torchvqa.scoring.decode_queue import Decoded, DecodeQueue
from torchvqa.scoring.devices import chunk_length, room_for
from torchvqa.scoring.job import Job
from torchvqa.scoring.opening import OpenPass, decode_on_gpu
from torchvqa.scoring.passes import Chunk, Encode, FramePair
from torchvqa.scoring.planning import NO_FRAMES, Plan, plan
from torchvqa.scoring.selection import Selection

_MOST_BYTES_FOR_A_RATE = 200_000_000


def pair_up(passes: Iterable[OpenPass]) -> Iterator[Chunk]:
    """The chunks of one pass after another."""
    for files in passes:
        yield from _PairReader(files).chunks()


@dataclass
class _Reading:
    """An encode while it is read. Encodes that see the same part of the reference share its queue."""

    plan: Plan
    own: DecodeQueue
    theirs: DecodeQueue | None
    watch: Watch | None


class _PairReader:
    def __init__(self, files: OpenPass) -> None:
        self._files, self._job = files, files.job
        self._selection = Selection.of(
            files.job, next((each.fps for each in (files.reference, *files.sources.values()) if each), None)
        )
        self._expected_frames = self._pixels = self._done = 0  # a guess at the longest pair; a frame's size
        self._references: dict[Geometry, DecodeQueue] = {}
        self._readings: dict[Encode, _Reading] = {}
        self._unfinished = list(files.encodes)

    def chunks(self) -> Iterator[Chunk]:
        self._start_all()
        is_first = True
        while active := {encode: each for encode, each in self._readings.items() if not encode.error}:
            queues = dict.fromkeys(
                queue for each in active.values() for queue in (each.theirs, each.own) if queue
            )
            decoded = {queue: _next_of(queue) for queue in queues}
            runs = [list(self._pairs(encode, each, decoded)) for encode, each in active.items()]
            self._done += max((sum(pair.distorted.frames for pair in each) for each in runs), default=0)
            for number in range(max(map(len, runs))):
                yield self._chunk([each[number] for each in runs if number < len(each)], is_first)
                is_first = False
        yield Chunk([], failed=tuple(self._unfinished))

    def _start_all(self) -> None:
        """Every plan looks at the reference before a queue begins to take its frames."""
        plans = {}
        for encode, source in self._files.sources.items():
            try:
                plans[encode] = plan(source, self._files.reference, self._selection)
            except InputError as error:
                encode.error = error
        self._pixels = max(
            (width * height for each in plans.values() for width, height in [each.framing.distorted.result]),
            default=0,
        )
        for encode, each in plans.items():
            try:
                self._start(encode, each, self._files.sources[encode], self._files.reference)
            except InputError as error:
                encode.error = error

    def _start(self, encode: Encode, planned: Plan, source: Source, reference: Source | None) -> None:
        job, (own, theirs, *_), watch, shared = self._job, planned.framing, None, None
        if job.reads_streams and own != Geometry.of(source):
            raise source.error(
                "its bitstream's vectors and errors hold at its own size only, not the reference's"
            )
        if reference and job.reads_reference_stream and theirs != Geometry.of(reference):
            raise reference.error(
                f"its bitstream's vectors hold for whole frames, and {source.name} shows a part"
            )
        encode.notes += notes.on_plan(source, reference, planned, job)
        if whole := source.expected_frames or (reference and reference.expected_frames):
            self._expected_frames = max(min(whole - job.start, job.frames or whole), self._expected_frames, 1)
        depth = (self._files.reference or source).layout.bit_depth
        wanted = max(metric.chunk_frames for metric in job.metrics.values())
        length = job.chunk_size or chunk_length(
            self._pixels, depth, job.device, len(self._files.sources), wanted
        )
        if not job.chunk_size and any(metric.fills_memory for metric in job.metrics.values()):
            length = min(length, room_for(self._pixels, job.device))
        if reference:
            if theirs not in self._references:
                if self._references and is_pipe(reference.name):
                    raise source.error(
                        "shows another part of the reference than the others do; a pipe cannot be read twice"
                    )
                again = self._files.open_reference() if self._references else reference
                self._references[theirs] = self._decode(again, theirs, planned.pairing.reference, length)
            shared = self._references[theirs]
            if job.only is None:
                ratios = rate_ratios(*((source.fps, reference.fps) if job.align == "index" else (None, None)))
                is_full = planned.ranges.distorted, planned.ranges.reference or reference.layout.is_rgb
                watch = Watch(
                    reference.fps, ratios, is_full[0] - is_full[1], self._selection.first, job.align != "auto"
                )
        self._readings[encode] = _Reading(
            planned, self._decode(source, own, planned.pairing.distorted, length), shared, watch
        )

    def _decode(self, source: Source, geometry: Geometry, numbers: Sequence[int], length: int) -> DecodeQueue:
        if self._job.decoder == "cuda":
            decode_on_gpu(source, geometry, self._job.device)
        queue = DecodeQueue(source, geometry, self._selection.numbers(numbers), length, self._job.device)
        return self._files.enter_context(closing(queue))

    def _pairs(
        self, encode: Encode, reading: _Reading, decoded: dict[DecodeQueue, Decoded | InputError]
    ) -> Iterator[FramePair]:
        """The encode's next frames, cut where they begin or cease to be scored; none if it fails."""
        own, theirs = decoded[reading.own], decoded[reading.theirs] if reading.theirs else None
        if isinstance(own, InputError) or isinstance(theirs, InputError):
            encode.error = next(each for each in (theirs, own) if isinstance(each, InputError))
            return
        count, is_last = (
            min(each.video.frames for each in (own, theirs) if each),
            own.is_last or bool(theirs and theirs.is_last),
        )
        if reading.watch and theirs:
            fresh = self._fresh(reading.plan, count)
            reading.watch.add(own.thumbnails[fresh], theirs.thumbnails[fresh], is_last)
        runs, ranges = list(self._selection.runs(self._done, count)), reading.plan.ranges
        for start, stop, is_scored in runs:
            encode.scored += [is_scored] * (stop - start)
            encode.frames += is_scored * (stop - start)
        if is_last and not encode.frames:
            encode.error = (reading.own if own.is_last else reading.theirs or reading.own).source.error(
                NO_FRAMES
            )
            return
        if is_last:
            self._finish(encode, own, theirs, count)
        sides = own.side | ({"reference_vectors": theirs.side["vectors"]} if theirs and theirs.side else {})
        for start, stop, is_scored in runs:
            distorted = own.video.trim(start, stop).in_range(ranges.distorted)
            reference = theirs.video.trim(start, stop).in_range(ranges.reference) if theirs else None
            side = {name: values[:, start:stop] for name, values in sides.items()}
            yield FramePair(encode, distorted, reference, side, is_last and stop == count, not is_scored)

    def _fresh(self, planned: Plan, count: int) -> list[int]:
        """Of the next pairs, those whose distorted frame was not in the pair before."""
        numbers, first = planned.pairing.distorted, self._selection.first + self._done
        return [at for at in range(count) if not first + at or numbers[first + at] != numbers[first + at - 1]]

    def _finish(self, encode: Encode, own: Decoded, theirs: Decoded | None, count: int) -> None:
        reading = self._readings.pop(encode)
        reading.own.close()
        self._unfinished.remove(encode)
        encode.coding = _coding(reading.own.source, self._job)
        sources = {"distorted": reading.own.source}
        if theirs and reading.theirs:
            sources["reference"] = reading.theirs.source
            ours, others = ((each.video.frames, not each.is_last) for each in (own, theirs))
            is_even = ours == others or self._selection.is_complete(self._done + count)
            longer = None if is_even else "reference" if others > ours else "distorted"
            common = self._selection.first + self._done + count - self._job.start
            encode.closing_notes += notes.on_timing(
                reading.own.source, reading.theirs.source, reading.watch, longer, common, self._job
            )
            encode.closing_notes += notes.on_pictures(reading.plan, reading.watch, self._job)
        encode.closing_notes += notes.on_unused_options(sources, self._job)
        encode.notes[:0] = [
            f"{role}: {note}"
            for role, each in sources.items()
            for note in list(each.notes)
            if note != RGB_NOTE or role == "distorted" or reading.plan.ranges.reference
        ]

    def _chunk(self, pairs: list[FramePair], is_first: bool) -> Chunk:
        job, total = self._job, self._expected_frames
        done = max(self._selection.first + self._done - job.start, 0)
        done = min(done, job.frames or done)
        # A pipe's length is not known, so it moves to kernels once it has proved long.
        on_kernels = job.worth_kernels(self._pixels * (len(job.only) if job.only else max(total, done)))
        progress = done + self._files.number * total, total * self._files.count or None
        return Chunk(pairs, is_first, on_kernels, progress)


def _coding(source: Source, job: Job) -> dict[str, Any]:
    """A look at a few frames of a large file is not worth reading all of it."""
    path = Path(source.name)
    is_quick = job.frames is None or (path.is_file() and path.stat().st_size < _MOST_BYTES_FOR_A_RATE)
    rate = source.bit_rate(is_quick and job.only is None)
    return {"bit_rate": rate, "codec": source.codec or None, "width": source.width, "height": source.height}


def _next_of(queue: DecodeQueue) -> Decoded | InputError:
    try:
        return queue.read()
    except InputError as error:
        return error
