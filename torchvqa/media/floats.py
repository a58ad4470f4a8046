"""Frames of floats, as in EXR and PFM. FFmpeg's scaler would clip them at 1, so it never sees them."""

import re
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

LINEAR_CODECS = ("exr", "pfm", "phm", "hdr")
_FLOATS = re.compile(r"f(16|32)([lb])e$")
_LARGEST_HALF = 65504


def holds_floats(frame: av.VideoFrame) -> bool:
    return bool(_FLOATS.search(frame.format.name))


def float_planes(frame: av.VideoFrame, size: tuple[int, int], count: int) -> list[NDArray[Any]]:
    """R, G and B, or one of grey, at that (width, height). Raises `FloatingPointError` on NaN."""
    if not holds_floats(frame):  # a later still of a folder
        frame = frame.reformat(format="gbrpf32le")
    ((bits, order),), parts = _FLOATS.findall(frame.format.name), frame.format.components
    kind, planes = f"{'<' if order == 'l' else '>'}f{int(bits) // 8}", []
    step = 1 if len(frame.planes) > 1 else len(parts)
    for index, part in enumerate(part for part in parts if not part.is_alpha):
        plane: Any = frame.planes[part.plane]
        rows = np.frombuffer(plane, kind).reshape(frame.height, -1)[:: -1 if plane.line_size < 0 else 1]
        samples = rows[:, index % step :: step][:, : frame.width].astype(np.float32)
        if np.isnan(samples).any():
            raise FloatingPointError
        planes.append(_scaled(np.nan_to_num(samples, False, posinf=_LARGEST_HALF, neginf=0), size))
    return planes if len(planes) == count else [np.mean(planes, 0)] * count


def _scaled(samples: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    if samples.shape == size[::-1]:
        return samples
    from PIL import Image

    return np.array(Image.fromarray(samples).resize(size, Image.Resampling.BICUBIC))
