"""How the scores of planes and layers are named and combined."""

import re
from collections.abc import Sequence

from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.video import Video
from torchvqa.ops.maths import weighted_sum

PLANE_NAMES = ("y", "cb", "cr")
PLANE = re.compile(r"_(y|cb|cr)(?=:|$)")  # in the label of a plane's score
PLANE_WEIGHTS = (0.8, 0.1, 0.1)  # Wang, Lu and Bovik 2004


def mix_planes(scores: Tensor, weights: Sequence[float]) -> Tensor:
    """The weighted mean over the last dimension, of the planes that there are."""
    present = weights[: scores.shape[-1]]
    return weighted_sum(scores.unbind(-1), [weight / sum(present) for weight in present])


def sample_counts(planes: Sequence[Tensor]) -> list[int]:
    """Each plane's pixels in a frame: the weights of FFmpeg's figures for all planes."""
    return [plane.shape[-2] * plane.shape[-1] for plane in planes]


def largest_code(clip: Clip) -> int:
    """A tensor counts as 8 bits."""
    return 2**clip.source.bit_depth - 1 if isinstance(clip.source, Video) else 255


def by_plane(prefix: str, scores: Tensor) -> dict[str, Tensor]:
    """Details named `prefix_y`, `prefix_cb` and `prefix_cr`, from the last dimension."""
    return {f"{prefix}_{name}": score for name, score in zip(PLANE_NAMES, scores.unbind(-1), strict=False)}


def series_by_plane(prefix: str, scores: Tensor) -> dict[str, Tensor]:
    """As `by_plane`, of scores for each frame: `prefix_y_per_frame` and on."""
    return {f"{name}_per_frame": series for name, series in by_plane(prefix, scores).items()}


def size_for_chroma(side: int, clip: Clip, channels: str) -> tuple[int, int]:
    """The luma (height, width) at which every plane that `channels` selects has `side` samples each way."""
    down, across = clip.chroma_step if channels == "ycbcr" else (1, 1)
    return (side - 1) * down + 1, (side - 1) * across + 1


def by_layer(prefix: str, scores: Tensor) -> dict[str, Tensor]:
    """Details named `prefix_1` and on, from the last dimension."""
    return {f"{prefix}_{index + 1}": score for index, score in enumerate(scores.unbind(-1))}
