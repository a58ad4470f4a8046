"""Runs a `WindowFormula` on a CPU."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR, ZEROS, Scratch, floats, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import GROUP, Tiling, line_for, ring_groups, tiling
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.window.definition import WindowFormula

_loops, _gradient_loops = Loops(__package__), Loops(__package__, "gradient_loops")
# Tall, since tiles overlap by a window; and narrow, so that the filter's ring stays in the cache.
_TILE_ROWS, _TILE_COLUMNS, _COLUMNS_FOR_ONE_MOMENT = 272, 256, 1024


class Window(NamedTuple):
    """A formula on a pair."""

    formula: WindowFormula
    x: Tensor
    y: Tensor
    x_scale: Scale
    y_scale: Scale
    taps: Taps
    p: float = 0.0
    q: float = 0.0
    trained: int = 0  # only a GPU prepares a gradient

    def means(self) -> tuple[Tensor, ...]:
        """Of both terms, over each plane."""
        return self._run(0)[:2]

    def maps(self, count: int) -> tuple[Tensor, ...]:
        """Of the first `count` terms."""
        return self._run(count)[2:]

    def gradient(self, side: int, upstream: Sequence[Tensor | None], of_means: bool = False) -> Tensor:
        """By x (side 0) or by y, given that by each term that has one."""
        shape, moments = (*self.x.shape[:-2], *self._size), self.formula.moment_count
        if of_means:
            count = self._size[0] * self._size[1]
            upstream = [
                None if by is None else (by / count)[..., None, None].expand(shape) for by in upstream
            ]
        by_maps = [
            planes_of(floats([0]).expand(shape) if by is None else by, edge=self._edge) for by in upstream
        ]
        rates = self.formula.rates(side, (self.x_scale, self.y_scale)[side][0])
        tiles, gradient = tiling(self.x.shape[-2:], _TILE_ROWS, self._columns), new_floats(*self.x.shape)
        groups = ring_groups(len(self.taps))
        blocks = 2 * (groups + 1), groups * moments, moments, 2, 3, 3 * groups, 1
        self._launch(_gradient_loops.backward, tiles, [*by_maps, *rates, gradient], blocks)
        return gradient

    @property
    def _edge(self) -> int:
        return MIRROR if self.formula.is_mirrored else ZEROS

    @property
    def _columns(self) -> int:
        return _TILE_COLUMNS if self.formula.moment_count > 1 else _COLUMNS_FOR_ONE_MOMENT

    @property
    def _size(self) -> tuple[int, int]:
        """Of a map."""
        lost = 0 if self.formula.is_centred else len(self.taps) - 1
        return self.x.shape[-2] - lost, self.x.shape[-1] - lost

    def _run(self, map_count: int) -> tuple[Tensor, ...]:
        batch, tiles = self.x.shape[:-2], tiling(self._size, _TILE_ROWS, self._columns)
        sums, moments = tile_sums(batch.numel() * tiles.down * tiles.across, 2), self.formula.moment_count
        maps = [new_floats(*batch, *self._size) if index < map_count else new_floats(0) for index in (0, 1)]
        self._launch(
            _loops.forward, tiles, [sums, *maps], (2, ring_groups(len(self.taps)) * moments, moments)
        )
        return *plane_sums(sums, batch, 1 / (tiles.height * tiles.width)), *maps[:map_count]

    def _launch(
        self, loop: Callable[..., None], tiles: Tiling, rest: Sequence[Any], blocks: Sequence[int]
    ) -> None:
        x, y = planes_of(self.x, self.x_scale, self._edge), planes_of(self.y, self.y_scale, self._edge)
        taps = vectors_of(tuple(self.taps))
        line = line_for(self._columns + 2 * (len(self.taps) - 1))
        loop(
            x.planes * tiles.down * tiles.across,
            *(x, y, tiles, taps, float(self.p), float(self.q), *rest),
            *[Scratch(count * GROUP * line) for count in blocks],
            variant=(self.formula, len(self.taps), line),
        )
