"""From decoded frames to planes, and from those to a `Video`.

The first half runs on decoding threads and uses NumPy: a torch operation there would start a thread pool
of its own.
"""

import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import av
import numpy as np
import torch
from av.sidedata.sidedata import Type
from av.video.reformatter import Interpolation, VideoReformatter
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.conversion import Format
from torchvqa.core.notes import Note, remark, warning
from torchvqa.core.tensors import to_unit
from torchvqa.core.video import HDR_ADVICE, HDR_NAMES, Video
from torchvqa.media.filters import NO_MARGINS, Filters, Margins, cropping
from torchvqa.media.floats import float_planes, holds_floats
from torchvqa.media.side_data import SideDataReader

_READ_AS_IS = re.compile(r"(yuv[aj]?(420|422|440|444)p|gray|gbra?p)(\d+le)?")
# Of ITU-T H.273.
MATRIX_TAGS = {1: "bt709", 4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020", 10: "bt2020"}
_FOREIGN_MATRICES = {8: "YCgCo", 11: "SMPTE 2085", 14: "ICtCp", 15: "IPT-C2", 16: "YCgCo-Re", 17: "YCgCo-Ro"}
_FOREIGN_MATRICES |= dict.fromkeys((12, 13), "chromaticity-derived")
_LIMITED_RANGE_TAG, _FULL_RANGE_TAG = 1, 2
TRANSFER_TAGS = {8: "linear", 16: "pq", 18: "hlg"} | dict.fromkeys((1, 4, 5, 6, 7, 11, 13, 14, 15), "sdr")
PRIMARIES_TAGS = {
    1: "bt709",
    5: "bt470bg",
    6: "smpte170m",
    7: "smpte170m",
    9: "bt2020",
    11: "dci-p3",
    12: "p3",
}
_BICUBIC = Interpolation.BICUBIC | Interpolation.ACCURATE_RND
_PLANAR_DEPTHS = (8, 9, 10, 12, 14, 16)


def plane_rows(plane: Any, bit_depth: int) -> NDArray[Any]:
    """A view of a PyAV plane's rows, padding included."""
    rows = np.frombuffer(plane, np.uint8 if bit_depth == 8 else "<u2").reshape(plane.height, -1)
    return rows[::-1] if plane.line_size < 0 else rows


class Scaler:
    """What one reader keeps from frame to frame, to crop and to scale."""

    def __init__(self) -> None:
        self.reformat, self._cropping = VideoReformatter().reformat, Filters(())

    def crop(self, frame: av.VideoFrame, margins: Margins) -> av.VideoFrame:
        """Without copying."""
        if (chain := cropping(margins, exact=True)) != self._cropping.chain:
            self._cropping = Filters(chain)
        return next(self._cropping.push(frame)) if chain else frame


@dataclass(frozen=True)
class PixelLayout:
    """How a stream's frames become planes."""

    pixel_format: str  # what frames are read as, after lossless repacking where needed
    plane_count: int
    is_rgb: bool
    bit_depth: int
    full_range: bool
    has_range_tag: bool
    matrix: str | None
    foreign_matrix: str | None  # the name of one that we cannot convert
    transfer: str | None
    primaries: str | None
    margins: Margins  # that the container hides, before the turns
    quarter_turns: int
    mirrored: bool  # left to right, before the turns
    format_notes: tuple[Note, ...]
    is_float: bool = False  # then 1 is white, and samples may lie beyond it

    @staticmethod
    def of(frame: av.VideoFrame, margins: Margins = NO_MARGINS) -> "PixelLayout":
        """The layout that a frame's format and tags call for."""
        source = frame.format
        is_rgb = source.is_rgb or source.has_palette
        colours = [part for part in source.components if not part.is_alpha]
        grey = not is_rgb and len(colours) < 3
        bits = max(part.bits for part in source.components)
        depth = next((depth for depth in _PLANAR_DEPTHS if depth >= bits), 16)
        suffix = "" if depth == 8 else f"{depth}le"

        notes = []
        if is_float := holds_floats(frame):
            name, depth, bits = source.name, 16, 16
        elif _READ_AS_IS.fullmatch(source.name):
            name = source.name
        elif is_rgb:
            name, depth = ("rgb24", 8) if depth == 8 else ("rgb48le", 16)
        elif grey:
            name = f"gray{suffix}"
        else:
            steps = (16 // source.chroma_height(16), 16 // source.chroma_width(16))
            name = f"yuv{ {(2, 2): 420, (1, 2): 422}.get(steps, 444) }p{suffix}"
            if max(steps) > 2:
                notes.append(remark("chroma-converted", f"upsampled the chroma of {source.name} to 444"))
        if bits > depth:
            notes.append(remark("depth-converted", f"reduced {source.name} to {depth} bits"))
        if is_rgb:
            notes.append(remark("rgb-converted", "converted RGB to full-range bt601 YCbCr"))
        if len(colours) < len(source.components):
            notes.append(remark("alpha-ignored", "ignored the alpha channel"))
        if sum(margins[:2]) >= frame.width or sum(margins[2:]) >= frame.height:
            notes.append(warning("crop-ignored", "ignored the container's crop, which leaves no picture"))
            margins = NO_MARGINS
        transfer, primaries = TRANSFER_TAGS.get(frame.color_trc), PRIMARIES_TAGS.get(frame.color_primaries)
        if transfer in HDR_NAMES:
            said = f"the video is HDR ({HDR_NAMES[transfer]}), for which {HDR_ADVICE}"
            notes.append(warning("hdr-uncalibrated", said))
        elif is_float:
            said = f"its samples are floats, which may be brighter than white, and for which {HDR_ADVICE}"
            notes.append(warning("hdr-uncalibrated", said))

        matrix = None if grey else MATRIX_TAGS.get(frame.colorspace)
        foreign = None if grey or is_rgb else _FOREIGN_MATRICES.get(frame.colorspace)
        if foreign:
            said = f"its planes are {foreign}, and were scored as if they were Y, Cb and Cr"
            notes.append(warning("foreign-planes", said))
        is_full_by_name = is_rgb or is_float or source.name.startswith("yuvj")
        is_tagged = is_full_by_name or frame.color_range in (_LIMITED_RANGE_TAG, _FULL_RANGE_TAG)
        colour = _is_full_range(frame), is_tagged, matrix, foreign, transfer, primaries
        return PixelLayout(
            name,
            1 if grey else 3,
            is_rgb,
            depth,
            *colour,
            margins,
            *_orientation(frame),
            tuple(notes),
            is_float,
        )

    @property
    def placing_notes(self) -> list[Note]:
        """On the crop and the turns."""
        cut = "cut off {}, {}, {} and {} pixels (left, right, top, bottom), as its container says"
        notes = [remark("cropped", cut.format(*self.margins))] * any(self.margins)
        said = f"{'mirrored and ' * self.mirrored}rotated by {90 * self.quarter_turns} degrees, as tagged"
        turned = remark("rotated", said)
        return notes + [turned] * bool(self.quarter_turns or self.mirrored)

    def shown_size(self, frame: av.VideoFrame) -> tuple[int, int]:
        """(width, height) after the container's crop and rotation."""
        width, height = frame.width - sum(self.margins[:2]), frame.height - sum(self.margins[2:])
        return (height, width) if self.quarter_turns % 2 else (width, height)

    def arrays(
        self, frame: av.VideoFrame, size: tuple[int, int], scaler: Scaler, cut: Margins = NO_MARGINS
    ) -> list[NDArray[Any]]:
        """Views of Y, Cb and Cr, or R, G and B: as shown, less `cut`, at the (width, height) `size`."""
        left, right, top, bottom = cut
        for _ in range(self.quarter_turns):  # what is shown at the left was stored at the top
            left, right, top, bottom = bottom, top, left, right
        left, right = (right, left) if self.mirrored else (left, right)
        hidden = self.margins
        frame = scaler.crop(frame, (hidden[0] + left, hidden[1] + right, hidden[2] + top, hidden[3] + bottom))
        width, height = size[::-1] if self.quarter_turns % 2 else size
        if self.is_float:
            views = float_planes(frame, (width, height), self.plane_count)
        else:
            views = self._integers(frame, width, height, scaler)
        views = [view[:, ::-1] for view in views] if self.mirrored else views
        return [np.rot90(view, self.quarter_turns) for view in views] if self.quarter_turns else views

    def _integers(self, frame: av.VideoFrame, width: int, height: int, scaler: Scaler) -> list[NDArray[Any]]:
        if frame.format.name != self.pixel_format or (frame.width, frame.height) != (width, height):
            colours: dict[str, Any] = {"src_colorspace": "DEFAULT", "dst_colorspace": "DEFAULT"}
            colours["src_color_range"] = _FULL_RANGE_TAG if _is_full_range(frame) else _LIMITED_RANGE_TAG
            colours["dst_color_range"] = _FULL_RANGE_TAG if self.full_range else _LIMITED_RANGE_TAG
            frame = scaler.reformat(
                frame, width, height, self.pixel_format, interpolation=_BICUBIC, threads=1, **colours
            )
        packed = self.pixel_format.startswith("rgb")
        views = [
            plane_rows(plane, self.bit_depth)[:, : plane.width * (3 if packed else 1)]
            for plane in frame.planes[: self.plane_count]
        ]
        if packed:
            views = [views[0][:, channel::3] for channel in range(3)]
        elif self.is_rgb:
            views = [views[2], views[0], views[1]]  # FFmpeg stores G, B, R
        return views

    def stack(self, frames: list[list[NDArray[Any]]], gpu: torch.device | None) -> list[Tensor]:
        """The `arrays` of some frames as one tensor (T, H, W) for each plane. Never write to them.

        They are pinned if they are bound for a `gpu`.
        """
        planes = []
        for views in zip(*frames, strict=True):
            if len(views) == 1 and self.bit_depth < 16 and not gpu and _has_dense_rows(views[0]):
                # The decoder's own memory.
                planes.append(torch.from_numpy(views[0].view(self._sample_type)[None]))
                continue
            planes.append(self.empty((len(views), *views[0].shape), gpu))
            for target, view in zip(planes[-1].numpy(), views, strict=True):
                target[...] = view
        return planes

    def empty(self, shape: tuple[int, ...], gpu: torch.device | None) -> Tensor:
        """For samples, and pinned if they are bound for a `gpu`."""
        pinned = _pinned(shape, getattr(torch, self._sample_type), gpu) if gpu else None
        # glibc seldom reuses torch's aligned blocks, and the heap would grow by hundreds of MB.
        return torch.from_numpy(np.empty(shape, self._sample_type)) if pinned is None else pinned

    @property
    def _sample_type(self) -> str:
        if self.is_float:
            return "float32"
        return "uint8" if self.bit_depth == 8 else "int16" if self.bit_depth < 16 else "int32"

    def stored(self, planes: list[Tensor], fps: float | None) -> Video:
        """What `stack` gave, under the tags of its `video`. RGB is not yet converted."""
        matrix = "bt601" if self.is_rgb else self.matrix
        tags: dict[str, Any] = {"matrix": matrix, "transfer": self.transfer, "primaries": self.primaries}
        return Video(*planes, bit_depth=self.bit_depth, full_range=self.full_range, fps=fps, **tags)

    def video(self, planes: list[Tensor], fps: float | None) -> Video:
        """A `Video` of what `stack` gave, on the device that the planes are on."""
        return from_rgb_planes(self.stored(planes, fps)) if self.is_rgb else self.stored(planes, fps)


def from_rgb_planes(stored: Video, coded_as: Format | None = None) -> Video:
    """YCbCr, from planes that hold R, G and B. With `coded_as` it is rounded, as an encoder's input is."""
    rgb = to_unit(
        torch.stack(stored.planes, dim=2), 1 if stored.y.is_floating_point() else 2**stored.bit_depth - 1
    )
    if coded_as is None:
        return replace(Video.from_rgb(rgb, bit_depth=stored.bit_depth, fps=stored.fps), **stored.origin)
    peak = 2**coded_as.bit_depth - 1
    video = replace(Video.from_rgb(rgb, fps=stored.fps, **asdict(coded_as)), **stored.origin)
    return video.map(lambda plane: (plane * peak).round().clamp(0, peak) / peak)


def _has_dense_rows(view: NDArray[Any]) -> bool:
    """Rows may be padded, as kernels allow."""
    return view.flags.behaved and view.strides[1] == view.itemsize and view.strides[0] > 0


def _pinned(shape: tuple[int, ...], dtype: torch.dtype, gpu: torch.device) -> Tensor | None:
    try:
        with torch.cuda.device(gpu):  # a new thread would start the first GPU
            return torch.empty(shape, dtype=dtype, pin_memory=True, device="cpu")
    except RuntimeError:  # the system pins no more; plain memory only uploads more slowly
        return None


def _is_full_range(frame: av.VideoFrame) -> bool:
    """As in FFmpeg, untagged YCbCr is limited range and untagged grey is full range."""
    source = frame.sw_format or frame.format
    if source.is_rgb or source.has_palette or source.name.startswith("yuvj"):
        return True
    return frame.color_range == _FULL_RANGE_TAG or (
        len(source.components) < 3 and frame.color_range != _LIMITED_RANGE_TAG
    )


def _orientation(frame: av.VideoFrame) -> tuple[int, bool]:
    """Quarter turns anticlockwise, and whether a mirroring comes first. FFmpeg gives EXIF's the same way."""
    matrix = SideDataReader(Type.DISPLAYMATRIX).of(frame)
    if matrix is None:
        return 0, False
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    mirrored = a * d < b * c
    return round(math.atan2(c, d) / (math.pi / 2)) % 4, mirrored
