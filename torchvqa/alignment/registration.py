"""Finds where one picture lies in another, from their luma."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

Luma = NDArray[np.float32]  # (H, W), at a scale of 255

_LEVELS = (16, 32, 64, 128, 256, 512)  # cells along the longer side
_GLANCE = 96  # the level at which a pair in register is recognised
_STEPS = 6
_CLEARLY = 0.75
_ZOOMS = (1.0, 0.8, 0.6, 1.25)
_LEAST_DETAIL = 0.8  # the mean step between cells, each way, of a picture that can be located


class Placement(NamedTuple):
    """Where a picture's edges lie in the other, as shares of that one's height and width."""

    top: float
    bottom: float
    left: float
    right: float

    def distance(self, height: int, width: int) -> float:
        """The furthest that an edge is from the other's own, in pixels of that size."""
        return max(
            max(abs(self.top), abs(self.bottom - 1)) * height,
            max(abs(self.left), abs(self.right - 1)) * width,
        )


IN_REGISTER = Placement(0, 1, 0, 1)


def has_detail(luma: Luma) -> bool:
    """Whether there is enough in the picture to compare it with another."""
    step = max(max(luma.shape) // _GLANCE, 1)
    cells = luma[::step, ::step]
    return (
        min(cells.shape) >= 8
        and min(np.abs(np.diff(cells, axis=axis)).mean() for axis in (0, 1)) > _LEAST_DETAIL
    )


def mismatch(x: Luma, y: Luma) -> float:
    """The share of one's variance that no gain and offset of the other explains."""
    first, second = ((picture - picture.mean()).ravel() for picture in (x, y))
    shared = float(np.einsum("i,i", first, second))
    powers = [float(np.einsum("i,i", picture, picture)) for picture in (first, second)]
    return max(1 - max(shared, 0) ** 2 / max(powers[0] * powers[1], 1e-9), 1e-6)


def find_crop(part: Luma, whole: Luma) -> tuple[int, int]:
    """The (left, top) at which `part`, unscaled, correlates best with `whole`."""
    x, y = (torch.from_numpy(picture - picture.mean()) for picture in (part, whole))
    (height, width), rows, columns = x.shape, len(y) - len(x) + 1, y.shape[1] - x.shape[1] + 1
    products = torch.fft.irfft2(torch.fft.rfft2(y) * torch.fft.rfft2(x, y.shape).conj(), y.shape)

    def window_sums(values: torch.Tensor) -> torch.Tensor:
        totals = torch.nn.functional.pad(values.cumsum(1, dtype=torch.float64), (1, 0))
        totals = torch.nn.functional.pad((totals[:, width:] - totals[:, :columns]).cumsum(0), (0, 0, 1, 0))
        return totals[height:] - totals[:rows]

    power = (window_sums(y * y) - window_sums(y) ** 2 / x.numel()).clamp(min=1)
    likeness = products[:rows, :columns] / power.sqrt()
    top, left = divmod(int(likeness.argmax()), columns)
    half_top, half_left = divmod(int(likeness[::2, ::2].argmax()), (columns + 1) // 2)
    # Crops keep to the chroma samples, unless the pictures leave no doubt.
    corners = (left, top), (2 * half_left, 2 * half_top)
    odd, even = (
        mismatch(part, whole[row : row + height, column : column + width]) for column, row in corners
    )
    return corners[0] if odd < _CLEARLY * even else corners[1]


def displacement(x: Luma, y: Luma, tolerance: float) -> Placement | None:
    """Where x lies in y, if that is clearly more than `tolerance` of y's pixels from in register."""
    glance, other = reduced(x, y.shape, _GLANCE), reduced(y, y.shape, _GLANCE)
    if min(other.shape) < 8:
        return None
    step, plain = _refine(glance, other, IN_REGISTER, 1), mismatch(glance, other)
    if plain < 0.02 and step.distance(*y.shape) < tolerance / 2:
        return None
    sides = [side for side in _LEVELS if side < 2 * max(y.shape)]
    levels = [(reduced(x, y.shape, side), reduced(y, y.shape, side)) for side in sides]
    levels = [level for level in levels if min(level[1].shape) >= 6]
    shape = x.shape[0] * y.shape[1] / (x.shape[1] * y.shape[0])
    spans = {(1.0, 1.0), (min(shape, 1), min(1 / shape, 1)), (max(shape, 1), max(1 / shape, 1))}
    found = [_centred(zoom * tall, zoom * wide) for tall, wide in sorted(spans) for zoom in _ZOOMS]
    for number, level in enumerate(levels):
        refined = [_refine(*level, fit, _STEPS if number < 3 else 3) for fit in found]
        found = sorted(refined, key=lambda placement: _mismatch_at(*level, placement))[
            : max(len(found) // 3, 1)
        ]
    is_better = _mismatch_at(glance, other, found[0]) < min(0.6 * plain, 0.2)
    return found[0] if is_better and found[0].distance(*y.shape) > tolerance else None


def coarse(luma: Luma, side: int = _GLANCE // 4) -> Luma:
    """At a size where compression hardly shows."""
    return reduced(luma, luma.shape, side)


def _centred(tall: float, wide: float) -> Placement:
    return Placement((1 - tall) / 2, (1 + tall) / 2, (1 - wide) / 2, (1 + wide) / 2)


def reduced(luma: Luma, shape: tuple[int, ...], side: int) -> Luma:
    """In that `shape`, with at most `side` cells along its longer side."""
    size = [max(round(length * min(side / max(shape), 1)), 1) for length in shape]
    return torch.nn.functional.interpolate(
        torch.from_numpy(luma)[None, None], size, mode="bilinear", antialias=True
    )[0, 0].numpy()


def _warped(x: Luma, y: Luma, placement: Placement) -> tuple[Luma, Luma, list[Luma]]:
    """The part of x that lies in y; y at those places; and the places as shares of x, along each way."""
    shares = []
    for axis, (start, end) in enumerate((placement[:2], placement[2:])):
        share = (np.arange(x.shape[axis], dtype=np.float32) + 0.5) / x.shape[axis]
        place = (start + share * (end - start)) * y.shape[axis] - 0.5
        inside = np.flatnonzero((place > -0.01) & (place < y.shape[axis] - 0.99))
        below = place[inside].astype(int).clip(0, y.shape[axis] - 2)
        part = np.expand_dims(place[inside] - below, 1 - axis).astype(np.float32)
        x, y = x.take(inside, axis), y.take(below, axis) * (1 - part) + y.take(below + 1, axis) * part
        shares.append(np.expand_dims(share[inside], 1 - axis))
    return x, y, shares


def _mismatch_at(x: Luma, y: Luma, placement: Placement) -> float:
    warped, other, _ = _warped(x, y, placement)
    is_sound = (
        warped.size >= 0.4 * x.size
        and min(placement.bottom - placement.top, placement.right - placement.left) > 0.3
    )
    return mismatch(warped, other) if is_sound else 1.0


def _refine(x: Luma, y: Luma, placement: Placement, steps: int) -> Placement:
    """Gauss-Newton steps on the four edges, a gain and an offset (Lucas and Kanade 1981)."""
    for _ in range(steps):
        warped, other, (down, across) = _warped(x, y, placement)
        if min(warped.shape) < 4:
            break
        tall, wide = placement.bottom - placement.top, placement.right - placement.left
        slopes = np.gradient((warped + other) / 2)
        vertical, horizontal = slopes[0] * x.shape[0], slopes[1] * x.shape[1]
        terms = [vertical * (1 - down), vertical * down, horizontal * (1 - across), horizontal * across]
        design = np.stack([*terms, other - other.mean(), np.ones_like(warped)]).reshape(6, -1).astype(float)
        normal = np.einsum("in,jn->ij", design, design)
        moves = np.linalg.solve(
            normal + 1e-6 * np.eye(6), np.einsum("in,n", design, (warped - other).ravel())
        )[:4]
        placement = Placement(*(placement + moves.clip(-0.1, 0.1) * (tall, tall, wide, wide)).tolist())
    return placement
