"""Settles how a pass is read. Every span of it keeps to that, so that their number changes no digit."""

from typing import NamedTuple

from torchvqa.core.errors import InputError
from torchvqa.media.geometry import Geometry
from torchvqa.media.pipes import is_pipe
from torchvqa.media.source import Source
from torchvqa.scoring import notes
from torchvqa.scoring.devices import chunk_length, room_for
from torchvqa.scoring.opening import OpenPass
from torchvqa.scoring.planning import Plan, plan
from torchvqa.scoring.selection import Selection


class Course(NamedTuple):
    """The plans, each under its encode's index, and what the encodes have in common.

    Attributes:
        pixels: of the largest frame.
        length: the frames in a chunk.
        expected_frames: a guess at the longest pair, or 0.
    """

    selection: Selection
    plans: dict[int, Plan]
    pixels: int
    length: int
    expected_frames: int

    def frames_done(self, read: int) -> int:
        """Of the stretch that was asked for, when that many pairs have been read."""
        job = self.selection.job
        done = max(self.selection.first + read - job.start, 0)
        return min(done, job.frames or done)

    def is_on_kernels(self, read: int) -> bool:
        """A pipe's length is not known, so it moves to kernels once it has proved long."""
        job = self.selection.job
        frames = len(job.only) if job.only else max(self.expected_frames, self.frames_done(read))
        return job.worth_kernels(self.pixels * frames)

    def progress(self, read: int, files: OpenPass) -> tuple[int, int | None]:
        """Over all passes, as if they were alike."""
        total = self.expected_frames
        return self.frames_done(read) + files.number * total, total * files.count or None


def lay_out(files: OpenPass) -> Course:
    """Plan each encode, or give it an error. Its source is left at its first pair."""
    job, reference = files.job, files.reference
    selection = Selection.of(
        job, next((each.fps for each in (reference, *files.sources.values()) if each), None)
    )
    plans: dict[int, Plan] = {}
    expected = 0
    for encode, source in files.sources.items():
        try:
            planned = plan(source, reference, selection)
            _check(planned, source, files, next(iter(plans.values()), planned))
        except InputError as error:
            encode.error = error
            continue
        plans[encode.index] = planned
        encode.notes += notes.on_plan(source, reference, planned, job)
        if whole := source.expected_frames or (reference and reference.expected_frames):
            expected = max(min(whole - job.start, job.frames or whole), expected, 1)
    sizes = [each.framing.distorted.result for each in plans.values()]
    pixels = max((width * height for width, height in sizes), default=1)
    return Course(selection, plans, pixels, _chunk_length(files, pixels, selection) if plans else 1, expected)


def _check(planned: Plan, source: Source, files: OpenPass, first: Plan) -> None:
    job, reference, (own, theirs, *_) = files.job, files.reference, planned.framing
    if job.reads_streams and own != Geometry.of(source):
        raise source.error(
            "its bitstream's vectors and errors hold at its own size only, not the reference's"
        )
    if reference and job.reads_reference_stream and theirs != Geometry.of(reference):
        raise reference.error(
            f"its bitstream's vectors hold for whole frames, and {source.name} shows a part"
        )
    if reference and theirs != first.framing.reference and is_pipe(reference.name):
        raise source.error(
            "shows another part of the reference than the others do; a pipe cannot be read twice"
        )


def _chunk_length(files: OpenPass, pixels: int, selection: Selection) -> int:
    job, metrics = files.job, files.job.metrics.values()
    if job.chunk_size:
        return job.chunk_size
    # Cheap steps gain most from long chunks, and a dear one beside them would only fill the caches.
    wanted = max(metrics, key=lambda metric: (metric.cost, metric.chunk_frames)).chunk_frames
    length = chunk_length(pixels, job.device, len(files.sources), wanted)
    if any(metric.fills_memory for metric in metrics):
        length = min(length, room_for(2 * pixels, job.device))
    # A span begins where both a chunk and a period do, and that should be often.
    return length if selection.period == 1 else 1 << length.bit_length() - 1
