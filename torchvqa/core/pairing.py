"""Checks that a distorted input and its reference can be compared."""

from torch import Tensor

from torchvqa.core.clip import TENSOR_MATRIX, Clip, Frames
from torchvqa.core.conversion import common_format, convert, describe_conversion
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, about, remark
from torchvqa.core.tensors import as_frames, check_colours, unit_frames
from torchvqa.core.video import Video


def pair_frames(distorted: Frames, reference: Frames) -> tuple[Frames, Frames, list[Note]]:
    """The pair in one format, with notes on what was converted or assumed.

    Raises:
        InputError: the two differ in shape or device.
    """
    if not isinstance(distorted, Video) and not isinstance(reference, Video):
        first, second = as_frames(distorted, "distorted"), as_frames(reference, "reference")
        _check_match(first, second, "(N, T, C, H, W)")
        return first, second, []

    videos = [frames for frames in (distorted, reference) if isinstance(frames, Video)]
    distorted_video = _as_video(distorted, videos[0], "distorted")
    reference_video = _as_video(reference, videos[0], "reference")
    _check_match(distorted_video.y, reference_video.y, "(N, T, H, W)")
    target = common_format(distorted_video, reference_video)
    notes = [
        *[about("distorted", note) for note in distorted_video.notes],
        *[about("reference", note) for note in reference_video.notes],
        *describe_conversion(distorted_video, target, "distorted video"),
        *describe_conversion(reference_video, target, "reference"),
    ]
    return convert(distorted_video, target), convert(reference_video, target), notes


def as_clips(distorted: Frames | Clip, reference: Frames | Clip) -> tuple[Clip, Clip]:
    """Lets a stage be called on a plain pair too."""
    if isinstance(distorted, Clip) and isinstance(reference, Clip):
        return distorted, reference
    if isinstance(distorted, Clip) or isinstance(reference, Clip):
        raise InputError("pass two Clips, or two tensors or Videos")
    first, second, _ = pair_frames(distorted, reference)
    return Clip(first), Clip(second)


def _as_video(frames: Frames, other: Video, role: str) -> Video:
    if isinstance(frames, Video):
        return frames
    tensor = unit_frames(as_frames(frames, role), None)
    check_colours(tensor)
    if tensor.shape[2] == 3:
        matrix = other.matrix or (TENSOR_MATRIX if other.cb is None else other.assumed_matrix)
        video = Video.from_rgb(tensor, matrix=matrix, bit_depth=other.bit_depth, fps=other.fps)
        note = remark("rgb-converted", f"converted the RGB tensor to YCbCr ({video.matrix})")
    else:
        video = other
        note = remark("tensor-as-luma", "took the one-channel tensor as a Y plane in the Video's range")
    planes = video.planes if tensor.shape[2] == 3 else [tensor.squeeze(2)]
    return Video(
        *planes,
        bit_depth=video.bit_depth,
        full_range=video.full_range,
        matrix=video.matrix,
        fps=video.fps,
        notes=(note,),
        transfer=other.transfer,
        primaries=other.primaries,
    )


def _check_match(distorted: Tensor, reference: Tensor, layout: str) -> None:
    if distorted.shape != reference.shape:
        raise InputError(
            f"distorted is {tuple(distorted.shape)} and reference is {tuple(reference.shape)} as {layout}; "
            "crop, scale or trim them to one shape"
        )
    if distorted.device != reference.device:
        raise InputError(
            f"distorted is on {distorted.device} and reference on {reference.device}; move them to one device"
        )
