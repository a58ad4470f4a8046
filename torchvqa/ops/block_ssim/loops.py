"""The SSIM of displaced blocks, on dense float frames. A task is a row of blocks."""

from collections.abc import Callable

from torchvqa.backends.cpu.arguments import Array, Grid
from torchvqa.backends.cpu.loops.build import compiled, for_lanes
from torchvqa.backends.cpu.loops.lanes import first_lane, first_lanes, splat, total, where
from torchvqa.backends.cpu.loops.memory import load_first
from torchvqa.backends.cpu.processor import LANES
from torchvqa.ops.block_search.loops import patch_at
from torchvqa.ops.ssim.definition import similarity

_similarity = for_lanes(similarity)


def block_ssim(rows: int, columns: int) -> Callable[..., None]:
    """Means come first, so that the variances are sums of squares and nothing cancels."""

    @compiled
    def kernel(
        task: int, x: Array, y: Array, grid: Grid, vectors: Array, c1: float, c2: float,
        out: Array, x_spare: Array, y_spare: Array,
    ) -> None:  # fmt: skip
        frame, share = task // grid.rows, splat(1 / (rows * columns))
        for index in range(task * grid.columns, (task + 1) * grid.columns):
            top = task % grid.rows * rows + vectors[2 * index + 1]
            left = (index - task * grid.columns) * columns + vectors[2 * index]
            first, start, stride = patch_at(x, grid, frame, top, left, rows, columns, x_spare)
            other = patch_at(y, grid, frame, top, left, rows, columns, y_spare)[0]
            sums = differences = contrasts = errors = splat(0)
            for column in range(0, columns, LANES):
                for row in range(rows):
                    at = start + row * stride + column
                    a, b = load_first(first, at, columns - column), load_first(other, at, columns - column)
                    sums += a + b
                    differences += a - b
            level, bias = share * total(sums), share * total(differences)
            for column in range(0, columns, LANES):
                used = first_lanes(columns - column)
                for row in range(rows):
                    at = start + row * stride + column
                    a, b = load_first(first, at, columns - column), load_first(other, at, columns - column)
                    contrast, error = where(used, a + b - level, 0), where(used, a - b - bias, 0)
                    contrasts += contrast * contrast
                    errors += error * error
            structure = _similarity(share * total(contrasts) + 2 * c2, share * total(errors))
            out[index] = first_lane(_similarity(level * level + 2 * c1, bias * bias) * structure)

    return kernel
