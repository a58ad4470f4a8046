"""A step of the descent on a saliency volume. A task is one frame of it."""

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled, for_lanes
from torchvqa.backends.cpu.loops.lanes import interleaved, splat
from torchvqa.backends.cpu.loops.memory import load, load_each, load_first, store, store_each, store_first
from torchvqa.backends.cpu.processor import LANES
from torchvqa.ops.volumes.definition import next_velocity

_next_velocity = for_lanes(next_velocity)


@compiled
def descend(
    task: int, volume: Array, start: Array, velocity: Array, finer: Array, coarser: Array, frames: int,
    height: int, width: int, data: float, smoothness: float, other_scales: float, size: float,
    momentum: float, new_volume: Array, new_velocity: Array, total: Array,
    sums: Array, narrow: Array, wide: Array,
) -> None:  # fmt: skip
    clip, time = task // frames, task % frames
    few, tall, short = (frames + 1) // 2, (height + 1) // 2, (width + 1) // 2
    settings = splat(data), splat(smoothness), 1 / splat(other_scales), splat(size), splat(momentum)
    for row in range(height):
        for column in range(0, width, LANES):
            value = splat(0)
            for when in (max(time - 1, 0), time, min(time + 1, frames - 1)):
                for near in (max(row - 1, 0), row, min(row + 1, height - 1)):
                    value += load_first(
                        volume, ((clip * frames + when) * height + near) * width + column, width - column
                    )
            store(sums, 1 + column, value)
        for column in range(0, short, LANES):
            value = splat(0)
            for when in (time // 2, min((time + 1) // 2, few - 1)):
                for near in (row // 2, min((row + 1) // 2, tall - 1)):
                    value += load_first(
                        coarser, ((clip * few + when) * tall + near) * short + column, short - column
                    )
            store(narrow, column, value * 0.25)
        sums[0], sums[width + 1], narrow[short] = sums[1], sums[width], narrow[short - 1]
        for column in range(0, short, LANES):
            nearer, later = load_each(narrow, column, 1, 2)
            store_each(wide, 2 * column, LANES, interleaved(nearer, (nearer + later) * 0.5))
        for column in range(0, width, LANES):
            at, count, below = (task * height + row) * width + column, width - column, load(wide, column)
            nearer, (left, middle, right) = load_first(volume, at, count), load_each(sums, column, 1, 3)
            pulls = load_first(start, at, count), left + middle + right, load_first(finer, at, count) + below
            moved = _next_velocity(nearer, load_first(velocity, at, count), pulls, settings)
            store_first(new_volume, at, count, nearer + moved)
            store_first(new_velocity, at, count, moved)
            store_first(total, at, count, nearer + below)
