"""Stencils on a CPU."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends.cpu.arguments import (
    MIRROR,
    REPEAT,
    ZEROS,
    Planes,
    Scratch,
    floats,
    new_floats,
    planes_of,
)
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import Tiling, line_for, tiling
from torchvqa.backends.samples import Taps
from torchvqa.ops.stencil import plans
from torchvqa.ops.stencil.plans import Plan, Source

_loops = Loops(__package__)
_EDGES = {None: REPEAT, "repeat": REPEAT, "zeros": ZEROS, "mirror": MIRROR}
# A tile's columns are as many as keep its rows of scratch within the cache.
_TILE_ROWS, _CACHED_FLOATS, _LEAST_COLUMNS, _MOST_COLUMNS = 128, 1 << 16, 256, 2048


class Input(NamedTuple):
    """One plane of a `Source`."""

    planes: Planes
    down: int
    across: int


def stencil(*arguments: Any) -> Tensor:
    return plans.forward(_run, arguments)


def stencil_backward(side: int, upstream: Sequence[Tensor], *arguments: Any) -> Tensor:
    return plans.backward(_run, side, upstream[0], arguments)


@functools.cache
def _needed(plan: Plan) -> Tensor:
    """The planes that it reads. Were they constants, LLVM would build the reading once for each."""
    steps = [*plan.last.steps.values(), *(plan.across.steps.values() if plan.across else ())]
    read = {0, *[step.detail[0] for step in steps if step.operation == "read"]}
    return torch.from_numpy(np.array(sorted(read & {*range(sum(plan.channels))})))


def _run(plan: Plan, sources: Sequence[Source], k: Taps, rows: int) -> Tensor:
    formula, (count, _, *size), results = plan.formula, sources[0].planes.shape, len(plan.last.results)
    inputs = tuple(
        Input(planes_of(plane, edge=_EDGES[formula.edge]), down, across)
        for planes, down, across in sources
        for plane in planes.detach().unbind(1)
    )
    depth = len(formula.taps) or formula.size[0]
    lines = (len(inputs) + (len(plan.across.results) if plan.across else 0)) * depth + results + 1
    columns = min(max(_CACHED_FLOATS // lines // 64 * 64, _LEAST_COLUMNS), _MOST_COLUMNS) // formula.step[1]
    (height, width), tall = formula.grid(*size), rows * max(_TILE_ROWS // formula.step[0] // rows, 1)
    wide = tiling((height, width), tall, columns).columns
    tiles = Tiling(height, width, tall, wide, -(-height // tall), -(-width // wide))
    line = line_for((columns + 16) * formula.step[1] + (len(formula.taps) or formula.size[1]))
    out = new_floats(count, results, -(-height // rows), width)
    arguments = inputs, _needed(plan), tiles, rows, floats(k), out, Scratch(lines * line)
    _loops.stencil(count * tiles.down * tiles.across, *arguments, variant=(plan, line))
    return out
