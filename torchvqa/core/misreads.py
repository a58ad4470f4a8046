"""Signs that frames in memory do not mean what they were taken to mean. They change no score."""

import warnings
import weakref
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchvqa.backends.gradients import under_torch_func
from torchvqa.core.clip import Frames
from torchvqa.core.definition import MetricDefinition
from torchvqa.core.notes import Note, warning
from torchvqa.core.tensors import DataRange, range_ends
from torchvqa.core.video import Video, planes_of

_REFERENCE, _OUTPUT, _ALONE = "reference", "distorted input", "input"
_SAMPLED_SIDE = 32
# Shares of the range that colour conversion and PU21's highlights stay within, but for a few samples.
_LOWEST, _HIGHEST, _MOST_STRAYS = -0.1, 2.5, 0.02
_FAR_ABOVE = 4  # for half of the samples: no network overshoots so
_ABOUT_ONE, _LEAST_CODE_RANGE = 1.25, 100

# Beside the metrics, so that they have no state to pickle or to compile.
_said: weakref.WeakKeyDictionary[MetricDefinition, set[str]] = weakref.WeakKeyDictionary()


def misreads(
    metrics: Sequence[MetricDefinition],
    pair: tuple[Frames, Frames | None],
    data_range: DataRange | None,
    may_wait: bool,
) -> list[Note]:
    """Each doubt as a note, and as a warning the first time that these metrics meet it.

    Values on a GPU are looked at in the metrics' first call alone, unless the caller `may_wait`.
    """
    if torch.compiler.is_compiling():
        return []
    (distorted, reference), said = pair, _said.setdefault(metrics[0], set())
    doubts = list(_of_shape(metrics, distorted))
    samples = planes_of(distorted)[0]
    if (samples.is_cpu or may_wait or "looked" not in said) and _has_values(samples):
        said.add("looked")
        has_no_peak = all(metric.is_for_hdr for metric in metrics)  # linear light
        roles = (
            [(_ALONE, distorted)] if reference is None else [(_REFERENCE, reference), (_OUTPUT, distorted)]
        )
        for role, frames in roles:
            if doubt := _of_values(frames, role, data_range, has_no_peak):
                doubts.append(f"the {role} {doubt}")
                break
    for doubt in doubts:
        if doubt not in said:
            said.add(doubt)
            warnings.warn(doubt, stacklevel=4)
    return [warning("tensor-misread", f"{doubt}") for doubt in doubts]


def check_range(frames: Frames, data_range: DataRange | None) -> None:
    """Warn if clean frames do not fit their range. On a GPU this waits."""
    if torch.compiler.is_compiling() or not _has_values(planes_of(frames)[0]):
        return
    if doubt := _of_values(frames, _REFERENCE, None if isinstance(frames, Video) else data_range, False):
        warnings.warn(f"the {_REFERENCE} {doubt}", stacklevel=3)


def _of_shape(metrics: Sequence[MetricDefinition], frames: Frames) -> Iterator[str]:
    if isinstance(frames, Video):
        return
    temporal = [metric.name for metric in metrics if metric.is_temporal]
    if temporal and frames.dim() == 4 and len(frames) > 1:
        yield (
            f"{temporal[0]} took four dimensions as stills, (N, C, H, W), and saw no motion; "
            "use .unsqueeze(0) for one video, or .unsqueeze(1) for stills"
        )
    if frames.dim() == 5 and frames.shape[1] in (1, 3) and frames.shape[2] not in (1, 3):
        yield (
            f"took the input as {frames.shape[1]} frame(s) of {frames.shape[2]} channels; "
            "if it is (N, C, T, H, W), use .transpose(1, 2)"
        )


def _has_values(samples: Tensor) -> bool:
    is_plain = type(samples) in (Tensor, torch.nn.Parameter) and not samples.is_meta
    is_captured = samples.is_cuda and is_plain and torch.cuda.is_current_stream_capturing()
    return is_plain and not (is_captured or under_torch_func() or torch.jit.is_tracing())  # type: ignore[attr-defined]


def _of_values(frames: Frames, role: str, data_range: DataRange | None, has_no_peak: bool) -> str:
    """What is wrong, or nothing. A network's output may stray, so only a gross sign counts there."""
    planes = planes_of(frames)
    if all(plane.dtype == torch.uint8 for plane in planes):
        return ""
    values = torch.cat([_sampled(plane) for plane in planes])
    are_codes = not any(plane.is_floating_point() for plane in planes)
    if isinstance(frames, Video) and are_codes:
        is_beyond = ((values < 0) | (values >= 2**frames.bit_depth)).any()
        return f"has codes that do not fit in {frames.bit_depth} bits; give its bit_depth" * bool(is_beyond)
    if isinstance(frames, Video) and not all(plane.is_floating_point() for plane in planes):
        values = torch.cat([_sampled(plane) for plane in planes if plane.is_floating_point()])

    low, high = range_ends(data_range)
    unit = (values - low) / (high - low)
    highest = 1 if are_codes else _HIGHEST
    signs = unit < _LOWEST, unit > highest, unit > _FAR_ABOVE, values > _ABOUT_ONE, values != values.round()
    below, above, far_above, above_one, fractions = torch.stack(signs).float().mean(1).tolist()
    is_high = not has_no_peak and (far_above > 0.5 if role == _OUTPUT else above > _MOST_STRAYS)
    is_low = below > _MOST_STRAYS and (role == _REFERENCE or (role == _ALONE and not above_one))
    if isinstance(frames, Video):
        advice = "float planes hold code / (2^bit_depth − 1), and chroma is centred on a half"
    else:
        advice = "give data_range=255 for 0 to 255, or data_range=(-1, 1) for -1 to 1"
    if is_high or is_low:
        return f"has values far {'above' if is_high else 'below'} the range of {low:g} to {high:g}; {advice}"
    if high >= _LEAST_CODE_RANGE and fractions and not above_one and role != _OUTPUT:
        return f"lies within 0 to 1, though data_range is {high:g}; leave data_range out"
    return ""


def _sampled(plane: Tensor) -> Tensor:
    down, across = (max(side // _SAMPLED_SIDE, 1) for side in plane.shape[-2:])
    return plane.detach()[..., ::down, ::across].float().flatten()
