"""Pair: reads a reference and its encodes in step, at one size."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from torchvqa.core.errors import InputError
from torchvqa.media.geometry import Geometry
from torchvqa.media.source import Source
from torchvqa.scoring.converting import conversion_of
from torchvqa.scoring.course import Course
from torchvqa.scoring.decode_queue import Decoded, DecodeQueue
from torchvqa.scoring.ledger import Ledger, Step
from torchvqa.scoring.opening import OpenPass, decode_on_gpu
from torchvqa.scoring.passes import Chunk, Encode, FramePair
from torchvqa.scoring.selection import WHOLE, Span

# Takes an encode, the number of its next chunk's first pair, that chunk's step, and the frames of each side.
Observer = Callable[[Encode, int, Step, list[Decoded]], None]


def in_order(files: OpenPass, course: Course) -> Iterator[Chunk]:
    """The chunks of a whole pass."""
    reader = PairReader(files, course)
    ledgers = {encode: Ledger(encode, *reader.sources_of(encode), course) for encode in reader.encodes}
    for chunk in reader.chunks(lambda encode, _at, step, _frames: ledgers[encode].add(step)):
        last = [pair.comparison for pair in chunk.pairs if pair.is_last]
        yield chunk._replace(
            accounts={encode: account for encode in last if (account := ledgers[encode].account)}
        )


class _Queues(NamedTuple):
    """An encode's while it is read. Encodes that see the same part of the reference share its queue."""

    distorted: DecodeQueue
    reference: DecodeQueue | None


class PairReader:
    """Starts to decode a span of the files that have a plan. One that cannot start gets an error."""

    def __init__(self, files: OpenPass, course: Course, span: Span = WHOLE) -> None:
        self._files, self._job, self._course, self._span = files, files.job, course, span
        self._references: dict[Geometry, DecodeQueue] = {}
        self._queues: dict[Encode, _Queues] = {}
        for encode, source in files.sources.items():
            try:
                if not encode.error:
                    self._queues[encode] = self._start(encode, source)
            except InputError as error:
                encode.error = error

    @property
    def encodes(self) -> list[Encode]:
        """Those that have started."""
        return list(self._queues)

    def sources_of(self, encode: Encode) -> tuple[Source, Source | None]:
        """Its own, and the reader of the reference that serves it."""
        distorted, reference = self._queues[encode]
        return distorted.source, reference.source if reference else None

    def chunks(self, observe: Observer) -> Iterator[Chunk]:
        """`observe` sees an encode's frames first, and may give it an error."""
        at, is_first, finished = self._span.read_from, True, set[Encode]()
        while active := {
            encode: queues
            for encode, queues in self._queues.items()
            if not encode.error and encode not in finished
        }:
            queues = dict.fromkeys(queue for sides in active.values() for queue in sides[::-1] if queue)
            decoded = {queue: _next_of(queue) for queue in queues}
            runs = []
            for encode, (distorted, reference) in active.items():
                sides = decoded[distorted], decoded[reference] if reference else None
                runs.append(list(self._pairs(encode, at, *sides, observe)))
            for encode in [pairs[-1].comparison for pairs in runs if pairs and pairs[-1].is_last]:
                finished.add(encode)
                active[encode].distorted.close()
            at += max(sum(pair.distorted.frames for pair in pairs) for pairs in runs)
            on_kernels, progress = self._course.is_on_kernels(at), self._course.progress(at, self._files)
            for number in range(max(map(len, runs))):
                yield Chunk(
                    [pairs[number] for pairs in runs if number < len(pairs)], is_first, on_kernels, progress
                )
                is_first = False
        yield Chunk([], ended=tuple(encode for encode in self._files.encodes if encode not in finished))

    def _start(self, encode: Encode, source: Source) -> _Queues:
        (pairing, framing, *_), reference = self._course.plans[encode.index], self._files.reference
        if reference and framing.reference not in self._references:
            again = self._files.open_reference() if self._references else reference
            self._references[framing.reference] = self._decode(
                again, framing.reference, pairing.reference, self._course.idle_reference
            )
        distorted = self._decode(source, framing.distorted, pairing.distorted)
        return _Queues(distorted, self._references[framing.reference] if reference else None)

    def _decode(
        self, source: Source, geometry: Geometry, numbers: Sequence[int], idle: int = 0
    ) -> DecodeQueue:
        wanted = self._course.selection.numbers(numbers)[self._span.read_from : self._span.read_to]
        if self._job.options["decoder"] == "cuda":
            decode_on_gpu(source, geometry, self._job.device)
        queue = DecodeQueue(source, geometry, wanted, self._course.length, self._job, idle)
        return self._files.enter_context(closing(queue))

    def _pairs(
        self,
        encode: Encode,
        at: int,
        encoded: Decoded | InputError,
        theirs: Decoded | InputError | None,
        observe: Observer,
    ) -> Iterator[FramePair]:
        """The encode's next frames, cut where they begin or cease to be scored; none if it fails."""
        if isinstance(encoded, InputError) or isinstance(theirs, InputError):
            encode.error = next(side for side in (theirs, encoded) if isinstance(side, InputError))
            return
        plan = self._course.plans[encode.index]
        decoded = {"distorted": encoded} | ({"reference": theirs} if theirs else {})
        videos = [
            side.video.retagged(is_full, matrix)
            for side, is_full, matrix in zip(
                decoded.values(), plan.ranges[:2], plan.matrices[:2], strict=False
            )
        ]
        count, is_last = min(video.frames for video in videos), any(side.is_last for side in decoded.values())
        ended = tuple(role for role, side in decoded.items() if side.is_last and side.video.frames == count)
        small = (encoded.thumbnails[:count], theirs.thumbnails[:count]) if theirs else None
        conversion = conversion_of(*videos) if theirs and not at else None
        observe(
            encode, at, Step(count, small, ended, conversion, encoded.times[:count]), list(decoded.values())
        )
        if encode.error:
            return
        sides = encoded.side | (
            {"reference_vectors": theirs.side["vectors"]} if theirs and theirs.side else {}
        )
        for start, stop, is_scored in self._course.selection.runs(at, count):
            distorted = videos[0].trim(start, stop)
            reference = videos[1].trim(start, stop) if theirs else None
            side = {name: values[:, start:stop] for name, values in sides.items()}
            is_context = not (is_scored and self._span.owns(at))
            yield FramePair(encode, distorted, reference, side, is_last and stop == count, is_context)


def _next_of(queue: DecodeQueue) -> Decoded | InputError:
    try:
        return queue.read()
    except InputError as error:
        return error
