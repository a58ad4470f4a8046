"""What a report says of how its frames were paired, and of options that had no effect."""

import math
from collections.abc import Iterator

from torchvqa.alignment.gaps import Coverage
from torchvqa.alignment.ranges import unlike_levels
from torchvqa.alignment.watching import Watch
from torchvqa.core.conversion import RANGE_NAMES
from torchvqa.core.notes import Note, extended, remark, warning
from torchvqa.core.video import HDR_ADVICE, HDR_NAMES
from torchvqa.media.pipes import is_pipe
from torchvqa.media.source import Source
from torchvqa.scoring.job import Job
from torchvqa.scoring.planning import Plan


def on_plan(source: Source, reference: Source | None, plan: Plan, job: Job) -> Iterator[Note]:
    yield from plan.framing.notes
    yield from plan.framing.distorted.describe(source, "distorted video")
    yield from plan.pairing.notes
    yield from plan.framing.reference.describe(reference, "reference") if reference else ()
    yield from (*plan.ranges.notes, *plan.matrices.notes, *plan.notes)
    stays_full = reference and reference.layout.is_rgb and plan.ranges.reference
    if stays_full and job.options["reference_range"] == "limited":
        said = "--reference-range was not used: an RGB master is made limited only for a limited-range encode"
        yield remark("option-unused", said)
    transfer, theirs = (
        (HDR_NAMES | {"linear": "linear light"}).get(side.layout.transfer or "", "SDR, or untagged")
        for side in (source, reference or source)
    )
    if transfer != theirs:
        kinds = f"the distorted video is {transfer} and the reference {theirs}"
        yield warning("transfers-differ", f"{kinds}; the scores mean little, as {HDR_ADVICE}")
    start, frames, every = job.options["start"], job.options["frames"], job.options["every"]
    if start or frames:
        said = f"scored {f'up to {frames} ' if frames else ''}frames from frame {start}"
        yield remark("frames-selected", said)
    if every > 1:
        yield remark("frames-selected", f"scored one frame in every {every}")


def on_timing(
    source: Source, reference: Source, watch: Watch | None, longer: str | None, frames: int, job: Job
) -> Iterator[Note]:
    """`longer` is the video that goes on after the other's last frame. Only what can help is advised."""
    align, offset = job.options["align"], job.options["offset"]
    can_search = align != "auto" and not is_pipe(source.name) and not is_pipe(reference.name)
    search = "--align auto" + " in place of --offset" * bool(offset)
    is_in_step = align == "auto" or bool(
        watch and watch.is_in_step and not watch.changes and not watch.is_lost
    )
    rates = source.fps, reference.fps
    if align == "index" and rates[0] and rates[1] and abs(rates[0] / rates[1] - 1) > 0.01:
        paired = "paired frames by index, at {:g} against {:g} a second".format(*rates)
        is_in_step &= not longer  # a change of speed alone keeps every frame
        advice = "use --align auto for the frames that both have, or --align timestamps for what is on screen"
        yield (
            remark("rates-differ", f"{paired}; the pictures are in step")
            if is_in_step
            else warning("rates-out-of-step", f"{paired}" + f"; {advice}" * can_search)
        )
    if longer:
        length = (reference if longer == "reference" else source).expected_frames or 0
        which = f"the {longer} video is longer" + f" ({length} frames)" * (length > frames)
        advice = f"; if one starts later, use {search}" * (can_search and not is_in_step)
        said = f"the lengths differ: {which}; scored the {frames} frames in common{advice}"
        yield warning("frames-missing", said) if longer == "reference" else warning("lengths-differ", said)
    if watch and watch.changes:
        by_hand = f"; use --offset {offset + watch.offset}" if watch.offset else ""
        yield warning(
            "out-of-step",
            f"frames seem out of step, so the scores are too poor: {watch.changes}"
            + (f"; use {search}" if can_search else by_hand),
        )
    if watch and watch.is_lost:
        advice = f", or look for the place with {search}" * can_search
        said = f"the videos do not show the same content at the same time; check the pair{advice}"
        yield warning("content-differs", said)


def on_gaps(coverage: Coverage, held: int, is_complete: bool, job: Job) -> Iterator[Note]:
    """Within the part that was asked for. In `held` pairs, a frame stayed while the reference moved."""
    start, frames = job.options["start"], job.options["frames"]
    gaps = [gap for gap in coverage.gaps if start < gap.pair < start + (frames or math.inf)]
    counts = {"drops": sum(gap.dropped for gap in gaps), "repeats": sum(gap.repeated for gap in gaps)}
    if faults := " and ".join(f"{verb} {count}" for verb, count in counts.items() if count):
        said = f"the distorted video {faults} frame(s); the scores leave out that freeze or jump"
        yield warning("frames-missing", said)
    if held:
        yield warning("frames-missing", f"the distorted video is frozen for {held} frame(s) of the reference")
    ends = {"first": 0 if start or frames else coverage.before, "last": 0 if is_complete else coverage.after}
    if lacking := " and ".join(f"{end} {count}" for end, count in ends.items() if count):
        yield remark("reference-in-part", f"the distorted video lacks the reference's {lacking} frame(s)")


def on_pictures(plan: Plan, watch: Watch | None, job: Job) -> Iterator[Note]:
    """Frames that are out of step look shifted too."""
    if plan.framing.doubt and not (watch and watch.changes):
        is_filtered = bool(job.options["filter"] or job.options["reference_filter"])
        cause = "; or the filter keeps the wrong field, which its options can set"
        yield extended(plan.framing.doubt, cause * is_filtered)
    if not (watch and (watch.bears_range_out or watch.relation is not None)):
        yield from plan.ranges.doubts
    if watch and watch.relation and plan.ranges.are_untagged:
        yield unlike_levels(watch.relation)
    elif watch and watch.relation is not None:
        are_full = (
            (watch.relation > 0, watch.relation < 0) if watch.relation else (plan.ranges.reference,) * 2
        )
        distorted, reference = (RANGE_NAMES[is_full] for is_full in are_full)
        advice = f"try --range {distorted} --reference-range {reference}"
        yield warning("range-wrong", f"a range seems wrong, so the scores are too poor; {advice}")


def on_unused_options(sources: dict[str, Source], job: Job) -> Iterator[Note]:
    if "reference" not in sources and job.options["align"] != "index":
        yield remark("option-unused", "--align was not used: there is no reference")
    if (job.raw.size or job.raw.pix_fmt) and not any(source.is_raw for source in sources.values()):
        said = "the size and pixel format given were not used: they are for .yuv and .raw files"
        yield remark("option-unused", said)
    if job.raw.fps and job.raw.fps not in [source.fps for source in sources.values()]:
        yield remark("option-unused", "the frame rate given was not used: the files state their own")
    if not job.options["film_grain"] and "av1" not in [source.codec for source in sources.values()]:
        yield remark("option-unused", "--no-film-grain was not used: it is for AV1")
    if job.options["range"] and sources["distorted"].layout.is_rgb:
        yield remark("option-unused", "--range was not used: the distorted video is RGB")
