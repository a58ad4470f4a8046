"""The warning about interlaced video."""

from collections.abc import Sequence

import av
import numpy as np

from torchvqa.core.notes import Note, warning

FRAMES_FOR_AN_ORDER = 6
_CLEARLY = 0.8


def interlacing_warning(frames: Sequence[av.VideoFrame]) -> Note:
    """It names the order of the fields if the first frames show it, since the tag is often wrong."""
    order = _field_order(frames)
    yadif, match = (
        (f"yadif=parity={order}", f"fieldmatch=order={order}") if order else ("yadif", "fieldmatch")
    )
    return warning(
        "interlaced",
        "the video is interlaced, and both fields were scored as one picture; give --filter or "
        f"--reference-filter the chain {yadif}, or {match},decimate for telecined film",
    )


def _field_order(frames: Sequence[av.VideoFrame]) -> str | None:
    """A frame's later field is nearer in time to the next frame's earlier one."""
    width, height = min(frames[0].width, 256), frames[0].height // 2 * 2
    if len(frames) < 2 or len({frame.height for frame in frames}) > 1 or height < 2:
        return None
    lumas = np.stack([frame.to_ndarray(width=width, format="gray")[:height] for frame in frames]).astype(
        np.float32
    )
    top, bottom = lumas[:, 0::2], lumas[:, 1::2]
    top_first, bottom_first = np.abs(top[1:] - bottom[:-1]).mean(), np.abs(bottom[1:] - top[:-1]).mean()
    if top_first < _CLEARLY * bottom_first:
        return "tff"
    return "bff" if bottom_first < _CLEARLY * top_first else None
