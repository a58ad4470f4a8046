"""Whether the frames that `--every` takes are a fair sample. Encoders favour every 4th, 8th or 16th."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from torchvqa.core.notes import Note, warning
from torchvqa.media.source import Source

_WITH_HIDDEN_FRAMES = ("vp8", "vp9", "av1")  # the bytes of their best frames may lie in other frames' packets
_LEAST_SAMPLE = 6
_LEAST_BIAS, _DEVIATIONS = 0.12, 2.5  # of the sample's mean rank, from the middle
_SPREAD_OF_RANKS = math.sqrt(1 / 12)


def on_sample(source: Source, numbers: Sequence[int], every: int, may_read: bool) -> Iterator[Note]:
    """By the ranks of those frames' sizes. Where they cannot tell, an even step is suspect."""
    if every == 1 or len(numbers) < 2 or not source.is_predicted:
        return
    sizes = np.array(source.frame_sizes() if may_read and len(numbers) >= _LEAST_SAMPLE else [])
    is_known = len(sizes) > numbers[-1]
    if is_known and abs(bias := _mean_rank(sizes, numbers) - 0.5) > _most_bias(len(numbers)):
        kind = "largest" if bias > 0 else "smallest"
        found = f"keeps step with the encoder's {kind} frames, so the scores are biased"
    elif every % 2 == 0 and (not is_known or source.codec in _WITH_HIDDEN_FRAMES):
        found = "may keep step with the encoder's best frames, which would bias the scores"
    else:
        return
    yield warning("sample-biased", f"--every {every} {found}; choose a prime such as 7, 11 or 13")


def _mean_rank(sizes: np.ndarray, numbers: Sequence[int]) -> float:
    """From 0 to 1, among the frames that the sample spans."""
    spanned, taken = np.sort(sizes[numbers[0] : numbers[-1] + 1]), sizes[list(numbers)]
    return float(np.mean(spanned.searchsorted(taken) + spanned.searchsorted(taken, "right"))) / (
        2 * len(spanned)
    )


def _most_bias(count: int) -> float:
    return max(_LEAST_BIAS, _DEVIATIONS * _SPREAD_OF_RANKS / math.sqrt(count))
