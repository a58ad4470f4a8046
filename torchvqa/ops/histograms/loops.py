"""The histograms of feature maps whose channels come last. A task is one level of a pair."""

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled
from torchvqa.backends.cpu.loops.lanes import at_least, at_most, splat, total
from torchvqa.backends.cpu.loops.memory import load, load_first, store
from torchvqa.backends.cpu.processor import LANES


@compiled
def _fill(
    bins: Array,
    maps: Array,
    weights: Array,
    channels: int,
    width: int,
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> float:
    """The histogram of one cell, and its sum."""
    for channel in range(0, channels, LANES):
        store(bins, channel, splat(0))
    for row in range(top, bottom):
        for at in range(row * width + left, row * width + right):
            weight = splat(weights[at])
            for channel in range(0, channels, LANES):
                value = at_least(load_first(maps, at * channels + channel, channels - channel), 0)
                store(bins, channel, load(bins, channel) + value * weight)
    sums = splat(0)
    for channel in range(0, channels, LANES):
        sums += load(bins, channel)
    return total(sums)


@compiled
def histogram_matches(
    task: int, x: Array, y: Array, x_weights: Array, y_weights: Array, channels: int, height: int, width: int,
    levels: int, out: Array, x_bins: Array, other: Array,
) -> None:  # fmt: skip
    cells, first, matches = 1 << task % levels, task // levels * height, 0.0
    for row in range(cells):
        top, bottom = first + row * height // cells, first + ((row + 1) * height + cells - 1) // cells
        for column in range(cells):
            left, right = column * width // cells, ((column + 1) * width + cells - 1) // cells
            x_sum = _fill(x_bins, x, x_weights, channels, width, top, bottom, left, right)
            y_sum = _fill(other, y, y_weights, channels, width, top, bottom, left, right)
            if x_sum == 0 or y_sum == 0:
                matches += x_sum == y_sum
                continue
            common = splat(0)
            for channel in range(0, channels, LANES):
                common += at_most(load(x_bins, channel) / x_sum, load(other, channel) / y_sum)
            matches += total(common) + 0 * y_sum  # NaN spreads
    out[task] = matches / (cells * cells)
