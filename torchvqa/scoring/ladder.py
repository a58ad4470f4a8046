"""Reads a reference and its encodes in step, so that the reference is decoded once."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import NamedTuple

from torch import Tensor

from torchvqa.core.conversion import Format, common_format, convert, describe_conversion
from torchvqa.core.errors import InputError, MediaError, TorchVQAError
from torchvqa.core.video import Video
from torchvqa.media import alignment
from torchvqa.media.chunks import read_chunks
from torchvqa.media.file_source import is_pipe
from torchvqa.media.geometry import Geometry, match_geometry
from torchvqa.media.matching import Thumbnails, thumbnails
from torchvqa.media.reader import open_source
from torchvqa.media.source import Source
from torchvqa.scoring.devices import chunk_length, decoder_threads
from torchvqa.scoring.feed import Chunk, Feed
from torchvqa.scoring.job import Job


@dataclass(eq=False)
class Rung:
    """One distorted file's progress. Setting `error` takes it out of the pass."""

    name: str
    reference: str | None
    frames: int = 0
    notes: list[str] = field(default_factory=list)
    error: TorchVQAError | None = None


class Step(NamedTuple):
    """A chunk of a pair in one format. Steps of one round hold the same reference where they can."""

    rung: Rung
    distorted: Video
    reference: Video | None  # may be the longer of the two
    side: dict[str, Tensor]
    is_last: bool


class Ladder(ExitStack):
    """One pass. Give it one name unless there is a reference and `job.shares_reference`.

    Attributes:
        rungs: one for each name, in order.
        expected_frames, pixels: a guess at a pair's length, and a frame's size.
    """

    def __init__(self, names: Sequence[str], reference: str | None, job: Job) -> None:
        super().__init__()
        self.rungs, self._job = [Rung(name, reference) for name in names], job
        self.expected_frames: int | None = None
        self.pixels = 0
        self._threads = decoder_threads(len(names) + (reference is not None), job.cores)
        self._reference: Feed | None = None
        self._feeds: dict[Rung, Feed] = {}
        self._checks: dict[Rung, alignment.AlignmentCheck] = {}

    def rounds(self) -> Iterator[list[Step]]:
        """The next chunk of every pair that goes on."""
        try:
            self._open()
            while active := [rung for rung in self._feeds if not rung.error]:
                reference = self._reference.read() if self._reference else None
                converted: dict[Format, Video] = {}
                steps = []
                for rung in active:
                    try:
                        steps.append(self._step(rung, reference, converted))
                    except InputError as error:
                        rung.error = error
                yield steps
        except MediaError as error:  # the reference's
            for rung in self.rungs:
                rung.error = rung.error or (error if rung in self._feeds or not rung.frames else None)

    def _open(self) -> None:
        job, name = self._job, self.rungs[0].reference
        reference = (
            None if name is None else self.enter_context(closing(open_source(name, job.raw, self._threads)))
        )
        for rung in self.rungs:
            try:
                source = _open_distorted(rung.name, job, self._threads)
                self._add(rung, self.enter_context(closing(source)), reference)
            except InputError as error:
                rung.error = error

    def _add(self, rung: Rung, source: Source, reference: Source | None) -> None:
        job = self._job
        own, theirs = match_geometry(source, reference or source, job.crop)
        if job.reads_streams and own.size != (source.width, source.height):
            raise source.error(
                "its bitstream's vectors and errors hold at its own size only, not the reference's"
            )
        pairing = self._pairing(source, reference, own, theirs)
        rung.notes += own.describe(source, "distorted video") + pairing.notes
        if reference:
            rung.notes += theirs.describe(reference, "reference")
            if (
                job.align == "index"
                and source.fps
                and reference.fps
                and abs(source.fps / reference.fps - 1) > 0.01
            ):
                rates = f"{source.fps:g} against {reference.fps:g} a second"
                rung.notes.append(f"warning: paired frames by index, at {rates}; see --align timestamps")
            if job.align != "auto" and job.only is None:
                self._checks[rung] = alignment.AlignmentCheck(alignment.reach_at(reference.fps))
        if job.start or job.frames:
            rung.notes.append(
                f"scored {f'up to {job.frames} ' if job.frames else ''}frames from frame {job.start}"
            )

        self.pixels = own.result[0] * own.result[1]
        if whole := source.expected_frames or (reference and reference.expected_frames):
            self.expected_frames = max(min(whole - job.start, job.frames or whole), self.expected_frames or 1)
        length = job.chunk_size or chunk_length(
            self.pixels, (reference or source).layout.bit_depth, job.device
        )
        self._feeds[rung] = self._feed(source, own, pairing.distorted, length)
        if reference and not self._reference:
            self._reference = self._feed(reference, theirs, pairing.reference, length)

    def _pairing(self, source: Source, reference: Source | None, *geometries: Geometry) -> alignment.Pairing:
        job = self._job
        if job.align == "index" or reference is None:
            return alignment.by_offset(job.offset)
        if is_pipe(source.name) or is_pipe(reference.name):
            raise source.error(f"--align {job.align} reads both videos twice, which a pipe does not allow")
        with (
            closing(_open_distorted(source.name, job)) as first,
            closing(open_source(reference.name, job.raw)) as second,
        ):
            if job.align == "timestamps":
                return alignment.by_time(first, second)
            reach = alignment.reach_at(reference.fps)
            found = alignment.by_content(
                _thumbnails(first, geometries[0]), _thumbnails(second, geometries[1]), reach
            )
        if found is None:
            raise source.error(
                f"matches {reference.name} at no offset within {reach} frames; give one with --offset"
            )
        return found

    def _feed(self, source: Source, geometry: Geometry, numbers: Iterable[int], length: int) -> Feed:
        job = self._job
        numbers = itertools.islice(numbers, job.start, job.frames and job.start + job.frames)
        if job.only is not None:
            wanted = set(job.only)
            numbers = (
                number
                for pair, number in zip(range(max(wanted) + 1), numbers, strict=False)
                if pair in wanted
            )
        return self.enter_context(closing(Feed(source, geometry, numbers, length, job.device)))

    def _step(self, rung: Rung, reference: Chunk | None, converted: dict[Format, Video]) -> Step:
        chunk = self._feeds[rung].read()
        distorted, is_last, shared = chunk.video, chunk.is_last, None
        if reference:
            target = common_format(distorted, reference.video)
            if not rung.frames:
                rung.notes += describe_conversion(distorted, target, "distorted video")
                rung.notes += describe_conversion(reference.video, target, "reference")
            if target not in converted:
                converted[target] = convert(reference.video, target)
            shared, is_last = converted[target], is_last or reference.is_last
            distorted = convert(distorted.trim(0, shared.frames), target)
            if check := self._checks.get(rung):
                check.add(chunk.thumbnails, reference.thumbnails, is_last)
        rung.frames += distorted.frames
        if is_last:
            self._finish(rung, chunk, reference)
        return Step(rung, distorted, shared, chunk.side, is_last)

    def _finish(self, rung: Rung, chunk: Chunk, reference: Chunk | None) -> None:
        feed, raw = self._feeds.pop(rung), self._job.raw
        feed.close()
        sources = {"distorted": feed.source} | (
            {"reference": self._reference.source} if self._reference else {}
        )
        rung.notes[:0] = [
            f"{role}: {note}" for role, source in sources.items() for note in list(source.notes)
        ]
        if reference:
            ours, theirs = ((each.video.frames, not each.is_last) for each in (chunk, reference))
            if ours != theirs:
                role = "reference" if theirs > ours else "distorted"
                length = sources[role].expected_frames or 0
                longer = f"the {role} video is longer" + (
                    f" ({length} frames)" if length > rung.frames else ""
                )
                advice = "; if one starts later, use --align auto" * (self._job.align == "index")
                scored = f"scored the {rung.frames} frames in common"
                rung.notes.append(f"warning: the lengths differ: {longer}; {scored}{advice}")
        elif self._job.align != "index":
            rung.notes.append("--align was not used: there is no reference")
        if (check := self._checks.pop(rung, None)) and check.warning:
            rung.notes.append(check.warning)
        if (raw.size or raw.pix_fmt) and not any(source.is_raw for source in sources.values()):
            rung.notes.append(
                "the size and pixel format given were not used: they are for .yuv and .raw files"
            )
        if raw.fps and raw.fps not in [source.fps for source in sources.values()]:
            rung.notes.append("the frame rate given was not used: the files state their own")


def _open_distorted(name: str, job: Job, threads: int = 0) -> Source:
    if not job.reads_streams:
        return open_source(name, job.raw, threads)
    from torchvqa.bitstream.source import H264Source

    return H264Source(name)


def _thumbnails(source: Source, geometry: Geometry) -> Iterator[Thumbnails]:
    for chunk in read_chunks(source, source.pictures, geometry, 1):
        yield from thumbnails(chunk.planes, source.layout)
