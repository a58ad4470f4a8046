"""A call of metrics on frames in memory. Metrics in one call share their stages."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from torchvqa.backends.choice import is_large_call, worth_kernels
from torchvqa.core.chunk_loop import ChunkLoop, Comparison, Segment
from torchvqa.core.clip import Frames
from torchvqa.core.definition import MetricDefinition, relevant
from torchvqa.core.errors import InputError
from torchvqa.core.frame_log import FrameLog
from torchvqa.core.given import check_given
from torchvqa.core.masking import has_floats, without_holes
from torchvqa.core.misreads import misreads
from torchvqa.core.notes import Note, warning
from torchvqa.core.pairing import pair_frames
from torchvqa.core.result import Measures
from torchvqa.core.tensors import DataRange, full_precision
from torchvqa.core.tracking import AS_SHOWN
from torchvqa.core.video import Video, planes_of


def measure_call(
    metrics: Sequence[MetricDefinition],
    distorted: Frames,
    reference: Frames | None,
    given: Mapping[str, Tensor | None],
    data_range: DataRange | None,
    chunk_size: int | None = None,
    may_wait: bool = False,
    **flags: bool,
) -> tuple[list[FrameLog], list[Note]]:
    """A full log for each metric, and the notes. `chunk_size` and the flags are those of `ChunkLoop`.

    Unless the caller `may_wait`, no call but the first reads a value back from a GPU.
    """
    _check_reference(metrics, reference)
    first, second, notes = pair_frames(distorted, distorted if reference is None else reference)
    samples = first.y if isinstance(first, Video) else first
    reach = [*[metric.tracking for metric in metrics if metric.tracking], AS_SHOWN][0].fill_reach
    extras = check_given(
        given, _accepted(metrics), " + ".join(metric.name for metric in metrics), samples, reach
    )
    mask, scored_range = extras.get("mask"), data_range
    if mask is not None and (has_floats(first) or has_floats(second)):
        first, second = without_holes(first, second, mask, data_range)
        scored_range = data_range if isinstance(first, Video) else None
    comparison = Comparison(metrics)
    loop: ChunkLoop[Comparison, Frames] = ChunkLoop(metrics, chunk_size, scored_range, **flags)
    on_kernels = torch.compiler.is_compiling() or worth_kernels(is_large_call(samples))
    loop.run([Segment(comparison, first, second, extras, True)], on_kernels)
    notes += misreads(metrics, (distorted, reference), data_range, may_wait)

    # A caller's tensors may hold what a file cannot: frames that are masked out, and NaN.
    if mask is not None:
        counted = mask.amax((-2, -1)) != 0
        measures, clips = Measures({"counted": counted.to(mask.dtype)}), counted.any(1)
        for log in comparison.logs:
            log.record(measures)
            log.counted_clips = clips
        if may_wait and type(mask) is Tensor and not mask.is_meta and not clips.all():
            said = "the mask leaves nothing of a clip, so that clip's score ignores the mask"
            notes.append(warning("mask-empty", said))
    blind = [log for log in comparison.logs if isinstance(first, Video) or not log.metric.reads_every_pixel]
    checksum = _checksum([first, second], chunk_size or samples.shape[1]) if blind else None
    for log in blind:
        log.checksum = checksum
    return comparison.logs, relevant(notes + comparison.assumptions(), metrics)


def plain_call(
    metric: MetricDefinition, distorted: Frames, reference: Frames | None, data_range: DataRange | None
) -> Tensor | None:
    """The metric's `plain_score`, or None if the call needs `measure_call`, as any faulty one does.

    On a GPU, the host's time for the chunk loop can be more than the device's for the metric.
    """
    if torch.compiler.is_compiling() or data_range is not None or metric.frame_pooling is not None:
        return None
    if type(distorted) is not Tensor or type(reference) is not Tensor or distorted.device != reference.device:
        return None
    if (
        not distorted.dtype == reference.dtype == torch.float32
        or (shape := distorted.shape) != reference.shape
    ):
        return None
    if len(shape) not in (4, 5) or shape[-3] not in (1, 3) or 0 in shape or min(shape[-2:]) < metric.min_size:
        return None
    with full_precision(distorted.device):
        score = metric.plain_score(distorted, reference)
    if score is not None:
        misreads([metric], (distorted, reference), None, False)
    return score


def _checksum(pair: list[Frames], chunk_size: int) -> Tensor | None:
    planes = [plane for frames in pair for plane in planes_of(frames)]
    floats = [plane.detach() for plane in planes if plane.is_floating_point()]
    chunks = [chunk for plane in floats for chunk in plane.split(chunk_size, 1)]  # a sum copies halves
    sums = [chunk.sum(tuple(range(1, chunk.dim())), dtype=torch.float32) for chunk in chunks]
    return sum(sums[1:], sums[0]) if sums else None


def _check_reference(metrics: Sequence[MetricDefinition], reference: Frames | None) -> None:
    needing = [metric.name for metric in metrics if metric.needs_reference]
    if needing and reference is None:
        raise InputError(f"{needing[0]} needs a reference: call it with (distorted, reference)")
    if not needing and reference is not None:
        raise InputError(f"{metrics[0].name} takes no reference: call it with the distorted input alone")


def _accepted(metrics: Sequence[MetricDefinition]) -> list[str]:
    """A mask must reach every metric. The rest only stand in for work that some of them do."""
    roles = dict.fromkeys([role for metric in metrics for role in metric.accepts])
    return [role for role in roles if role != "mask" or all(role in metric.accepts for metric in metrics)]
