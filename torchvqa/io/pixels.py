"""From decoded frames to integer planes, and from those to a `Video`.

The first half runs on decoding threads and uses NumPy: a torch operation there would start a thread pool
of its own.
"""

import re
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.tensors import to_unit
from torchvqa.core.video import Video

_READ_AS_IS = re.compile(r"(yuv[aj]?(420|422|440|444)p|gray|gbra?p)(\d+le)?")
_MATRIX_TAGS = {1: "bt709", 5: "bt601", 6: "bt601", 9: "bt2020", 10: "bt2020"}  # ITU-T H.273
_LIMITED_RANGE_TAG, _FULL_RANGE_TAG = 1, 2
_PLANAR_DEPTHS = (8, 9, 10, 12, 14, 16)


def plane_rows(plane: Any, bit_depth: int) -> NDArray[Any]:
    """A view of a PyAV plane's rows, padding included."""
    return np.frombuffer(plane, np.uint8 if bit_depth == 8 else "<u2").reshape(plane.height, -1)


@dataclass(frozen=True)
class PixelLayout:
    """How a stream's frames become planes."""

    pixel_format: str  # what frames are read as, after lossless repacking where needed
    plane_count: int
    is_rgb: bool
    bit_depth: int
    full_range: bool
    matrix: str | None
    quarter_turns: int
    notes: tuple[str, ...]

    @staticmethod
    def of(frame: av.VideoFrame) -> "PixelLayout":
        """The layout that a frame's format and tags call for."""
        source = frame.format
        is_rgb = source.is_rgb or source.has_palette
        colours = [part for part in source.components if not part.is_alpha]
        grey = not is_rgb and len(colours) < 3
        bits = max(part.bits for part in source.components)
        depth = next((depth for depth in _PLANAR_DEPTHS if depth >= bits), 16)
        suffix = "" if depth == 8 else f"{depth}le"

        notes = []
        if _READ_AS_IS.fullmatch(source.name):
            name = source.name
        elif is_rgb:
            name, depth = ("rgb24", 8) if depth == 8 else ("rgb48le", 16)
        elif grey:
            name = f"gray{suffix}"
        else:
            steps = (16 // source.chroma_height(16), 16 // source.chroma_width(16))
            name = f"yuv{ {(2, 2): 420, (1, 2): 422}.get(steps, 444) }p{suffix}"
            if max(steps) > 2:
                notes.append(f"upsampled the chroma of {source.name} to 444")
        if bits > depth:
            notes.append(f"reduced {source.name} to {depth} bits")
        if is_rgb:
            notes.append("converted RGB to full-range bt601 YCbCr")
        if len(colours) < len(source.components):
            notes.append("ignored the alpha channel")
        turns = round(frame.rotation / 90) % 4
        if turns:
            notes.append(f"rotated by {90 * turns} degrees, as tagged")

        # As in FFmpeg, untagged YCbCr is limited range and untagged grey is full range.
        full = is_rgb or frame.color_range == _FULL_RANGE_TAG or source.name.startswith("yuvj")
        full = full or (grey and frame.color_range != _LIMITED_RANGE_TAG)
        matrix = None if grey else _MATRIX_TAGS.get(frame.colorspace)
        return PixelLayout(name, 1 if grey else 3, is_rgb, depth, full, matrix, turns, tuple(notes))

    def arrays(self, frame: av.VideoFrame) -> list[NDArray[Any]]:
        """Views of the frame's Y, Cb and Cr, or R, G and B."""
        if frame.format.name != self.pixel_format:
            frame = frame.reformat(format=self.pixel_format)
        packed = self.pixel_format.startswith("rgb")
        views = [
            plane_rows(plane, self.bit_depth)[:, : plane.width * (3 if packed else 1)]
            for plane in frame.planes[: self.plane_count]
        ]
        if packed:
            views = [views[0][:, channel::3] for channel in range(3)]
        elif self.is_rgb:
            views = [views[2], views[0], views[1]]  # FFmpeg stores G, B, R
        return [np.rot90(view, self.quarter_turns) for view in views] if self.quarter_turns else views

    def stack(self, frames: list[av.VideoFrame], pinned: bool) -> list[Tensor]:
        """Copy frames into one integer tensor (T, H, W) for each plane."""
        dtype = torch.uint8 if self.bit_depth == 8 else torch.int16 if self.bit_depth < 16 else torch.int32
        planes = []
        for views in zip(*(self.arrays(frame) for frame in frames), strict=True):
            planes.append(
                torch.empty(len(views), *views[0].shape, dtype=dtype, pin_memory=pinned, device="cpu")
            )
            np.stack(views, out=planes[-1].numpy(), casting="unsafe")
        return planes

    def video(self, planes: list[Tensor], fps: float | None) -> Video:
        """A `Video` of what `stack` gave, on the device that the planes are on."""
        if not self.is_rgb:
            return Video(
                *planes, bit_depth=self.bit_depth, full_range=self.full_range, matrix=self.matrix, fps=fps
            )
        rgb = to_unit(torch.stack(planes, dim=1), 2**self.bit_depth - 1)
        return Video.from_rgb(rgb.unsqueeze(0), bit_depth=self.bit_depth, fps=fps)
