"""Runs metrics over a pair in memory, chunk by chunk. Metrics in one run share their stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError
from torchvqa.core.given import check_given
from torchvqa.core.pairing import pair_frames
from torchvqa.core.result import Measures
from torchvqa.core.tally import Tally
from torchvqa.core.video import Video
from torchvqa.kernels.choice import LEAST_CALL_PIXELS, using_kernels, worth_kernels

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric

_States = list[dict[str, Any]]


def run(
    metrics: Sequence[Metric],
    distorted: Frames,
    reference: Frames | None,
    given: Mapping[str, Tensor | None],
    data_range: float | None,
    chunk_size: int | None = None,
    wants_maps: bool = False,
    for_loss: bool = False,
    recompute: bool = False,
) -> tuple[list[Tally], list[str]]:
    """A full tally for each metric, and the notes. `recompute` keeps no chunk's activations for backward."""
    _check_reference(metrics, reference)
    first, second, notes = pair_frames(distorted, distorted if reference is None else reference)
    samples = first.y if isinstance(first, Video) else first
    extras = check_given(given, _accepted(metrics), " + ".join(metric.name for metric in metrics), samples)
    length = samples.shape[1]
    step = chunk_size or length
    tallies = [Tally(metric) for metric in metrics]
    on_kernels = torch.compiler.is_compiling() or worth_kernels(samples.numel() >= LEAST_CALL_PIXELS)

    def measure(start: int, before: Sequence[Clip | None], old: _States) -> tuple[Any, ...]:
        """Changes nothing outside, so that backward can call it again."""
        pair = [
            Clip(
                frames if step >= length else _trim(frames, start, start + step),
                data_range=data_range,
                after=previous,
                is_last=start + step >= length,
                for_loss=for_loss,
                wants_maps=wants_maps,
                given={
                    role: tensor.narrow(1, start, min(step, length - start))
                    for role, tensor in extras.items()
                },
            )
            for frames, previous in zip((first, second), before, strict=True)
        ]
        new = [dict(state) for state in old]
        with using_kernels(on_kernels):
            measures: list[Measures] = [
                tally.measure(pair[0], pair[1], state) for tally, state in zip(tallies, new, strict=True)
            ]
        for clip in pair:
            clip.release()
        return pair, new, measures

    clips: list[Any] = [None, None]
    states: _States = [{} for _ in metrics]
    for start in range(0, length, step):
        if recompute and torch.is_grad_enabled():
            from torch.utils.checkpoint import checkpoint

            clips, states, measures = checkpoint(measure, start, clips, states, use_reentrant=False)
        else:
            clips, states, measures = measure(start, clips, states)
        for tally, each in zip(tallies, measures, strict=True):
            tally.record(each if wants_maps else Measures(each.values))
            tally.watch(clips[0], clips[1])
    return list(tallies), list(dict.fromkeys([*notes, *clips[0].notes, *clips[1].notes]))


def _check_reference(metrics: Sequence[Metric], reference: Frames | None) -> None:
    needing = [metric.name for metric in metrics if metric.needs_reference]
    if needing and reference is None:
        raise InputError(f"{needing[0]} needs a reference: call it with (distorted, reference)")
    if not needing and reference is not None:
        raise InputError(f"{metrics[0].name} takes no reference: call it with the distorted input alone")


def _accepted(metrics: Sequence[Metric]) -> list[str]:
    """A mask must reach every metric. The rest only stand in for work that some of them do."""
    roles = dict.fromkeys([role for metric in metrics for role in metric.accepts])
    return [role for role in roles if role != "mask" or all(role in metric.accepts for metric in metrics)]


def _trim(frames: Frames, start: int, stop: int) -> Frames:
    return frames.trim(start, stop) if isinstance(frames, Video) else frames[:, start:stop]
