"""What a report says of how its frames were paired, and of options that had no effect."""

from collections.abc import Iterator

from torchvqa.media.source import Source
from torchvqa.scoring.decode_queue import Decoded
from torchvqa.scoring.job import Job


def on_selection(source: Source, reference: Source | None, job: Job) -> Iterator[str]:
    rate, other = source.fps, reference and reference.fps
    if job.align == "index" and rate and other and abs(rate / other - 1) > 0.01:
        rates = f"{rate:g} against {other:g} a second"
        yield f"warning: paired frames by index, at {rates}; see --align timestamps"
    if job.start or job.frames:
        yield f"scored {f'up to {job.frames} ' if job.frames else ''}frames from frame {job.start}"


def on_lengths(last: list[Decoded], sources: dict[str, Source], frames: int, job: Job) -> Iterator[str]:
    """From the `last` frames that were read of the distorted video and of the reference."""
    ours, theirs = ((each.video.frames, not each.is_last) for each in last)
    if ours != theirs:
        role = "reference" if theirs > ours else "distorted"
        length = sources[role].expected_frames or 0
        longer = f"the {role} video is longer" + f" ({length} frames)" * (length > frames)
        advice = "; if one starts later, use --align auto" * (job.align == "index")
        yield f"warning: the lengths differ: {longer}; scored the {frames} frames in common{advice}"


def on_unused_options(sources: dict[str, Source], job: Job) -> Iterator[str]:
    if "reference" not in sources and job.align != "index":
        yield "--align was not used: there is no reference"
    if (job.raw.size or job.raw.pix_fmt) and not any(source.is_raw for source in sources.values()):
        yield "the size and pixel format given were not used: they are for .yuv and .raw files"
    if job.raw.fps and job.raw.fps not in [source.fps for source in sources.values()]:
        yield "the frame rate given was not used: the files state their own"
