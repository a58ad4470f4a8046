"""Pair: reads a reference and its encodes in step, at one size."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from torchvqa.core.errors import InputError, MediaError
from torchvqa.media.alignment import AlignmentCheck, reach_at
from torchvqa.media.geometry import Geometry, match_geometry
from torchvqa.media.source import Source
from torchvqa.scoring import notes
from torchvqa.scoring.decode_queue import Decoded, DecodeQueue
from torchvqa.scoring.devices import chunk_length
from torchvqa.scoring.opening import OpenPass, decode_on_gpu
from torchvqa.scoring.passes import Chunk, Encode, FramePair
from torchvqa.scoring.selection import align, selected


def pair_up(passes: Iterable[OpenPass]) -> Iterator[Chunk]:
    """The chunks of one pass after another."""
    for files in passes:
        yield from _PairReader(files).chunks()


class _PairReader:
    def __init__(self, files: OpenPass) -> None:
        self._files, self._job = files, files.job
        self._expected_frames = self._pixels = 0  # a guess at the longest pair, and a frame's size
        self._reference: DecodeQueue | None = None
        self._queues: dict[Encode, DecodeQueue] = {}
        self._checks: dict[Encode, AlignmentCheck] = {}
        self._unfinished = list(files.encodes)

    def chunks(self) -> Iterator[Chunk]:
        for encode, source in self._files.sources.items():
            try:
                self._start(encode, source, self._files.reference)
            except InputError as error:
                encode.error = error
        is_first = True
        while active := [encode for encode in self._queues if not encode.error]:
            try:
                reference = self._reference.read() if self._reference else None
            except MediaError as error:
                for encode in active:
                    encode.error = error
                break
            yield self._chunk([pair for encode in active for pair in self._read(encode, reference)], is_first)
            is_first = False
        yield Chunk([], failed=tuple(self._unfinished))

    def _start(self, encode: Encode, source: Source, reference: Source | None) -> None:
        job = self._job
        own, theirs = match_geometry(source, reference or source, job.crop)
        if job.reads_streams and own.size != (source.width, source.height):
            raise source.error(
                "its bitstream's vectors and errors hold at its own size only, not the reference's"
            )
        pairing = align(source, reference, job, own, theirs)
        encode.notes += own.describe(source, "distorted video") + pairing.notes
        encode.notes += theirs.describe(reference, "reference") if reference else []
        encode.notes += notes.on_selection(source, reference, job)
        if reference and job.align != "auto" and job.only is None:
            self._checks[encode] = AlignmentCheck(reach_at(reference.fps))

        self._pixels = own.result[0] * own.result[1]
        if whole := source.expected_frames or (reference and reference.expected_frames):
            self._expected_frames = max(min(whole - job.start, job.frames or whole), self._expected_frames, 1)
        length = job.chunk_size or chunk_length(
            self._pixels, (reference or source).layout.bit_depth, job.device, len(self._files.sources)
        )
        self._queues[encode] = self._decode(source, own, pairing.distorted, length)
        if reference and not self._reference:
            self._reference = self._decode(reference, theirs, pairing.reference, length)

    def _decode(self, source: Source, geometry: Geometry, numbers: Iterable[int], length: int) -> DecodeQueue:
        if self._job.decoder == "cuda":
            decode_on_gpu(source, geometry, self._job.device)
        queue = DecodeQueue(source, geometry, selected(numbers, self._job), length, self._job.device)
        return self._files.enter_context(closing(queue))

    def _read(self, encode: Encode, reference: Decoded | None) -> Iterator[FramePair]:
        """The encode's next pair, unless it fails."""
        try:
            own = self._queues[encode].read()
        except InputError as error:
            encode.error = error
            return
        distorted, is_last = own.video, own.is_last
        if reference:
            distorted, is_last = (
                distorted.trim(0, min(distorted.frames, reference.video.frames)),
                is_last or reference.is_last,
            )
            if check := self._checks.get(encode):
                check.add(own.thumbnails, reference.thumbnails, is_last)
        encode.frames += distorted.frames
        if is_last:
            self._finish(encode, own, reference)
        yield FramePair(encode, distorted, reference.video if reference else None, own.side, is_last)

    def _finish(self, encode: Encode, own: Decoded, reference: Decoded | None) -> None:
        self._queues.pop(encode).close()
        self._unfinished.remove(encode)
        sources = {"distorted": self._files.sources[encode]}
        if reference and self._reference:
            sources["reference"] = self._reference.source
            encode.closing_notes += notes.on_lengths([own, reference], sources, encode.frames, self._job)
        if (check := self._checks.pop(encode, None)) and check.warning:
            encode.closing_notes.append(check.warning)
        encode.closing_notes += notes.on_unused_options(sources, self._job)
        encode.notes[:0] = [f"{role}: {note}" for role, each in sources.items() for note in list(each.notes)]

    def _chunk(self, pairs: list[FramePair], is_first: bool) -> Chunk:
        job, total = self._job, self._expected_frames
        done = max((pair.comparison.frames for pair in pairs), default=0)
        # A pipe's length is not known, so it moves to kernels once it has proved long.
        on_kernels = job.worth_kernels(self._pixels * (len(job.only) if job.only else max(total, done)))
        progress = done + self._files.number * total, total * self._files.count or None
        return Chunk(pairs, is_first, on_kernels, progress)
