"""Decoded frames, before they are on the device and in the pair's format."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from torchvqa.core.conversion import Format, convert
from torchvqa.core.video import Video, with_fitting_planes
from torchvqa.media.pixels import from_rgb_planes


@dataclass(frozen=True, eq=False)
class FileFrames:
    """Both steps take memory, so they wait until the chunk loop can retry them on fewer frames.

    Attributes:
        stored: the integer planes, under the tags that they will have. With `is_rgb` they hold R, G and B.
        target: the format to convert them to.
    """

    stored: Video
    is_rgb: bool
    target: Format | None = None

    @property
    def frames(self) -> int:
        return self.stored.frames

    @property
    def is_coded(self) -> bool:
        """Whether RGB is to become what an encoder is given, rather than full-range YCbCr."""
        return self.is_rgb and not self.stored.full_range

    @property
    def kind(self) -> Hashable:
        """Equal for those that `concatenate` takes."""
        return repr(self.stored), self.stored.y.device, self.is_rgb, self.target

    def trim(self, start: int, stop: int) -> FileFrames:
        return (
            self if (start, stop) == (0, self.frames) else replace(self, stored=self.stored.trim(start, stop))
        )

    def retagged(self, is_full: bool, matrix: str | None) -> FileFrames:
        """The same codes in another range, and under another matrix if one is given."""
        if is_full == self.stored.full_range and matrix is None:
            return self
        return replace(
            self, stored=replace(self.stored, full_range=is_full, matrix=matrix or self.stored.matrix)
        )

    def video(self, upload: Callable[[Tensor], Tensor]) -> Video:
        """Integer planes cross to the device; they become floats there."""
        video = with_fitting_planes(self.stored, [upload(plane) for plane in self.stored.planes])
        video = from_rgb_planes(video, self.target if self.is_coded else None) if self.is_rgb else video
        return convert(video, self.target) if self.target else video

    @staticmethod
    def concatenate(clips: Sequence[FileFrames]) -> FileFrames:
        """As one batch."""
        return replace(clips[0], stored=Video.concatenate([clip.stored for clip in clips]))
