"""A formula under a sliding window, as SSIM is. This folder's kernels run any such formula."""

from collections.abc import Callable
from typing import NamedTuple

from torchvqa.backends.formulas import Several


class WindowFormula(NamedTuple):
    """Its parts are formulas of the distorted x, the reference y, and two constants p and q.

    Attributes:
        is_mirrored: windows read past the edge, in its mirror image; otherwise only those that fit count.
        signals: one or two, a and b, that are linear in x and y.
        moments: the `moment_count` values that the window averages, of the signals.
        terms: the two results, of the averages, p and q.
        slopes: for a gradient: that by the averages of a, b, a², ab and b², given that by the terms.
        ratios: r, s and t, where the terms are log₂ r + t and log₂ s. Many windows then share a logarithm.
    """

    name: str
    is_mirrored: bool
    signals: Callable[..., Several]
    moments: Callable[..., Several]
    moment_count: int
    terms: Callable[..., Several]
    slopes: Callable[..., Several] | None = None
    ratios: Callable[..., Several] | None = None
    reads_both: bool = True

    def __repr__(self) -> str:
        return self.name  # it names a build in the cache

    def rates(self, side: int, divisor: float) -> list[float]:
        """How the signals change with x (side 0) or y, whose samples are divided by `divisor`."""
        moved, still = self.signals(1 - side, side), self.signals(0, 0)
        return [(after - before) / divisor for after, before in zip(moved, still, strict=True)]
