"""`Clip`: one chunk of one video, as stages see it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, as_note, remark
from torchvqa.core.tensors import DataRange, as_frames, check_colours, unit_frames
from torchvqa.core.video import SUBSAMPLINGS, Video
from torchvqa.ops import colour
from torchvqa.ops.colour import MIXTURE
from torchvqa.ops.neighbourhoods.definition import pixel_formula
from torchvqa.ops.resampling.definition import resized

T = TypeVar("T")
Frames = Tensor | Video

CHANNELS = ("auto", "luma", "rgb", "ycbcr")
DEFAULT_FPS = 25.0
_LEAST_DEAR_COPY = 500_000  # samples
_OURS = "torchvqa"  # a user may share other values under as plain a word as "luma"
TENSOR_MATRIX = "bt601"  # at full range, as in JPEG and the other PyTorch packages


class Clip:
    """A chunk of consecutive frames, the work that metrics share on it, and what the last chunk left.

    Planes are floats (N, T, H, W) in 0–1, converted on first use.

    Attributes:
        start: the index of the first frame in the whole video.
        is_last: no chunk follows.
        for_loss: the score will be optimised, so detach what an optimiser could game.
        wants_maps: the caller keeps `Measures.maps`, so maps that cost extra work are worth making.
        given: what came with the frames: 'mask', 'errors' and 'saliency' (N, T, h, w), and 'vectors'.
        notes: what stages assumed; they reach the result.
    """

    def __init__(
        self,
        frames: Frames,
        *,
        data_range: DataRange | None = None,
        after: Clip | None = None,
        is_last: bool = True,
        for_loss: bool = False,
        wants_maps: bool = False,
        given: dict[str, Tensor] | None = None,
    ) -> None:
        if isinstance(frames, Video) and data_range is not None:
            raise InputError("data_range is for tensors, and a Video has its own bit depth; leave it out")
        self.source = frames if isinstance(frames, Video) else as_frames(frames, "frames")
        self.data_range = data_range
        self.is_video = isinstance(frames, Video)
        self.is_last, self.for_loss, self.wants_maps = is_last, for_loss, wants_maps
        self.given = given or {}
        self.start: int = 0 if after is None else after.start + after.frames
        self.notes: list[Note] = [] if after is None else after.notes
        self._inherited: dict[Hashable, Any] = {} if after is None else after._bequest
        self._bequest: dict[Hashable, Any] = {}
        self._shared: dict[Hashable, Any] = {}
        self._owners: list[Hashable] = []  # of what is left for the next chunk; the last is at work

        samples = self.source.y if isinstance(self.source, Video) else self.source
        self.device = samples.device
        self.batch: int = samples.shape[0]
        self.frames: int = samples.shape[1]
        self.height, self.width = samples.shape[-2:]

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, once for this chunk among all stages that give an equal key."""
        owner = ("shared", key)  # another metric may be the first to ask in the next chunk
        if key not in self._shared and not torch.is_grad_enabled():
            key = ("with no gradient", key)  # or a later stage of a loss would get it, and train nothing
        if key not in self._shared:
            self._owners.append(owner)
            try:
                self._shared[key] = compute()
            finally:
                self._owners.pop()
        return self._shared[key]

    def derived(self, key: Hashable, make: Callable[[], Frames]) -> Clip:
        """This chunk with other frames, made once. It has its own shared work and its own past."""

        def twin() -> Clip:
            flags = {"is_last": self.is_last, "for_loss": self.for_loss, "wants_maps": self.wants_maps}
            clip = Clip(make(), data_range=None, after=None, given=self.given, **flags)
            clip.start, clip.notes, clip._inherited = self.start, self.notes, self._inherited.get(key, {})
            self._bequest[key] = clip._bequest
            return clip

        derived = self.shared(key, twin)
        derived._owners = self._owners
        return derived

    def previous(self, key: Hashable, values: Tensor) -> Tensor:
        """`values` (N, T, ...) one frame earlier, across chunks. The video's first frame gets its own.

        The `key` tells apart the values of one metric. No other metric sees them.
        """
        pieces = self.previous_in_pieces(key, values)
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)

    def previous_in_pieces(self, key: Hashable, values: Tensor) -> list[Tensor]:
        """`previous`, cut along T where two calls on its pieces cost less than joining them."""
        key = (*self._owners[-1:], key)
        self._bequest[key] = values[:, -1:]
        pieces = [self._inherited[key] if self.start else values[:, :1], values[:, :-1]][: self.frames]
        is_dear = self.device.type == "cpu" and self.batch == 1 and values.numel() >= _LEAST_DEAR_COPY
        return pieces if is_dear or len(pieces) == 1 else [torch.cat(pieces, dim=1)]

    def with_history(self, key: Hashable, values: Tensor, count: int) -> Tensor:
        """`values` (N, T, ...) after those of the `count` frames before. The first frame fills the start."""
        key = (*self._owners[-1:], key)
        earlier = self._inherited[key, count] if self.start else None
        joined, self._bequest[key, count] = after_history(values, earlier, count)
        return joined

    def note(self, text: str) -> None:
        """Say once, in the result, what was assumed. Give a `Note` to choose its code and level."""
        if text not in self.notes:
            self.notes.append(as_note(text))

    def release(self) -> None:
        """Free the shared work once every metric has seen the chunk."""
        self._shared.clear()

    def without_frames(self) -> Clip:
        """What the next chunk needs as its `after`, so that this one's frames can be freed.

        It shares this clip's notes and what stages leave for the next, so it may be made before they run.
        """
        rest = copy.copy(self)
        rest._inherited, rest.given = {}, {}
        del rest.source
        return rest

    @property
    def fps(self) -> float | None:
        """The frame rate, if the frames carry one."""
        return self.source.fps if isinstance(self.source, Video) else None

    def frame_rate(self, chosen: float | None) -> float:
        """The rate that the caller chose, else the frames' own, else 25 with a note."""
        rate = chosen or self.fps
        if rate is None and (self.start or self.frames > 1):
            self.note(remark("rate-assumed", f"no frame rate is known; assumed {DEFAULT_FPS:g} a second"))
        return rate or DEFAULT_FPS

    @property
    def mask(self) -> Tensor | None:
        """The caller's region of interest."""
        return self.given.get("mask")

    @property
    def chroma_step(self) -> tuple[int, int]:
        """Luma samples for each chroma sample, down and across."""
        return SUBSAMPLINGS.get(self.source.subsampling, (1, 1)) if isinstance(self.source, Video) else (1, 1)

    @property
    def luma(self) -> Tensor:
        """A Video's Y plane, a one-channel tensor, or the BT.601 luma of an RGB tensor."""
        return self.shared((_OURS, "luma"), self._luma)

    @property
    def ycbcr(self) -> list[Tensor]:
        """[Y, Cb, Cr] at their own sizes, or [Y] for grey."""
        return self.shared((_OURS, "ycbcr"), self._ycbcr)

    @property
    def rgb(self) -> Tensor:
        """(N, T, 3, H, W)."""
        return self.resized_rgb((self.height, self.width))

    def resized_rgb(self, size: tuple[int, int]) -> Tensor:
        """(N, T, 3, *size), bicubic and antialiased. A Video's planes are resized before they are mixed."""

        def compute() -> Tensor:
            if isinstance(self.source, Tensor):
                check_colours(self.source)
                return resized(self._tensor(self.source), size).expand(-1, -1, 3, -1, -1)
            planes, scale = self.samples("ycbcr")
            signals = [
                resized(plane.squeeze(2), size, scale=self.signal_scale(scale, index > 0))
                for index, plane in enumerate(planes)
            ]
            if len(signals) == 1:
                return signals[0].unsqueeze(2).expand(-1, -1, 3, -1, -1)
            y, cb, cr = signals
            return pixel_formula(y, cb, cr, UNSCALED, UNSCALED, MIXTURE, colour.to_rgb_rows(self.matrix))

        return self.shared((_OURS, "rgb", size), compute)

    def full_size_planes(self) -> tuple[list[Tensor], Scale]:
        """Y, Cb and Cr of a `Video` in colour, or else R, G and B; and the first one's `signal_scale`."""
        if not (self.is_video and self.resolve("ycbcr") == "ycbcr"):
            return list(self.rgb.unbind(2)), UNSCALED
        (luma, *chroma), scale = self.samples("ycbcr")
        size, of_chroma = (self.height, self.width), self.signal_scale(scale, chroma=True)
        planes = [
            luma.squeeze(2),
            *[resized(plane.squeeze(2), size, scale=of_chroma) for plane in chroma],
        ]
        return planes, self.signal_scale(scale, chroma=False)

    @property
    def matrix(self) -> str:
        """The matrix between these frames' YCbCr and RGB. Assuming one is noted."""
        if not isinstance(self.source, Video):
            return TENSOR_MATRIX
        if self.source.matrix is None and self.source.cb is not None:
            said = f"no colour matrix tag; assumed {self.source.assumed_matrix} for RGB"
            self.note(remark("matrix-assumed", said))
        return self.source.assumed_matrix

    def signal_scale(self, scale: Scale, chroma: bool) -> Scale:
        """What `scale` gives, as luma from black at 0 to white at 1, or as chroma in ±0.5."""
        video = self.source if isinstance(self.source, Video) else None
        zero, span = colour.code_levels(
            video.bit_depth if video else 8, not video or video.full_range, chroma
        )
        return scale[0] * span, (scale[1] - zero) / span

    def signal(self, plane: Tensor, chroma: bool) -> Tensor:
        """One of `ycbcr`, scaled by `signal_scale`."""
        divisor, offset = self.signal_scale(UNSCALED, chroma)
        return plane / divisor + offset

    def resolve(self, channels: str) -> str:
        """What `channels` means for these frames: 'luma', 'rgb' or 'ycbcr'."""
        if isinstance(self.source, Video):
            grey = self.source.cb is None
            return "luma" if channels == "auto" or (channels == "ycbcr" and grey) else channels
        if self.source.shape[2] == 1:
            return "luma"
        if channels == "auto":  # the tensor's own, however many
            return "rgb"
        check_colours(self.source)
        return channels

    def planes(self, channels: str) -> list[Tensor]:
        """The planes that `channels` selects, each (N, T, C, H, W); RGB is one entry with C = 3."""
        resolved = self.resolve(channels)
        if resolved == "rgb":
            return [self._tensor(self.source) if isinstance(self.source, Tensor) else self.rgb]
        return [plane.unsqueeze(2) for plane in (self.ycbcr if resolved == "ycbcr" else [self.luma])]

    def samples(self, channels: str) -> tuple[list[Tensor], Scale]:
        """As `planes`, but integers stay as they are where they can, for a kernel that scales them itself."""
        resolved = self.resolve(channels)
        if isinstance(self.source, Tensor):
            if self.source.dtype == torch.uint8 and (resolved == "rgb" or self.source.shape[2] == 1):
                return [self.source], (255, 0)
        elif resolved != "rgb":
            planes = self.source.planes if resolved == "ycbcr" else [self.source.y]
            if all(plane.dtype in (torch.uint8, torch.int16, torch.int32) for plane in planes):
                return [plane.unsqueeze(2) for plane in planes], (2**self.source.bit_depth - 1, 0)
        return self.planes(channels), UNSCALED

    def _tensor(self, source: Tensor) -> Tensor:
        return self.shared((_OURS, "tensor"), lambda: unit_frames(source, self.data_range))

    def _luma(self) -> Tensor:
        if isinstance(self.source, Video):
            return self.source.with_planes(self.source.y).to_float().y
        check_colours(self.source)
        frames = self._tensor(self.source)
        return frames.squeeze(2) if frames.shape[2] == 1 else colour.rgb_to_luma(frames, TENSOR_MATRIX)

    def _ycbcr(self) -> list[Tensor]:
        if isinstance(self.source, Video):
            return self.source.with_planes(self.luma, self.source.cb, self.source.cr).to_float().planes
        if self.source.shape[2] == 1:
            return [self.luma]
        check_colours(self.source)
        return Video.from_rgb(self._tensor(self.source), matrix=TENSOR_MATRIX).planes


def hand_to(owner: Hashable, distorted: Clip, reference: Clip) -> None:
    """From now on, the past of both clips is that of this metric."""
    distorted._owners = reference._owners = [owner]


def owner_of(clip: Clip) -> Hashable:
    """The metric that has it now."""
    return tuple(clip._owners[-1:])


def after_history(values: Tensor, history: Tensor | None, count: int) -> tuple[Tensor, Tensor]:
    """`values` (N, T, ...) after `count` frames of `history`, or of their first; and the next history."""
    if history is None:
        history = values.narrow(1, 0, 1).expand(-1, count, *values.shape[2:])
    joined = torch.cat([history, values], dim=1)
    return joined, joined.narrow(1, values.shape[1], count)


def as_clip(frames: Frames | Clip) -> Clip:
    """Lets a stage be called on plain frames too."""
    return frames if isinstance(frames, Clip) else Clip(frames)
