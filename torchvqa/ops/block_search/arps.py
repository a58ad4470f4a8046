"""Adaptive rood pattern search (Nie and Ma 2002), with no loop over blocks.

ARPS is sequential twice: a block starts from its left neighbour's vector, then walks downhill. Both are
functions on the few vectors of the search window, so they are tabulated and composed by doubling.
That gives ARPS's vectors exactly, at more than the cost of an exhaustive search.
"""

import torch
from torch import Tensor

from torchvqa.ops.block_search.costs import BlockCosts
from torchvqa.ops.block_search.definition import zero_vectors

FIRST_COLUMN_ARM = 2
_ROOD = ((0, -1), (-1, 0), (1, 0), (0, 1))  # (x, y): up, left, right, down
_ROW_DOUBLINGS = 12  # fixed up to 4096 blocks a row, so that the operation count does not depend on width


def arps_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """Vectors within ±radius and the frame, for frames (B, H, W) of whole numbers. The centre wins ties."""
    still, side = zero_vectors(current, size), 2 * radius + 1
    costs = BlockCosts(current, previous, size).around(still, radius, inside=True).costs.movedim(1, -1)
    cell = torch.arange(side * side, device=current.device)
    x, y = cell % side - radius, cell // side - radius
    zero = torch.zeros_like(cell)

    def cheapest(table: Tensor, options: list[tuple[Tensor, Tensor]]) -> Tensor:
        """For each cell of the window, the first of its cheapest options."""
        best, lowest = cell.expand_as(table), torch.full_like(table, torch.inf)
        for option_x, option_y in options:
            allowed = (option_x.abs() <= radius) & (option_y.abs() <= radius)
            index = torch.where(allowed, (option_y + radius) * side + option_x + radius, 0)
            cost = table.gather(-1, index.expand_as(table))
            better = allowed & (cost < lowest)
            best, lowest = torch.where(better, index, best), torch.where(better, cost, lowest)
        return best

    resting_place = cheapest(costs, [(x, y), *((x + dx, y + dy) for dx, dy in _ROOD)])
    for _ in range((side * side).bit_length()):
        resting_place = resting_place.gather(-1, resting_place)

    arm = torch.maximum(x.abs(), y.abs())
    predicted = [(zero, zero), (x, y), *((arm * dx, arm * dy) for dx, dy in _ROOD)]
    unpredicted = [
        (zero, zero),
        *((zero + FIRST_COLUMN_ARM * dx, zero + FIRST_COLUMN_ARM * dy) for dx, dy in _ROOD),
    ]
    start = torch.cat([cheapest(costs[:, :, :1], unpredicted), cheapest(costs[:, :, 1:], predicted)], dim=2)

    # outcome[block, v] is the block's vector if its left neighbour's is v; the first column ignores v.
    outcome, columns = resting_place.gather(-1, start), still.shape[2]
    for doubling in range(max(_ROW_DOUBLINGS, columns.bit_length())):
        reach = min(1 << doubling, columns)
        composed = outcome.narrow(2, reach, columns - reach).gather(-1, outcome.narrow(2, 0, columns - reach))
        outcome = torch.cat([outcome.narrow(2, 0, reach), composed], dim=2)
    chosen = outcome.select(-1, 0)
    return torch.stack((chosen % side, chosen // side), dim=-1) - radius
