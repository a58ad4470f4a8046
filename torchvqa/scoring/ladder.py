"""One pass over a reference and its encodes, which decodes the reference and analyses it once."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import torch

from torchvqa.core.clip import Clip
from torchvqa.core.conversion import Format, common_format, convert, describe_conversion
from torchvqa.core.errors import InputError, MediaError, TorchVQAError
from torchvqa.core.metric import Metric
from torchvqa.core.tally import Tally
from torchvqa.core.video import Video
from torchvqa.io.raw import RawOptions
from torchvqa.io.source import Source
from torchvqa.ops.fusion import run_kernels_with
from torchvqa.scoring.compiler import Compiler
from torchvqa.scoring.devices import chunk_length, decoder_threads
from torchvqa.scoring.feed import Feed
from torchvqa.scoring.report import Failure, MetricReport, Report

Progress = Callable[[int, int | None], None]


@dataclass(frozen=True)
class Job:
    """What is the same for every file of a call."""

    metrics: dict[str, Metric]
    raw: RawOptions
    device: torch.device
    compiler: Compiler
    files: int
    chunk_size: int | None


class _Rung:
    """One distorted file's progress through the pass."""

    def __init__(self, feed: Feed, job: Job) -> None:
        self.feed, self.name = feed, feed.source.name
        self.tallies = {label: Tally(metric) for label, metric in job.metrics.items()}
        self.notes: list[str] = []
        self.clip: Clip | None = None
        self.reference_clip: Clip | None = None
        self.error: TorchVQAError | None = None


def score_ladder(
    names: Sequence[str], reference: str | None, job: Job, progress: Progress
) -> list[Report | Failure]:
    """A result for each name, in order. With no reference, pass one name."""
    outcomes: dict[int, Report | Failure] = {}
    threads = decoder_threads(len(names) + (reference is not None))
    with ExitStack() as stack:

        def open_feed(name: str, like: Feed | None = None) -> Feed:
            source = stack.enter_context(closing(Source(name, job.raw, threads)))
            if like and (source.width, source.height) != (like.source.width, like.source.height):
                raise InputError(
                    f"{name}: is {source.width}x{source.height} but the reference {like.source.name} is "
                    f"{like.source.width}x{like.source.height}; scale it to the reference's size first"
                )
            length = job.chunk_size or chunk_length(source.width * source.height, job.device)
            return stack.enter_context(closing(Feed(source, length, job.device)))

        try:
            reference_feed = None if reference is None else open_feed(reference)
        except MediaError as error:
            return [Failure(name, reference, error) for name in names]
        rungs = {}
        for index, name in enumerate(names):
            try:
                rungs[index] = _Rung(open_feed(name, like=reference_feed), job)
            except InputError as error:
                outcomes[index] = Failure(name, reference, error)

        with torch.no_grad(), run_kernels_with(job.compiler):
            _stream(list(rungs.values()), reference_feed, job, progress)
            outcomes |= {index: _outcome(rung, reference_feed, job) for index, rung in rungs.items()}
    return [outcomes[index] for index in range(len(names))]


def _stream(rungs: list[_Rung], reference: Feed | None, job: Job, progress: Progress) -> None:
    references: dict[Format, Clip] = {}  # encodes of different depths each need their own
    uneven: list[_Rung] = []
    try:
        while active := [rung for rung in rungs if not (rung.error or rung.feed.ended or rung in uneven)]:
            video = reference.read() if reference else None
            lead = reference or active[0].feed
            expected = max(lead.source.expected_frames or 0, lead.frames)
            recurring = not lead.ended or not references  # a short last chunk is not worth a kernel
            job.compiler.plan(lead.source.width * lead.source.height * expected * job.files, recurring)
            before, references = references, {}
            for rung in active:
                try:
                    distorted = rung.feed.read()
                    if (rung.feed.frames, rung.feed.ended) != (lead.frames, lead.ended):
                        uneven.append(rung)
                    else:
                        _measure(rung, distorted, video, references, before)
                except TorchVQAError as error:
                    rung.error = (
                        error if isinstance(error, MediaError) else type(error)(f"{rung.name}: {error}")
                    )
            for clip in references.values():
                clip.release()
            progress(lead.frames, lead.source.expected_frames)
        if uneven and reference:
            reference.count_to_end()
    except MediaError as error:  # the reference's
        for rung in rungs:
            rung.error = rung.error or error
    for rung in uneven:
        rung.error = rung.error or _length_error(rung, reference)


def _measure(
    rung: _Rung,
    distorted: Video,
    reference: Video | None,
    clips: dict[Format, Clip],
    before: dict[Format, Clip],
) -> None:
    """Give one chunk to every metric. `clips` gathers its reference clips; `before` has the last's."""
    last = rung.feed.ended
    if reference is not None:
        target = common_format(distorted, reference)
        if rung.clip is None:
            rung.notes += describe_conversion(distorted, target, "distorted video")
            rung.notes += describe_conversion(reference, target, "reference")
            if distorted.fps and reference.fps and abs(distorted.fps / reference.fps - 1) > 0.01:
                rung.notes.append(
                    f"paired frames by index, at {distorted.fps:g} against {reference.fps:g} a second"
                )
        if target not in clips:
            clips[target] = Clip(convert(reference, target), after=before.get(target), is_last=last)
        distorted, rung.reference_clip = convert(distorted, target), clips[target]
    rung.clip = Clip(distorted, after=rung.clip, is_last=last)
    for tally in rung.tallies.values():
        tally.add(rung.clip, rung.reference_clip or rung.clip)
    rung.clip.release()


def _length_error(rung: _Rung, reference: Feed | None) -> InputError:
    assert reference is not None
    try:
        frames = rung.feed.count_to_end()
    except MediaError as error:
        return error
    return InputError(
        f"{rung.name}: has {frames} frames but the reference {reference.source.name} has {reference.frames}; "
        "if neither is truncated, trim them to one length"
    )


def _outcome(rung: _Rung, reference: Feed | None, job: Job) -> Report | Failure:
    reference_name = reference.source.name if reference else None
    if rung.error:
        return Failure(rung.name, reference_name, rung.error)
    notes = [f"distorted: {note}" for note in rung.feed.source.notes]
    notes += [f"reference: {note}" for note in reference.source.notes] if reference else []
    notes += rung.notes + [note for clip in (rung.clip, rung.reference_clip) if clip for note in clip.notes]
    has_raw = rung.feed.source.is_raw or (reference and reference.source.is_raw)
    if (job.raw.size or job.raw.pix_fmt) and not has_raw:
        notes.append("the size and pixel format given were not used: they are for .yuv and .raw files")
    if job.raw.fps and job.raw.fps not in (rung.feed.source.fps, reference and reference.source.fps):
        notes.append("the frame rate given was not used: the files state their own")
    if job.compiler.note:
        notes.append(job.compiler.note)
    metrics = {
        label: MetricReport.of(tally.result(), tally.metric.settings) for label, tally in rung.tallies.items()
    }
    return Report(rung.name, reference_name, rung.feed.frames, list(dict.fromkeys(notes)), metrics)
