"""Frames that NVDEC decodes. Their planes reach torch by DLPack, and never visit the host."""

from collections.abc import Sequence
from typing import Any

import av
import numpy as np
import torch
from av.codec.hwaccel import HWAccel
from torch import Tensor
from torch.utils.dlpack import from_dlpack

from torchvqa.media.pixels import PixelLayout, Scaler

# What NVDEC gives for each format, among those that PyAV can hand over.
SURFACE_FORMATS = {"yuv420p": "nv12", "yuvj420p": "nv12", "yuv420p10le": "p010le"}
# Their standards fix every sample. In MPEG-2, MPEG-4 and JPEG each decoder may round its transform in its own
# way, which a first frame need not show.
_EXACT_CODECS = ("h264", "hevc", "vp8", "vp9", "av1")
# PyAV opens a container's AV1 with libdav1d, which has no hardware. FFmpeg's decoder of this name has.
OPENED_APART = ("av1",)


class NotOnGPUError(Exception):
    """The GPU cannot decode this file, for the reason given. The CPU does."""


def accelerator(device: torch.device) -> HWAccel | None:
    """For `av.open`, on this thread. Raises `NotOnGPUError`."""
    if device.type != "cuda":
        raise NotOnGPUError(f"the device is {device.type}")
    # FFmpeg refuses the primary context once torch has started it, unless it is given as the current one.
    torch.cuda.synchronize(device)
    index = torch.cuda.current_device() if device.index is None else device.index
    shared: Any = {"primary_ctx": "0", "current_ctx": "1"}
    return HWAccel("cuda", str(index), allow_software_fallback=False, options=shared, is_hw_owned=True)


def decoder_apart(codec: str, stream: Any, device: HWAccel) -> av.CodecContext:
    """For a stream whose codec is `OPENED_APART`. Raises `av.FFmpegError`."""
    context = av.CodecContext.create(codec, "r", hwaccel=device)
    context.extradata, context.thread_count = stream.codec_context.extradata, 1
    return context


def check_format(codec: str, layout: PixelLayout, size: tuple[int, int]) -> None:
    """Raise `NotOnGPUError` unless frames like these can be taken from their surfaces as they are."""
    if layout.pixel_format not in SURFACE_FORMATS:
        raise NotOnGPUError(f"it is {layout.pixel_format}, not 4:2:0 of 8 or 10 bits")
    if codec not in _EXACT_CODECS:
        raise NotOnGPUError(f"the GPU's decoding of {codec} may differ from the CPU's")
    if layout.placing_notes:
        raise NotOnGPUError("it is cropped, turned or mirrored")
    if size[0] % 2 or size[1] % 2:
        raise NotOnGPUError("a side is odd")


def is_surface(frame: av.VideoFrame, layout: PixelLayout, size: tuple[int, int]) -> bool:
    """Whether `planes_of` gives this frame in that layout and (width, height)."""
    stored = (frame.sw_format or frame.format).name
    return (stored, (frame.width, frame.height)) == (SURFACE_FORMATS[layout.pixel_format], size)


def planes_of(frame: av.VideoFrame) -> list[Tensor]:
    """Views of Y, Cb and Cr, for `stack`."""
    # Given the plane itself, torch would name a stream, which PyAV refuses. FFmpeg uses the default one.
    luma, chroma = (from_dlpack(plane.__dlpack__()) for plane in frame.planes)
    return [
        plane if plane.dtype == torch.uint8 else plane.view(torch.int16)
        for plane in (luma, *chroma.unbind(-1))
    ]


def stack(frames: Sequence[Sequence[Tensor]]) -> list[Tensor]:
    """As `PixelLayout.stack`. P010 keeps its ten bits at the top of sixteen."""
    planes = [torch.stack(views) for views in zip(*frames, strict=True)]
    return [
        plane if plane.dtype == torch.uint8 else plane.bitwise_right_shift_(6).bitwise_and_(1023)
        for plane in planes
    ]


def check_first(surface: av.VideoFrame | None, frame: av.VideoFrame, layout: PixelLayout) -> None:
    """Raise `NotOnGPUError` unless the GPU's first frame is the CPU's, sample for sample."""
    size = frame.width, frame.height
    if surface is None or not is_surface(surface, layout, size):
        raise NotOnGPUError("the GPU gives it in another format")
    pairs = zip(stack([planes_of(surface)]), layout.arrays(frame, size, Scaler()), strict=True)
    if not all(np.array_equal(found[0].cpu().numpy(), expected) for found, expected in pairs):
        raise NotOnGPUError("the GPU's first frame differs from the CPU's")
