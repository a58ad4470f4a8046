"""`Video`: frames in their native Y, Cb and Cr planes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.tensors import as_frames, to_unit, unit_frames
from torchvqa.ops import colour, light
from torchvqa.ops.resampling.definition import resize

# Luma samples for each chroma sample, down and across.
SUBSAMPLINGS = {"444": (1, 1), "422": (1, 2), "440": (2, 1), "420": (2, 2)}
LARGEST_SD_HEIGHT = 576
HDR_NAMES = {"pq": "PQ", "hlg": "HLG"}
HDR_ADVICE = "only cvvdp, delta-e-itp, pu-psnr, pu-ssim and pu-ms-ssim are calibrated"


@dataclass(eq=False, repr=False)  # not frozen: Lightning sets the fields of a copy, to cast or move it
class Video:
    """A batch of clips as Y, Cb and Cr planes. It stands wherever a tensor of frames can.

    Planes are (N, T, H, W), or (T, H, W) for one clip. Integer planes hold code values; float planes hold
    code / (2^bit_depth − 1), and may need a gradient. The chroma planes' size gives the subsampling.

    >>> video = Video(torch.rand(5, 48, 64), torch.rand(5, 24, 32), torch.rand(5, 24, 32), fps=25)
    >>> video.subsampling, video.frames, video.to_rgb().shape
    ('420', 5, torch.Size([1, 5, 3, 48, 64]))

    Attributes:
        transfer: 'sdr', 'pq', 'hlg' or 'linear'; None if it is not known.
        primaries: 'bt709', 'bt2020', 'p3', 'dci-p3', 'bt470bg' or 'smpte170m'; or None.
        coded_size, coded_depth: its (height, width) and its bits before it was scaled or deepened.

    Raises:
        InputError: the planes do not fit together.
        OptionError: a tag is not valid.
    """

    y: Tensor
    cb: Tensor | None = None
    cr: Tensor | None = None
    _: KW_ONLY
    bit_depth: int = 8
    full_range: bool = False
    matrix: str | None = None
    fps: float | None = None
    notes: tuple[str, ...] = ()
    transfer: str | None = None
    primaries: str | None = None
    coded_size: tuple[int, int] | None = None
    coded_depth: int | None = None
    _own_luma: Video | None = None  # from before a pair's conversion, for what depends on the very codes

    def __post_init__(self) -> None:
        for name in ("y", "cb", "cr"):
            plane = getattr(self, name)
            if plane is None and name != "y":
                continue
            if not isinstance(plane, Tensor) or plane.dim() not in (3, 4) or plane.numel() == 0:
                got = tuple(plane.shape) if isinstance(plane, Tensor) else type(plane).__name__
                raise InputError(f"plane {name} must be a tensor (N, T, H, W) or (T, H, W), got {got}")
            if plane.dim() == 3:
                setattr(self, name, plane.unsqueeze(0))
        options.integer("bit_depth", self.bit_depth, 8, 16)
        options.flag("full_range", self.full_range)
        if self.matrix is not None:
            options.one_of("matrix", self.matrix, colour.MATRICES)
        if self.transfer is not None:
            options.one_of("transfer", self.transfer, light.TRANSFERS)
        if self.primaries is not None:
            options.one_of("primaries", self.primaries, light.PRIMARIES)
        if self.fps is not None:
            self.fps = options.positive("fps", self.fps)
        self._check_planes()

    def _check_planes(self) -> None:
        if (self.cb is None) != (self.cr is None):
            raise InputError("a Video takes both chroma planes or neither")
        for plane in self.planes:
            if plane.device != self.y.device:
                raise InputError(f"planes are on {self.y.device} and {plane.device}; move them to one device")
            if plane.dtype == torch.uint8 and self.bit_depth > 8:
                raise InputError(
                    f"uint8 planes cannot hold {self.bit_depth} bits; use int16, int32 or floats"
                )
        if self.cb is None or self.cr is None:
            return
        sizes = [chroma_size(self.height, self.width, name) for name in SUBSAMPLINGS]
        if self.cb.shape != self.cr.shape or self.cb.shape not in [
            (*self.y.shape[:2], *size) for size in sizes
        ]:
            shapes = ", ".join(str(tuple(plane.shape)) for plane in self.planes)
            raise InputError(f"chroma must have luma's size, or half of it rounded up; got {shapes}")

    @property
    def planes(self) -> list[Tensor]:
        """[y, cb, cr], or [y] for grey."""
        return [plane for plane in (self.y, self.cb, self.cr) if plane is not None]

    @property
    def frames(self) -> int:
        """T."""
        return self.y.shape[1]

    @property
    def height(self) -> int:
        """Luma rows."""
        return self.y.shape[2]

    @property
    def width(self) -> int:
        """Luma columns."""
        return self.y.shape[3]

    @property
    def subsampling(self) -> str:
        """'420', '422', '440', '444' or 'grey'."""
        for name in SUBSAMPLINGS:
            if self.cb is not None and self.cb.shape[2:] == chroma_size(self.height, self.width, name):
                return name
        return "grey"

    @property
    def assumed_matrix(self) -> str:
        """The matrix, or for an untagged video what players assume from its height."""
        return self.matrix or ("bt709" if self.height > LARGEST_SD_HEIGHT else "bt601")

    @property
    def origin(self) -> dict[str, Any]:
        """The tags that no conversion of the planes changes."""
        return {name: getattr(self, name) for name in ("transfer", "primaries", "coded_size", "coded_depth")}

    def with_planes(self, y: Tensor, cb: Tensor | None = None, cr: Tensor | None = None) -> Video:
        """Other planes under the same tags: a codec's output, say."""
        return replace(self, y=y, cb=cb, cr=cr, _own_luma=None)

    def map(self, function: Callable[[Tensor], Tensor]) -> Video:
        """Apply `function` to each plane."""
        return self.with_planes(*[function(plane) for plane in self.planes])

    def to(self, device: torch.device | str, non_blocking: bool = False) -> Video:
        """Move the planes to a device."""
        return self.map(lambda plane: plane.to(device=device, non_blocking=non_blocking))

    def pin_memory(self) -> Video:
        """The planes in page-locked memory. A `DataLoader` with `pin_memory=True` calls this."""
        return self.map(lambda plane: plane.pin_memory())

    def trim(self, start: int, stop: int | None = None) -> Video:
        """Frames `start` up to `stop`."""
        part = self.map(lambda plane: plane[:, start:stop])
        part._own_luma = self._own_luma and self._own_luma.trim(start, stop)
        return part

    def to_float(self) -> Video:
        """The same video with float planes in 0–1."""
        peak = 2**self.bit_depth - 1
        return self.map(lambda plane: to_unit(plane, 1 if plane.is_floating_point() else peak))

    def to_rgb(self) -> Tensor:
        """Float RGB (N, T, 3, H, W) in 0–1, with bicubic chroma and no clipping."""
        signals = signal_planes(self)
        if len(signals) == 1:
            return torch.stack(signals * 3, dim=2)
        full = [resize(signal, (self.height, self.width)) for signal in signals]
        return colour.ycbcr_to_rgb(full, self.assumed_matrix)

    @staticmethod
    def concatenate(videos: Sequence[Video]) -> Video:
        """Videos of one shape and format as one batch, at the first one's frame rate.

        A transfer or other such tag on which they differ becomes None.
        """
        formats = {
            (video.y.shape[1:], video.subsampling, video.bit_depth, video.full_range, video.matrix)
            for video in videos
        }
        if len(formats) != 1:
            raise InputError(f"videos in a batch need one shape and format, got {list(videos)}")
        if len({plane.dtype for video in videos for plane in video.planes}) > 1:
            videos = [video.to_float() for video in videos]
        tags = videos[0].origin
        differing: dict[str, Any] = {
            name: None for video in videos for name in tags if video.origin[name] != tags[name]
        }
        first = replace(videos[0], **differing)
        return first.with_planes(*map(torch.cat, zip(*(video.planes for video in videos), strict=True)))

    @staticmethod
    def from_rgb(
        rgb: Tensor,
        *,
        subsampling: str = "444",
        bit_depth: int = 8,
        full_range: bool = True,
        matrix: str = "bt601",
        fps: float | None = None,
        transfer: str | None = None,
        primaries: str | None = None,
    ) -> Video:
        """Float planes, not rounded, from RGB (N, T, 3, H, W) or (N, 3, H, W), uint8 or in 0–1."""
        frames = unit_frames(as_frames(rgb, "rgb"), None)
        if frames.shape[2] != 3:
            raise InputError(f"RGB has 3 channels, got shape {tuple(rgb.shape)}; for luma use Video(y)")
        luma, *chroma = colour.rgb_to_ycbcr(frames, options.one_of("matrix", matrix, colour.MATRICES))
        options.one_of("subsampling", subsampling, SUBSAMPLINGS)
        size = chroma_size(frames.shape[-2], frames.shape[-1], subsampling)
        planes = code_planes([luma, *[resize(plane, size) for plane in chroma]], bit_depth, full_range)
        tags: dict[str, Any] = {"matrix": matrix, "fps": fps, "transfer": transfer, "primaries": primaries}
        return Video(*planes, bit_depth=bit_depth, full_range=full_range, **tags)

    def __repr__(self) -> str:
        return (
            f"Video({len(self.y)} x {self.frames} frames, {self.width}x{self.height}, {self.subsampling}, "
            f"bit_depth={self.bit_depth}, full_range={self.full_range}, matrix={self.matrix}, fps={self.fps}"
            + "".join(f", {name}={value}" for name, value in self.origin.items() if value)
            + ")"
        )


def with_fitting_planes(video: Video, planes: Sequence[Tensor]) -> Video:
    """`Video.with_planes` without its checks, which would cost a file's reader more than PSNR does."""
    twin = object.__new__(Video)
    twin.__dict__ = vars(video) | dict(zip(("y", "cb", "cr"), [*planes, None, None, None], strict=False))
    return twin


def planes_of(frames: Tensor | Video) -> list[Tensor]:
    """A `Video`'s planes, or the tensor alone."""
    return frames.planes if isinstance(frames, Video) else [frames]


def chroma_size(height: int, width: int, subsampling: str) -> tuple[int, int]:
    """A chroma plane's (height, width)."""
    down, across = SUBSAMPLINGS[subsampling]
    return -(-height // down), -(-width // across)


def signal_planes(video: Video) -> list[Tensor]:
    """Luma from black at 0 to white at 1, and chroma in ±0.5, whatever the range and depth."""
    signals = []
    for index, plane in enumerate(video.to_float().planes):
        zero, span = colour.code_levels(video.bit_depth, video.full_range, chroma=index > 0)
        signals.append((plane - zero) / span)
    return signals


def code_planes(signals: list[Tensor], bit_depth: int, full_range: bool) -> list[Tensor]:
    """The inverse of `signal_planes`."""
    planes = []
    for index, signal in enumerate(signals):
        zero, span = colour.code_levels(bit_depth, full_range, chroma=index > 0)
        planes.append(signal * span + zero)
    return planes
