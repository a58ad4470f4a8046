"""Made-up arguments for the operations that take more than a pair of planes."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Shape = tuple[int, int, int]  # planes, height, width
Arguments = dict[str, Any]


class Draw:
    """Random tensors on the CPU, the same ones each time."""

    def __init__(self) -> None:
        self._generator = torch.Generator().manual_seed(0)

    def integers(self, low: int, high: int, *size: int) -> Tensor:
        return torch.randint(low, high, size, generator=self._generator, device="cpu")

    def shares(self, *size: int) -> Tensor:
        """Multiples of 1/64 in 0–1, whose sums are exact."""
        return self.integers(0, 65, *size).to(torch.float32) / 64


def _mix(draw: Draw, shape: Shape, options: Arguments) -> Arguments:
    side = shape[2 if options["across"] else 1]
    return {"index": draw.integers(0, side, side // 2, 5), "weights": draw.shares(side // 2, 5)}


def _best_of_candidates(draw: Draw, shape: Shape, options: Arguments) -> Arguments:
    """The picture moves, or zero would win everywhere."""
    previous, motion = draw.integers(0, 256, *shape).to(torch.float32), torch.tensor([2, -1], device="cpu")
    wrong = draw.integers(0, 3, shape[0], shape[1] // options["size"], shape[2] // options["size"], 2) // 2
    frames = {"current": previous.roll((1, -2), (1, 2)), "previous": previous}
    return frames | {"vectors": motion + wrong, "typical": motion.repeat(shape[0], 1)}


def _wavelet_errors(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    slopes = 0.6 + draw.shares(2, shape[0], shape[1] // 8, shape[2] // 8) / 4
    gains = {"low_gain": 50.0, "straight": 200.0, "diagonal": 100.0}
    return {"x_slopes": slopes[0], "y_slopes": slopes[1], "level": 1, "holds_masking": False} | gains


def _dominant_motion(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    grid = shape[0], shape[1] // 4, shape[2] // 4, 2
    wrong = draw.integers(0, 9, *grid) // 8 * 20
    return {"vectors": 3 + draw.shares(*grid) + wrong, "iterations": 3, "tolerance": 1.5}


def _follow_tubes(draw: Draw, shape: Shape, options: Arguments) -> Arguments:
    (count, height, width), size, length = shape, options["size"], 5
    vectors = draw.integers(-9, 10, 1, count + length - 1, height // size, width // size, 2)
    boxes = draw.shares(1, count + length - 1, height - size + 1, width - size + 1)
    tubes = {"frame": (height, width), "length": length, "first": 1, "half_size": False}
    filters = {"fast": 0.2, "slow": 0.1, "threshold": 0.1}
    return {"boxes": boxes, "vectors": vectors, "dominant": vectors.to(torch.float32)} | tubes | filters


def _descend(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    size = 5, shape[1] // 4, shape[2] // 4
    volumes = {name: draw.shares(shape[0], *size) for name in ("volume", "start", "velocity", "finer")}
    settings = {"data": 1.0, "smoothness": 0.7, "other_scales": 2.0, "step_size": 0.05, "momentum": 0.5}
    return volumes | {"coarser": draw.shares(shape[0], *[(side + 1) // 2 for side in size])} | settings


def _total_weights(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    count = min(shape[2], 576)
    return {"nodes": draw.shares(shape[0] * 13, count), "near": draw.shares(count, count)}


def _histogram_matches(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    size = shape[0], shape[1] // 8, shape[2] // 8
    maps = {name: draw.shares(*size, 60).movedim(-1, 1) - 0.5 for name in "xy"}
    return maps | {"x_weights": draw.shares(*size), "y_weights": draw.shares(*size), "levels": 2}


def _inherit(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    frames = {name: draw.integers(0, 256, *shape[1:]).to(torch.uint8) for name in ("current", "previous")}
    grid = shape[1] // 8 + 1, shape[2] // 8 + 1
    return frames | {"vectors": 16 * draw.shares(*grid, 2) - 8, "maps": draw.shares(2, *grid)}


def _bands(draw: Draw, shape: Shape) -> Tensor:
    """Runs of a few codes, with some specks."""
    runs = draw.integers(0, 3, shape[0], shape[1] // 8 + 1, shape[2] // 8 + 1).repeat_interleave(8, 1)
    return 40 + runs.repeat_interleave(8, 2)[:, : shape[1], : shape[2]] + draw.integers(0, 9, *shape) // 8


def _marked_codes(draw: Draw, shape: Shape, options: Arguments) -> Arguments:
    samples = _bands(draw, shape).to(options["dtype"])
    return {"samples": samples, "scale": (1.0, 0.0), "to_ten_bits": 4.0, "undithers": True, "bound": 16}


def _of_marked_codes(draw: Draw, shape: Shape, _: Arguments) -> Arguments:
    marked = torch.where(draw.shares(*shape) < 0.8, _bands(draw, shape), -1).to(torch.float32)
    return {"marked": marked, "halves": True, "window": 5, "steps": (1.0, 0.0, 41.0, 2.0, 41.0, 500.0)}


MAKERS: dict[str, Callable[[Draw, Shape, Arguments], Arguments]] = {
    "mix": _mix,
    "best_of_neighbours": _best_of_candidates,
    "best_of_typical": _best_of_candidates,
    "marked_codes": _marked_codes,
    "modes": _of_marked_codes,
    "banding_map": _of_marked_codes,
    "inherit": _inherit,
    "histogram_matches": _histogram_matches,
    "total_weights": _total_weights,
    "descend": _descend,
    "follow_tubes": _follow_tubes,
    "dominant_motion": _dominant_motion,
    "wavelet_errors": _wavelet_errors,
}
