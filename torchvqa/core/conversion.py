"""Brings a pair of videos to one format, and says what that took."""

from dataclasses import dataclass, replace

import torch

from torchvqa.core.notes import Note, remark
from torchvqa.core.video import Video, chroma_size, code_planes, signal_planes
from torchvqa.ops import colour
from torchvqa.ops.resampling.definition import resize

RANGE_NAMES = {True: "full", False: "limited"}


@dataclass(frozen=True)
class Format:
    """How samples stand for colours."""

    subsampling: str
    bit_depth: int
    full_range: bool
    matrix: str | None


def common_format(distorted: Video, reference: Video) -> Format:
    """The reference's format, at the higher of the two bit depths."""
    bit_depth = max(distorted.bit_depth, reference.bit_depth)
    return Format(
        reference.subsampling, bit_depth, reference.full_range, reference.matrix or distorted.matrix
    )


def convert(video: Video, target: Format) -> Video:
    """`video` in the target format. Converted planes are floats, neither rounded nor clipped."""
    rematrix = _needs_rematrix(video, target)
    same_codes = (video.bit_depth, video.full_range) == (target.bit_depth, target.full_range)
    if same_codes and video.subsampling == target.subsampling and not rematrix:
        return video if video.matrix == target.matrix else replace(video, matrix=target.matrix)

    if rematrix and target.matrix:
        luma, *chroma = colour.rgb_to_ycbcr(video.to_rgb(), target.matrix)
    else:
        luma, *chroma = signal_planes(video)
    if target.subsampling == "grey":
        chroma = []
    else:
        size = chroma_size(video.height, video.width, target.subsampling)
        chroma = [resize(plane, size) for plane in chroma or [torch.zeros_like(luma)] * 2]
    y, *chroma = code_planes([luma, *chroma], target.bit_depth, target.full_range)
    if same_codes and not rematrix:
        y = video.y
    coded_depth = video.coded_depth or (video.bit_depth if video.bit_depth < target.bit_depth else None)
    tags = replace(video, y=luma, cb=None, cr=None, bit_depth=target.bit_depth, coded_depth=coded_depth)
    converted = replace(tags, full_range=target.full_range, matrix=target.matrix).with_planes(y, *chroma)
    converted._own_luma = None if y is video.y else video._own_luma or video.with_planes(video.y)
    return converted


def describe_conversion(video: Video, target: Format, role: str) -> list[Note]:
    """What `convert` does and assumes, as notes."""
    notes = []
    if video.bit_depth != target.bit_depth:
        said = f"promoted the {role} from {video.bit_depth} to {target.bit_depth} bits"
        notes.append(remark("depth-converted", said))
    if video.full_range != target.full_range:
        before, after = RANGE_NAMES[video.full_range], RANGE_NAMES[target.full_range]
        notes.append(remark("range-converted", f"converted the {role} from {before} to {after} range"))
    if _needs_rematrix(video, target):
        said = f"converted the {role} from {video.matrix} to {target.matrix}"
        notes.append(remark("matrix-converted", said))
    elif video.matrix != target.matrix and "grey" not in (video.subsampling, target.subsampling):
        said = f"the {role} has no colour matrix tag; assumed {target.matrix}, like the other video"
        notes.append(remark("matrix-assumed", said))
    if video.subsampling != target.subsampling:
        said = f"converted the {role}'s chroma from {video.subsampling} to {target.subsampling}"
        notes.append(remark("chroma-converted", said))
    return notes


def _needs_rematrix(video: Video, target: Format) -> bool:
    return video.cb is not None and video.matrix is not None and video.matrix != target.matrix
