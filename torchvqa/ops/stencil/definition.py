"""Any formula of a few planes: of one pixel, of its neighbours, or of their means under a window.

One kernel on each back end runs them all, from the formula's trace, and derives their gradients from it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.back_ends import BACK_ENDS, EVERY_BACK_END
from torchvqa.backends.examples import Draw
from torchvqa.backends.formulas import Several, Values, square
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Taps
from torchvqa.ops.filters import blur, edge_padded
from torchvqa.ops.maths import constant
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.window.definition import windowed

TENSORS = 6  # the most that a formula reads
_ROWS_IN_A_SUM = 32


class Stencil(NamedTuple):
    """`results(p, k)` makes a pixel of each result from the planes p and the constants k.

    Attributes:
        channels: the planes that each tensor holds.
        example: constants to check its kernels with, on codes from 20 to 235.
        size, step: the rows and columns of the neighbourhood, and those between results. If it is larger than
            one pixel, each of p is a list of its rows; such a formula has no backward kernel.
        edge: 'zeros', 'mirror' or 'repeat' beyond the planes; with None, only neighbourhoods that fit count.
        signals, taps: values of a pixel that vanish with its planes. Their means under that window follow p.
        in_torch: the results, of whole planes (B, H, W) and k, where `results` takes too many operations
            for torch, and too many registers for a GPU.
    """

    name: str
    channels: tuple[int, ...]
    results: Callable[..., Several]
    example: Taps = (0.0,)
    size: tuple[int, int] = (1, 1)
    step: tuple[int, int] = (1, 1)
    edge: str | None = None
    signals: Callable[..., Several] | None = None
    taps: Taps = ()
    in_torch: Callable[..., Several] | None = None

    def __call__(self, *tensors: Tensor, k: Sequence[float] = (0.0,), rows: int = 1) -> Tensor:
        """`stencil` of this formula."""
        a, b, c, d, e, f = *tensors, *[tensors[0].detach()] * (TENSORS - len(tensors))
        is_too_large = self.in_torch and BACK_ENDS.get(a.device.type) != "cpu"
        run = stencil.__wrapped__ if is_too_large else stencil  # type: ignore[attr-defined]
        return run(a, b, c, d, e, f, self.name, tuple(k), rows)

    def means(self, *tensors: Tensor, k: Sequence[float] = (0.0,)) -> Tensor:
        """Of each result, (B, results)."""
        height, width = self.grid(*tensors[0].shape[2:])
        return self(*tensors, k=k, rows=_ROWS_IN_A_SUM).sum(3).sum(2) / (height * width)

    def grid(self, height: int, width: int) -> tuple[int, int]:
        """The size of the results."""
        lost = (0, 0) if self.edge else (self.size[0] - 1, self.size[1] - 1)
        return -(-(height - lost[0]) // self.step[0]), -(-(width - lost[1]) // self.step[1])

    @property
    def reach(self) -> tuple[int, int]:
        """The rows above a result's own place, and the columns before it, that it reads."""
        if self.taps:
            return len(self.taps) // 2, len(self.taps) // 2
        return (
            ((self.size[0] - self.step[0]) // 2, (self.size[1] - self.step[1]) // 2) if self.edge else (0, 0)
        )


STENCILS: dict[str, Stencil] = {}


def declared(*fields: Any, **named: Any) -> Stencil:
    """A `Stencil` that the operation knows by its name, since a torch operator takes no functions."""
    formula = Stencil(*fields, **named)
    STENCILS[formula.name] = formula
    return formula


def lookup(k: Several, place: Values) -> Values:
    """In a formula, the constant at a place that is a whole number."""
    if not isinstance(place, Tensor):
        return k[place]
    return constant(k, place)[place.long().clamp(0, len(k) - 1)]


def total(values: Sequence[Values]) -> Values:
    """Their sum, by halves."""
    half = len(values) // 2
    return total(values[:half]) + total(values[half:]) if half else values[0]


def sums_across(planes: Tensor, length: int) -> Tensor:
    """Of each run of `length` columns. The end may cut the last one short."""
    return F.pad(planes, (0, -planes.shape[-1] % length)).unflatten(-1, (-1, length)).sum(-1)


def _example(draw: Draw, formula: str = "squared error") -> tuple[Any, ...]:
    parts, (count, height, width) = STENCILS[formula], draw.shape
    tensors = [draw.integers(20, 236, count, channels, height, width) for channels in parts.channels]
    return *tensors, *tensors[:1] * (TENSORS - len(tensors)), formula, parts.example, 2


@with_kernels(_example, samples=TENSORS, backward_on=EVERY_BACK_END, have_one_shape=False)
def stencil(
    a: Tensor, b: Tensor, c: Tensor, d: Tensor, e: Tensor, f: Tensor, formula: str, k: Taps, rows: int
) -> Tensor:
    """The results (B, results, h, w) of tensors (B, C, H, W), with each run of `rows` rows added up.

    After the first tensor, one may have 1 in place of B, H or W. For a formula of one pixel it may also have
    half of H or W, rounded up, and its samples then repeat.
    """
    parts, (count, _, height, width) = STENCILS[formula], a.shape
    tensors = (a, b, c, d, e, f)[: len(parts.channels)]
    dtype = torch.float64 if any(each.dtype == torch.float64 for each in tensors) else torch.float32
    planes = [plane for each in tensors for plane in _fitted(each.to(dtype), count, height, width).unbind(1)]
    values: list[Any] = planes
    if parts.signals:
        padded = _padded(torch.stack(parts.signals(planes, k), 1), parts)
        values = [
            *planes,
            *windowed(lambda each: (blur(each, parts.taps),), [padded], len(parts.taps))[0].unbind(1),
        ]
    elif parts.size != (1, 1) and not parts.in_torch:
        values = [_neighbours(_padded(plane, parts), parts, parts.grid(height, width)) for plane in planes]
    results = torch.stack((parts.in_torch or parts.results)(values, k), 1)
    if rows == 1:
        return results
    return F.pad(results, (0, 0, 0, -results.shape[2] % rows)).unflatten(2, (-1, rows)).sum(3)


def _fitted(planes: Tensor, count: int, height: int, width: int) -> Tensor:
    for dim, side in ((2, height), (3, width)):
        if planes.shape[dim] not in (1, side):
            planes = torch.stack([planes, planes], dim + 1).flatten(dim, dim + 1).narrow(dim, 0, side)
    return planes.expand(count, -1, height, width)


def _padded(planes: Tensor, parts: Stencil) -> Tensor:
    """A part of a step at the end is filled too."""
    if not parts.edge:
        return planes
    before, more = parts.reach[0], parts.step[0] - 1
    if parts.edge == "zeros":
        return F.pad(planes, (before, before + more) * 2)
    if parts.edge == "mirror":
        planes = mirror_pad(planes, before + more)
    else:
        planes = edge_padded(edge_padded(planes, before + more, -2), before + more, -1)
    return planes.narrow(-2, more, planes.shape[-2] - more).narrow(-1, more, planes.shape[-1] - more)


def neighbours_along(planes: Tensor, dim: int, size: int, step: int, count: int) -> list[Tensor]:
    """For each place in a neighbourhood, its sample in `count` of them. `vmap` is slow on `unfold`."""
    runs = [planes.narrow(dim, start, (count - 1) * step + 1) for start in range(size)]
    return [run[..., ::step] if dim == -1 else run[..., ::step, :] for run in runs]


def _neighbours(plane: Tensor, parts: Stencil, grid: tuple[int, int]) -> list[list[Tensor]]:
    down, across = zip(parts.size, parts.step, grid, strict=True)
    return [neighbours_along(row, -1, *across) for row in neighbours_along(plane, -2, *down)]


SQUARED_ERROR = declared(
    "squared error", (1, 1), lambda p, k: (square(p[0] * k[0] - p[1] * k[1]),), (1.0, 0.5)
)
