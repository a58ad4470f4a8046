"""A formula of each pixel and its neighbours."""

from collections.abc import Callable

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import Lanes
from torchvqa.backends.cpu.loops.memory import load, load_each, store_each, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.neighbourhoods.definition import PixelFormula


def _first_signals(near: Lanes, _: Lanes) -> Lanes:
    return near[0]


def pixel_formula(formula: PixelFormula, constant_count: int, line: int) -> Callable[..., None]:
    """`ring` holds the signals of three rows, a `line` each."""
    planes, signal_count, term_count = formula.planes, formula.signal_count, formula.term_count
    signals, terms = for_lanes(formula.signals), for_lanes(formula.terms or _first_signals)
    reach, results, block = min(term_count, 1), term_count or signal_count, signal_count * line

    @inlined
    def at(ring: Array, place: int) -> Lanes:
        return load_each(ring, place, line, signal_count)

    @compiled
    def kernel(
        task: int, x: Planes, y: Planes, z: Planes, tiles: Tiling, constants: Array, out: Array,
        inputs: Array, ring: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        k, wide = load_each(constants, 0, LANES, constant_count), columns + 2 * reach
        for step in range(rows + 2 * reach):
            sources, row = (x, y, z), top + step - reach
            for number in range(planes):
                read_tile(sources[number], plane, row, left - reach, 1, wide, inputs, number * line, 0)
            a, b, c = (step - 2 * reach) % 3 * block, (step + 2) % 3 * block, step % 3 * block
            for column in range(0, wide, LANES):
                values = load(inputs, column), load(inputs, line + column), load(inputs, 2 * line + column)
                store_each(ring, c + column, line, signals(values[0], values[1], values[2], k))
            start = (plane * results * tiles.height + top + step - 2 * reach) * tiles.width + left
            for column in range(0, columns if step >= 2 * reach else 0, LANES):
                near = (
                    at(ring, a + column), at(ring, a + column + 1), at(ring, a + column + 2),
                    at(ring, b + column), at(ring, b + column + 1), at(ring, b + column + 2),
                    at(ring, c + column), at(ring, c + column + 1), at(ring, c + column + 2),
                )  # fmt: skip
                found = terms(near, k)
                for number in range(results):
                    target = start + number * tiles.height * tiles.width + column
                    store_first(out, target, columns - column, found[number])

    return kernel
