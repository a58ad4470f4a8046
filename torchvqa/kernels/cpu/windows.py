"""Formulas under a sliding window: SSIM, VIF, VMAF's motion and VSSIM's weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR, ZEROS, Scratch, floats, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import GROUP, Tiling, line_for, ring_groups, tiling, widened
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops import formulas
from torchvqa.ops.distortion.change import CHANGE_TAPS

# Tall, since tiles overlap by a window; and narrow, so that the filter's ring stays in the cache.
_TILE_ROWS, _TILE_COLUMNS = 272, {"ssim": 256, "vif": 256, "change": 1024, "light": 1024}


class _Window(NamedTuple):
    """A formula on a pair. With `ZEROS`, only windows that fit in the planes count."""

    formula: str
    edge: int
    x: Tensor
    y: Tensor
    x_scale: Scale
    y_scale: Scale
    taps: Taps
    p: float = 0.0
    q: float = 0.0

    @property
    def size(self) -> tuple[int, int]:
        """Of a map."""
        lost = len(self.taps) - 1 if self.edge == ZEROS else 0
        return self.x.shape[-2] - lost, self.x.shape[-1] - lost

    @property
    def moments(self) -> int:
        return formulas.MOMENT_COUNTS[self.formula][1]

    def run(self, map_count: int = 0) -> list[Tensor]:
        """The mean of each term, and the maps of the first `map_count`."""
        batch, tiles = self.x.shape[:-2], tiling(self.size, _TILE_ROWS, _TILE_COLUMNS[self.formula])
        sums = tile_sums(batch.numel() * tiles.down * tiles.across, 2)
        maps = [new_floats(*batch, *self.size) if index < map_count else new_floats(0) for index in (0, 1)]
        blocks = 2, ring_groups(len(self.taps)) * self.moments, self.moments
        self._launch("windows.forward", tiles, [sums, *maps], blocks)
        return [*plane_sums(sums, batch, 1 / (tiles.height * tiles.width)), *maps[:map_count]]

    def gradient(self, side: int, by_maps: Sequence[Tensor | None]) -> Tensor:
        """By x (side 0) or by y, given that by each map that has one."""
        unused = floats([0]).expand(*self.x.shape[:-2], *self.size)
        upstream = [planes_of(unused if each is None else each, edge=self.edge) for each in by_maps]
        signals, divisor = getattr(formulas, f"{self.formula}_signals"), (self.x_scale, self.y_scale)[side][0]
        rates = [(a - b) / divisor for a, b in zip(signals(1 - side, side), signals(0, 0), strict=True)]
        tiles = tiling(self.x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS[self.formula])
        gradient = new_floats(*self.x.shape)
        groups = ring_groups(len(self.taps))
        blocks = 2 * (groups + 1), groups * self.moments, self.moments, 2, 3, 3 * groups, 1
        self._launch("window_gradients.backward", tiles, [*upstream, *rates, gradient], blocks)
        return gradient

    def _launch(self, kernel: str, tiles: Tiling, own: Sequence[Any], blocks: Sequence[int]) -> None:
        x, y = planes_of(self.x, self.x_scale, self.edge), planes_of(self.y, self.y_scale, self.edge)
        taps = vectors_of(tuple(self.taps))
        line = line_for(_TILE_COLUMNS[self.formula] + 2 * (len(self.taps) - 1))
        launch(
            kernel,
            x.planes * tiles.down * tiles.across,
            *(x, y, tiles, taps, float(self.p), float(self.q), *own),
            *[Scratch(count * GROUP * line) for count in blocks],
            variant=(self.formula, len(self.taps), line),
        )

    def gradient_of_means(self, side: int, by_means: Sequence[Tensor | None]) -> Tensor:
        shape, count = (*self.x.shape[:-2], *self.size), self.size[0] * self.size[1]
        by_maps = [
            None if each is None else (each / count)[..., None, None].expand(shape) for each in by_means
        ]
        return self.gradient(side, by_maps)


def ssim_means(*arguments: Any) -> tuple[Tensor, ...]:
    return tuple(_Window("ssim", ZEROS, *arguments).run())


def ssim_means_backward(side: int, upstream: Sequence[Tensor | None], *arguments: Any) -> Tensor:
    return _Window("ssim", ZEROS, *arguments).gradient_of_means(side, upstream)


def ssim_map(*arguments: Any) -> Tensor:
    return _Window("ssim", ZEROS, *arguments).run(1)[2]


def ssim_map_backward(side: int, upstream: Sequence[Tensor], *arguments: Any) -> Tensor:
    return _Window("ssim", ZEROS, *arguments).gradient(side, [upstream[0], None])


def ssim_maps(*arguments: Any) -> tuple[Tensor, ...]:
    return tuple(_Window("ssim", ZEROS, *arguments).run(2)[2:])


def ssim_maps_backward(side: int, upstream: Sequence[Tensor | None], *arguments: Any) -> Tensor:
    return _Window("ssim", ZEROS, *arguments).gradient(side, upstream)


def _vif(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, *gains: float) -> _Window:
    return _Window("vif", MIRROR, x, y, x_scale, y_scale, widened(taps), *gains)


def vif_means(*arguments: Any) -> tuple[Tensor, ...]:
    return tuple(_vif(*arguments).run())


def vif_means_backward(side: int, upstream: Sequence[Tensor | None], *arguments: Any) -> Tensor:
    return _vif(*arguments).gradient_of_means(side, upstream)


def mean_change(now: Tensor, before: Tensor, scale: Scale) -> Tensor:
    return _Window("change", MIRROR, now, before, scale, scale, CHANGE_TAPS).run()[0]


def brightness_weights(samples: Tensor, scale: Scale, *options: Any) -> Tensor:
    return _Window("light", ZEROS, samples, samples, scale, scale, *options).run(1)[2]
