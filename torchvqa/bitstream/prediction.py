"""Follows a frame's motion vectors: to the frame that each refers to, and to the damage that it inherits.

It works on cells of 8×8 pixels, the smallest that FFmpeg exports a vector for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from av.sidedata.motionvectors import MotionVectors
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.ops.inheritance.definition import CELL, SAMPLES, inherit

_FARTHER_COST = 1.1  # a farther reference must match this much better, for each step
_UNUSED_COST = 3.0  # a direction that matches this much worse than the other was not used

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Reference:
    """A frame that others may be predicted from. `place` counts in display order."""

    place: int
    luma: Tensor
    damage: Floats  # (layers, rows, columns): the damaged share of each cell, and perhaps its severity
    change: Floats | None  # as in `severity`


def exported_vectors(side: MotionVectors | None, grid: tuple[int, int]) -> Floats:
    """(direction, rows, columns, xy) in pixels, to the past and to the future; NaN where there is none."""
    field = np.full((2, grid[0] + 1, grid[1] + 1, 2), np.nan, np.float32)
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
    luma: Tensor, place: int, exported: Floats, references: Sequence[Reference], layers: int
) -> tuple[Floats, Floats]:
    """Each cell's vector to the frame just before (NaN if intra), and the damage that it inherits.

    The stream's choice of reference is not exported, so each cell takes the one that it matches best.
    """
    grid = exported.shape[1:3]
    costs, distances = np.full((2, *grid), np.inf, np.float32), np.ones((2, *grid), np.float32)
    damage = np.zeros((2, layers, *grid), np.float32)
    for direction, sign in enumerate((1, -1)):
        used = ~np.isnan(exported[direction, ..., 0])
        side = [reference for reference in references if (place - reference.place) * sign > 0] or references
        if not used.any():
            continue
        moves = torch.from_numpy(np.where(np.isnan(exported[direction]), 0, exported[direction]))
        for rank, reference in enumerate(sorted(side, key=lambda candidate: abs(place - candidate.place))):
            found = inherit(luma, reference.luma, moves, torch.from_numpy(reference.damage))
            cost = (found[0].numpy() + len(SAMPLES) ** 2) * _FARTHER_COST**rank
            better = used & (cost < costs[direction])
            costs[direction] = np.where(better, cost, costs[direction])
            distances[direction] = np.where(better, place - reference.place, distances[direction])
            damage[direction] = np.where(better, found[1].numpy(), damage[direction])

    counted = (costs <= _UNUSED_COST * costs.min(0))[:, None]
    vectors = exported / np.where(np.isinf(costs), np.nan, distances)[..., None]
    return np.where((costs[1] < costs[0])[..., None], vectors[1], vectors[0]), (damage * counted).max(0)


def spread_to_intra(damage: Floats, intra: NDArray[np.bool_], steps: int) -> Floats:
    """Intra blocks of a predicted frame are built from the pixels to their left and above."""
    rows, columns = np.nonzero(intra)
    padded = np.pad(damage, ((0, 0), (1, 0), (1, 0)))
    for _ in range(steps if damage.any() else 0):
        padded[:, rows + 1, columns + 1] = np.maximum(
            padded[:, rows, columns + 1], padded[:, rows + 1, columns]
        )
    return padded[:, 1:, 1:]
