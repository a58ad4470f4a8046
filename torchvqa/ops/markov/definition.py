"""The Markov chain of graph-based visual saliency, on the cells of a map."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.ops.maths import is_traced

_CPU_PIECE, _GPU_PIECES = 1 << 19, 32  # elements that stay in the cache; pieces that bound the memory


def closeness(height: int, width: int, spread: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """exp(−d² / 2σ²) between all cells of a map, with σ = spread · (height + width) / 2."""
    sigma = spread * (height + width) / 2
    places = [torch.arange(side, device=device, dtype=dtype) for side in (height, width)]
    down, across = (torch.exp(-((place - place.unsqueeze(1)) / sigma).square() / 2) for place in places)
    return (down.view(height, 1, height, 1) * across.view(1, width, 1, width)).view(height * width, -1)


def _example(draw: Draw) -> tuple[Any, ...]:
    count = min(draw.shape[2], 576)
    return draw.shares(draw.shape[0] * 13, count), draw.shares(count, count)


@with_kernels(_example, samples=1)
def total_weights(nodes: Tensor, near: Tensor) -> Tensor:
    """Σⱼ |Aᵢ − Aⱼ| · near, for each node i of each map A: (maps, nodes)."""
    return _TotalWeight.apply(nodes, near)


def _pieces(nodes: Tensor) -> Iterator[tuple[int, int]]:
    size = nodes.shape[1]
    fits_cache = nodes.device.type == "cpu" and not is_traced(nodes)
    step = max(1, _CPU_PIECE // nodes.numel()) if fits_cache else -(-size // _GPU_PIECES)
    return ((start, min(step, size - start)) for start in range(0, size, step))


class _TotalWeight(torch.autograd.Function):
    """Never holds all the edges: a map has a million of them."""

    generate_vmap_rule = True

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def forward(nodes: Tensor, near: Tensor) -> Tensor:
        totals = [
            (nodes.narrow(1, *piece).unsqueeze(2) - nodes.unsqueeze(1))
            .abs_()
            .mul_(near.narrow(0, *piece))
            .sum(2)
            for piece in _pieces(nodes)
        ]
        return torch.cat(totals, dim=1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        nodes, near = ctx.saved_tensors
        parts = []
        for piece in _pieces(nodes):
            signs = (nodes.narrow(1, *piece).unsqueeze(2) - nodes.unsqueeze(1)).sign() * near.narrow(
                0, *piece
            )
            parts.append((signs * (gradient.narrow(1, *piece).unsqueeze(2) + gradient.unsqueeze(1))).sum(2))
        return torch.cat(parts, dim=1), None
