"""Settles how a pass is read. Every span of it keeps to that, so that their number changes no digit."""

import sys
from typing import NamedTuple

from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note
from torchvqa.media.geometry import Geometry
from torchvqa.media.pipes import is_pipe
from torchvqa.media.source import Source
from torchvqa.scoring.devices import chunk_length, gpu_bytes_a_pixel, room_for
from torchvqa.scoring.notes import on_plan
from torchvqa.scoring.opening import OpenPass
from torchvqa.scoring.planning import Plan, plan
from torchvqa.scoring.selection import Selection

_TORCH_SLOWNESS = 5


class Course(NamedTuple):
    """The plans, each under its encode's index, and what the encodes have in common.

    Attributes:
        notes: on each plan.
        pixels: of the largest frame.
        length: the frames in a chunk.
        expected_frames: a guess at the longest pair, or 0.
        idle_reference: the reference's frames, if it lends only its format, and its first stands for all.
    """

    selection: Selection
    plans: dict[int, Plan]
    notes: dict[int, list[Note]]
    pixels: int
    length: int
    expected_frames: int
    idle_reference: int = 0

    def frames_done(self, read: int) -> int:
        """Of the frames that were asked for, when that many pairs have been read."""
        job = self.selection.job
        done = max(self.selection.first + read - job.options["start"], 0)
        return min(done, job.options["frames"] or done)

    def is_on_kernels(self, read: int) -> bool:
        """A pipe's length is not known, so it moves to kernels once it has proved long."""
        job = self.selection.job
        frames = len(self.selection.picked) or max(self.expected_frames, self.frames_done(read))
        return job.worth_kernels(self.pixels * frames)

    @property
    def slowness(self) -> int:
        """About how many times the kernels' time and memory the pass takes."""
        return 1 if self.is_on_kernels(0) else _TORCH_SLOWNESS

    def progress(self, read: int, files: OpenPass) -> tuple[int, int | None]:
        """Over all passes, as if they were alike."""
        total = self.expected_frames
        return self.frames_done(read) + files.number * total, total * files.count or None


def lay_out(files: OpenPass) -> Course:
    """Plan each encode, or give it an error. Its source is left at its first pair."""
    job, reference = files.job, files.reference
    selection = Selection.of(
        job, next((source.fps for source in (reference, *files.sources.values()) if source), None)
    )
    plans: dict[int, Plan] = {}
    expected, notes = 0, dict[int, list[Note]]()
    for encode, source in files.sources.items():
        try:
            planned = plan(source, reference, selection)
            _check(planned, source, files, next(iter(plans.values()), planned))
        except InputError as error:
            encode.error = error
            continue
        plans[encode.index] = planned
        notes[encode.index] = list(on_plan(source, reference, planned, job))
        if whole := source.expected_frames or (reference and reference.expected_frames):
            expected = max(min(whole - job.options["start"], job.options["frames"] or whole), expected, 1)
    sizes = [plan.framing.distorted.result for plan in plans.values()]
    pixels = max((width * height for width, height in sizes), default=1)
    if not plans:
        return Course(selection, plans, notes, pixels, 1, expected)
    length = _chunk_length(files, pixels, selection, job.worth_kernels(pixels * expected))
    return Course(selection, plans, notes, pixels, length, expected, _idle_reference(files, plans))


def _idle_reference(files: OpenPass, plans: dict[int, Plan]) -> int:
    """0 if it has to be decoded: for a metric, or to settle a doubt about the pair."""
    job, reference = files.job, files.reference
    is_plain = job.options["align"] == "index" and not (job.options["frames"] or job.only or job.maps)
    if not reference or job.needing_reference() or not is_plain:
        return 0
    if any(plan.ranges.doubts or plan.framing.doubt for plan in plans.values()):
        return 0
    entries = [(source.fps, source.entries(sys.maxsize)) for source in (reference, *files.sources.values())]
    kinds = {(fps, found.frames if found else 0) for fps, found in entries}
    return kinds.pop()[1] if len(kinds) == 1 else 0


def _check(planned: Plan, source: Source, files: OpenPass, first: Plan) -> None:
    job, reference, (geometry, theirs, *_) = files.job, files.reference, planned.framing
    if job.reads_streams and geometry != Geometry.of(source):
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


def _chunk_length(files: OpenPass, pixels: int, selection: Selection, on_kernels: bool) -> int:
    job, metrics = files.job, files.job.metrics.values()
    if job.options["chunk_size"]:
        return job.options["chunk_size"]
    # Cheap steps gain most from long chunks, and a dear one beside them would only fill the caches.
    wanted = max(metrics, key=lambda metric: (metric.cost, metric.chunk_frames)).chunk_frames
    wanted = wanted if on_kernels else min(wanted, 2)  # plain torch holds many planes of each
    held = gpu_bytes_a_pixel(metrics, on_kernels and not job.maps)
    length = chunk_length(pixels, job.device, len(files.sources), wanted, held)
    if any(metric.fills_memory for metric in metrics):
        length = min(length, room_for(2 * pixels, job.device))
    # A span begins where both a chunk and a period do, and that should be often.
    return length if selection.period == 1 else 1 << length.bit_length() - 1
