"""Follows a frame's motion vectors: to the frame that each refers to, and to the damage that it inherits.

It works on cells of 8×8 pixels, the smallest that FFmpeg exports a vector for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

CELL = 8
_SAMPLES = np.array([0, 2, 5, 7])  # of a cell's rows and columns, for comparing it
_FARTHER_COST = 1.1  # a farther reference must match this much better, for each step
_UNUSED_COST = 3.0  # a direction that matches this much worse than the other was not used

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Reference:
    """A frame that others may be predicted from. `place` counts in display order."""

    place: int
    luma: NDArray[Any]
    damage: Floats


def exported_vectors(frame: av.VideoFrame, grid: tuple[int, int]) -> Floats:
    """(direction, rows, columns, xy) in pixels, to the past and to the future; NaN where there is none."""
    field = np.full((2, grid[0] + 1, grid[1] + 1, 2), np.nan, np.float32)
    side: Any = frame.side_data.get("MOTION_VECTORS")
    if side is not None and len(blocks := side.to_ndarray()):
        width, height = blocks["w"].astype(np.intp), blocks["h"].astype(np.intp)
        left, top = (blocks["dst_x"] - width // 2) // CELL, (blocks["dst_y"] - height // 2) // CELL
        motion = (
            np.stack([blocks["motion_x"], blocks["motion_y"]], -1)
            / np.maximum(blocks["motion_scale"], 1)[:, None]
        )
        direction = (blocks["source"] > 0).astype(np.intp)
        for row in (top, top + height // CELL - 1):
            for column in (left, left + width // CELL - 1):
                field[direction, row.clip(0, grid[0]), column.clip(0, grid[1])] = motion
    return field[:, :-1, :-1]


def predict(
    luma: NDArray[Any], place: int, exported: Floats, references: Sequence[Reference]
) -> tuple[Floats, Floats]:
    """Each cell's vector to the frame just before (NaN if intra), and the share of it that is damaged.

    The stream's choice of reference is not exported, so each cell takes the one that it matches best.
    """
    grid = exported.shape[1:3]
    top, left = np.meshgrid(*[np.arange(side, dtype=np.float32) * CELL for side in grid], indexing="ij")
    own = np.take(luma, _sample_index(top, left, luma.shape)).astype(np.int32)
    costs = np.full((2, *grid), np.inf, np.float32)
    vectors, damage = np.full_like(exported, np.nan), np.zeros_like(costs)
    for direction, sign in enumerate((1, -1)):
        used = ~np.isnan(exported[direction, ..., 0])
        side = [each for each in references if (place - each.place) * sign > 0] or references
        if not used.any():
            continue
        x, y = np.nan_to_num(exported[direction]).transpose(2, 0, 1)
        index = _sample_index(top + y, left + x, luma.shape)
        for rank, reference in enumerate(sorted(side, key=lambda each: abs(place - each.place))):
            cost = (
                np.abs(np.take(reference.luma, index) - own).sum((0, 1)) + _SAMPLES.size**2
            ) * _FARTHER_COST**rank
            better = used & (cost < costs[direction])
            np.copyto(costs[direction], cost, "unsafe", better)
            np.copyto(
                vectors[direction], exported[direction] / (place - reference.place), where=better[..., None]
            )
            inherited = _coverage(reference.damage, top + y, left + x) if reference.damage.any() else 0
            np.copyto(damage[direction], inherited, "unsafe", better)

    counted = costs <= _UNUSED_COST * costs.min(0)
    return np.where((costs[1] < costs[0])[..., None], vectors[1], vectors[0]), (damage * counted).max(0)


def spread_to_intra(damage: Floats, intra: NDArray[np.bool_], steps: int) -> Floats:
    """Intra blocks of a predicted frame are built from the pixels to their left and above."""
    for _ in range(steps if damage.any() else 0):
        padded = np.pad(damage, ((1, 0), (1, 0)))
        damage = np.where(intra, np.maximum(padded[:-1, 1:], padded[1:, :-1]), damage)
    return damage


def _sample_index(top: Floats, left: Floats, size: tuple[int, ...]) -> NDArray[np.intp]:
    rows = (np.rint(top).astype(np.intp) + _SAMPLES[:, None, None]).clip(0, size[0] - 1)
    columns = (np.rint(left).astype(np.intp) + _SAMPLES[:, None, None]).clip(0, size[1] - 1)
    return (rows * size[1])[:, None] + columns


def _coverage(damage: Floats, top: Floats, left: Floats) -> Floats:
    """The mean damage under cells that lie at these pixels."""
    rows, columns = damage.shape
    down, row = np.modf((top / CELL).clip(0, rows - 1))
    across, column = np.modf((left / CELL).clip(0, columns - 1))
    index, padded = (row * (columns + 1) + column).astype(np.intp), np.pad(damage, (0, 1)).ravel()
    upper, lower = (
        padded[at] * (1 - across) + padded[at + 1] * across for at in (index, index + columns + 1)
    )
    return upper * (1 - down) + lower * down
