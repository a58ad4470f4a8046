"""Holds the layout of a raw file against its bytes: in a picture, neighbours are alike."""

from collections.abc import Callable
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

Read = Callable[[int, int], bytes]  # that many bytes from an offset, or fewer
_SAMPLE = 1 << 16
_CLEARLY = 2.0  # times rougher
_FLAT = 0.2  # a mean step between samples below which nothing can be told
_NOISY = 40  # and one that no picture has
_FRAME_SAMPLES = {"yuv420p": 1.5, "yuv422p": 2.0, "yuv444p": 3.0, "gray": 1.0}


def depth_of(data: bytes) -> str | None:
    """How a planar format's name would end: '' for bytes, or as '10le'. None if it cannot be told."""
    pairs = np.frombuffer(data[: len(data) // 2 * 2], np.uint8).reshape(-1, 2)
    if len(pairs) < 64 or np.array_equal(*pairs.T):
        return None
    peaks, steps = pairs.max(0), np.array([_step(column, 1) for column in pairs.T])
    has_noise = steps.max() > max(4 * steps.min(), _NOISY)  # as the low bytes of sixteen bits are
    if not has_noise and not (_is_interleaved(pairs.ravel()) and peaks.min() < 64):
        return ""
    # Zeros before other bytes are likelier eight bits at the top of sixteen than a dark big-endian picture.
    high = int(steps.argmin() if peaks.min() >= 64 else peaks.argmin() if peaks[0] else 1)
    bits = next(depth for depth in (10, 12, 14, 16) if int(peaks[high]) < 1 << depth - 8)
    return f"{bits}{'le' if high else 'be'}"


def contradiction(
    read: Read, start: int, length: int | None, size: tuple[int, int], pix_fmt: str
) -> str | None:
    """The option that the frames from byte `start` on seem to need, if they do not look like this layout."""
    base = next((name for name in _FRAME_SAMPLES if pix_fmt.replace("yuvj", "yuv").startswith(name)), None)
    if base is None or min(size) < 16:
        return None
    width, area, suffix = size[0], size[0] * size[1], pix_fmt.replace("yuvj", "yuv").removeprefix(base)
    kind = np.dtype(np.uint8 if not suffix else ">u2" if suffix.endswith("be") else "<u2")
    unit = 2.0 ** (av.VideoFormat(pix_fmt).components[0].bits - 8)

    def samples(first: float, count: int) -> NDArray[Any]:
        data = read(start + int(first) * kind.itemsize, count * kind.itemsize)
        return (
            np.frombuffer(data[: len(data) // kind.itemsize * kind.itemsize], kind).astype(np.float32) / unit
        )

    count = min(max(_SAMPLE, 16 * width), area)
    luma = samples((area - count) // 2, count)
    if len(luma) < count:
        return None
    if not suffix and _is_interleaved(luma):
        return f"--pix-fmt {'uyvy422' if luma[::2].std() < luma[1::2].std() else 'yuyv422'}"
    if (row := _row_length(luma, width)) != width:
        return f"a --size with a width of {row}"
    if base == "yuv420p" and _is_interleaved(samples(area, min(count, area // 4))):
        return f"--pix-fmt {'p010le' if suffix else 'nv12'}"
    # The same place in the next frame is alike only at the true length of a frame.
    changes = {}
    for name, share in _FRAME_SAMPLES.items():
        later = samples((area - count) // 2 + area * share, count)
        is_even = not size[0] % 2 + size[1] % 2
        if len(later) == count and is_even and not (length or 0) % (area * share * kind.itemsize):
            changes[name] = float(np.abs(later - luma).mean())
    best = min(changes, key=changes.__getitem__, default=base)
    if base in changes and changes[base] > 3 * changes[best] + 4:
        return f"--pix-fmt {best}{suffix}"
    if base == "yuv420p" and _row_length(samples(area, min(count, area // 4)), width // 2) == width:
        return f"--pix-fmt {'gray' if best == 'gray' else 'yuv444p'}{suffix}"
    return None


def _step(samples: NDArray[Any], lag: int) -> float:
    return float(np.abs(samples[lag:].astype(np.float32) - samples[:-lag]).mean())


def _is_interleaved(samples: NDArray[Any]) -> bool:
    return len(samples) > 64 and _step(samples, 1) > _CLEARLY * _step(samples, 2) + 1


def _row_length(samples: NDArray[Any], assumed: int) -> int:
    """The assumed one, unless details repeat clearly better at another."""
    if len(samples) < 6 * assumed or _step(samples, 1) < _FLAT:
        return assumed
    details = samples[4:] - samples[:-4]
    power = np.abs(np.fft.rfft(details, 2 * len(details))) ** 2
    likeness = np.fft.irfft(power)[: 3 * assumed]
    best = assumed // 4 + int(likeness[assumed // 4 :].argmax())
    is_clear = likeness[best] > max(0.4 * likeness[0], 3 * likeness[assumed - 1 : assumed + 2].max())
    return best if is_clear else assumed
