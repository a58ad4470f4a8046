"""Planes at half size."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR, ZEROS, Scratch, floats, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import in_vectors, line_for, tiling, widened
from torchvqa.backends.samples import Scale, Taps

_loops = Loops(__package__)
_TILE_ROWS = 64
_RING_FLOATS = 5000  # the rows under the filter stay in the first-level cache


class Decimation(NamedTuple):
    """Each way, output i is Σ taps[k] · input[2i + offset + k]."""

    taps: Taps
    offsets: tuple[int, int]
    size: tuple[int, int]
    edge: int

    def of(self, samples: Tensor, scale: Scale) -> Tensor:
        source, out = planes_of(samples, scale, self.edge), new_floats(*samples.shape[:-2], *self.size)
        taps, columns = len(self.taps), in_vectors(_RING_FLOATS // (2 * len(self.taps)))
        tiles, line = tiling(self.size, _TILE_ROWS, columns), line_for(2 * columns + taps)
        tasks, spare = source.planes * tiles.down * tiles.across, (Scratch(taps * line), Scratch(2 * line))
        weights = vectors_of(tuple(self.taps))
        _loops.forward(tasks, source, tiles, weights, *self.offsets, out, *spare, variant=(taps, line))
        return out

    def gradient(self, upstream: Tensor, samples: Tensor, scale: Scale, high: Taps = ()) -> Tensor:
        """With a `high` filter too, `upstream` has a wavelet's four bands for each plane."""
        gradient, (height, width) = new_floats(*samples.shape), samples.shape[-2:]
        tiles, line = tiling((height, width), _TILE_ROWS, width), line_for(self.size[1] + 2 * len(self.taps))
        taps = floats([*self.taps, *high]), len(self.taps), *self.offsets, self.edge, 1 / scale[0]
        tasks, spare = samples.shape[:-2].numel() * tiles.down, (Scratch(line), Scratch(2 * line))
        _loops.backward(tasks, upstream.contiguous(), *self.size, tiles, *taps, gradient, *spare)
        return gradient


def _block_means(samples: Tensor, padded: bool) -> Decimation:
    height, width = samples.shape[-2:]
    above, beside = (height % 2, width % 2) if padded else (0, 0)
    return Decimation((0.5, 0.5), (-above, -beside), (height // 2 + above, width // 2 + beside), ZEROS)


def _centred(samples: Tensor, taps: Taps) -> Decimation:
    taps = widened(taps)
    offset = -(len(taps) // 2)
    return Decimation(taps, (offset, offset), (samples.shape[-2] // 2, samples.shape[-1] // 2), MIRROR)


def halve(samples: Tensor, scale: Scale, padded: bool) -> Tensor:
    return _block_means(samples, padded).of(samples, scale)


def halve_backward(_: int, upstream: Sequence[Tensor], samples: Tensor, scale: Scale, padded: bool) -> Tensor:
    return _block_means(samples, padded).gradient(upstream[0], samples, scale)


def low_pass(samples: Tensor, scale: Scale, taps: Taps) -> Tensor:
    return _centred(samples, taps).of(samples, scale)


def low_pass_backward(
    _: int, upstream: Sequence[Tensor], samples: Tensor, scale: Scale, taps: Taps
) -> Tensor:
    return _centred(samples, taps).gradient(upstream[0], samples, scale)
