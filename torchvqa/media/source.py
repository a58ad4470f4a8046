"""`Source`: what every kind of input has in common."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import av
import torch
from numpy.typing import NDArray

from torchvqa.core.errors import MediaError
from torchvqa.media.container import check_frame_size
from torchvqa.media.pixels import PixelLayout
from torchvqa.media.surfaces import NotOnGPUError

PathLike = str | os.PathLike[str]


class Picture(NamedTuple):
    """A decoded frame, its time in seconds if it has one, and what its stream says of it."""

    frame: av.VideoFrame
    time: float | None = None
    side: dict[str, NDArray[Any]] | None = None


class Source:
    """Frames that can be read once, in order.

    Attributes:
        pictures: the frames.
        gives_surfaces: the GPU decodes them.
        layout, width, height: of the first frame, as it is shown.
        pixel_aspect: a pixel's width over its height.
        expected_frames: the count that the header suggests, or None.
        notes: what was assumed or converted; complete when all frames have been read.

    Raises:
        MediaError: on opening or while decoding, with the file's name and the cause.
    """

    is_raw = gives_surfaces = False

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.notes: list[str] = []
        self.fps: float | None = None
        self.expected_frames: int | None = None
        self.pixel_aspect = 1.0

    def close(self) -> None:
        """Release the file and the decoder."""

    def decode_on(self, device: torch.device) -> None:
        """Start again with NVDEC, before a picture is taken. Raises `NotOnGPUError`, and stays as it was."""
        raise NotOnGPUError("it is read frame by frame, or for its bitstream")

    def error(self, cause: str) -> MediaError:
        """An error that names the file."""
        return MediaError(f"{self.name}: {cause}")

    def note(self, text: str) -> None:
        """Say something once."""
        if text not in self.notes:
            self.notes.append(text)

    def _begin(self, pictures: Iterator[Picture]) -> None:
        first = next(pictures, None)
        if first is None:
            raise self.error("no frame could be decoded; the file is damaged or not a video")
        frame = first.frame
        check_frame_size(self.name, frame.width, frame.height)
        self.layout = PixelLayout.of(frame)
        self.notes += self.layout.notes
        self.width, self.height = self.layout.shown_size(frame)
        self.pixel_aspect **= -1 if self.layout.quarter_turns % 2 else 1
        self._hand_out(first, pictures)

    def _hand_out(self, first: Picture, others: Iterator[Picture]) -> None:
        self.pictures = itertools.chain([first], self._watched(others, _shape(first.frame)))

    def _watched(self, pictures: Iterator[Picture], first: str) -> Iterator[Picture]:
        changed = False
        for number, picture in enumerate(pictures, 1):
            if (shape := _shape(picture.frame)) != first:
                check_frame_size(self.name, picture.frame.width, picture.frame.height)
                if not changed:
                    self.note(
                        f"changes from {first} to {shape} at frame {number}; scaled to one format (bicubic)"
                    )
                changed = True
            yield picture


def _shape(frame: av.VideoFrame) -> str:
    return f"{frame.width}x{frame.height} {(frame.sw_format or frame.format).name}"
