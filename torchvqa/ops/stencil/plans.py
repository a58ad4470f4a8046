"""A stencil, or its gradient, as the programs that either back end runs."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Taps
from torchvqa.backends.tracing import Constants, Program, Symbol, Trace
from torchvqa.ops.maths import constant
from torchvqa.ops.stencil.definition import STENCILS, TENSORS, Stencil, total


class Plan(NamedTuple):
    """A program's reads are of (plane, rows down, columns across) from its result's place, times the step.

    Under a window, `across` first filters the signals along each row. They are the planes after the inputs'.
    """

    name: str
    formula: Stencil
    channels: tuple[int, ...]
    across: Program | None
    last: Program

    def __repr__(self) -> str:
        return self.name  # it names a build in the cache

    def __hash__(self) -> int:
        return hash(self.name)


def _plan(name: str, formula: Stencil, channels: tuple[int, ...], *programs: Any) -> Plan:
    """It is plain data, so that another process can build it, and its name changes with what it computes."""
    layout = formula._replace(results=tuple, signals=None, in_torch=None, example=())
    digest = hashlib.sha256(repr((layout, channels, programs)).encode()).hexdigest()
    return Plan(f"{name.replace(' ', '_')}_{digest[:8]}", layout, channels, *programs)


class Source(NamedTuple):
    """Planes (B, C, h, w) whose samples each stand for 2^`down` rows and 2^`across` columns."""

    planes: Tensor
    down: int = 0
    across: int = 0


Run = Callable[[Plan, Sequence[Source], Taps, int], Tensor]


def forward(run: Run, arguments: Sequence[Any]) -> Tensor:
    """`stencil`, by a back end's way to `run` a plan."""
    name, k, rows = arguments[TENSORS:]
    return run(_forward_plan(name), _sources(STENCILS[name], arguments), tuple(k), rows)


def backward(run: Run, side: int, upstream: Tensor, arguments: Sequence[Any]) -> Tensor:
    """Its gradient. Raises `NoKernelError`."""
    name, k, rows = arguments[TENSORS:]
    formula, shape = STENCILS[name], arguments[side].shape
    if formula.size != (1, 1) or rows & rows - 1:
        raise NoKernelError
    if side >= len(formula.channels):
        return upstream.new_zeros(shape)
    sources, (first, *second) = _sources(formula, arguments), _backward_plans(name, side)
    ends = [Source(_end_weights(upstream, sources[0].planes.shape))] if formula.edge == "mirror" else []
    gradient = run(first, [*sources, Source(upstream, rows.bit_length() - 1), *ends], tuple(k), 1)
    if second:
        gradient = run(second[0], [*sources, Source(gradient), *ends], tuple(k), 1)
    for dim in (2, 3):
        if shape[dim] not in (1, gradient.shape[dim]):
            padded = F.pad(
                gradient, (0, gradient.shape[3] % 2 * (dim == 3), 0, gradient.shape[2] % 2 * (dim == 2))
            )
            gradient = torch.add(*padded.unflatten(dim, (-1, 2)).unbind(dim + 1))
    return gradient.sum_to_size(shape).contiguous()


def _sources(formula: Stencil, tensors: Sequence[Tensor]) -> list[Source]:
    (count, _, height, width), sources = tensors[0].shape, []
    for planes in tensors[: len(formula.channels)]:
        down, across = int(planes.shape[2] not in (1, height)), int(planes.shape[3] not in (1, width))
        sources.append(
            Source(planes.expand(count, -1, -1 if down else height, -1 if across else width), down, across)
        )
    return sources


def _end_weights(like: Tensor, shape: Sequence[int]) -> Tensor:
    """The adjoint of a mirrored filter is that filter, with the ends doubled before it and halved after."""
    rows, columns = (constant([2.0, *[1.0] * (side - 2), 2.0][:side], like) for side in shape[2:])
    return (rows.unsqueeze(1) * columns).expand(shape[0], 1, -1, -1)


def _pixel(trace: Trace, planes: int, across: int = 0) -> list[Symbol]:
    return [trace.step("read", detail=(plane, 0, across)) for plane in range(planes)]


def _filtered(values: Sequence[Symbol], taps: Taps) -> Symbol:
    """The window is symmetric, and of an odd size."""
    half = len(taps) // 2
    pairs = [(values[tap] + values[-1 - tap]) * taps[tap] for tap in range(half)]
    return sum(pairs, values[half] * taps[half])


def _under_window(
    trace: Trace, taps: Taps, planes: int, signals: Callable[[list[Symbol]], Sequence[Symbol]]
) -> tuple[Program, list[Symbol]]:
    """The program that filters the signals across, and their means, which read what it wrote."""
    offsets = range(-(len(taps) // 2), len(taps) // 2 + 1)
    rows = list(zip(*[signals(_pixel(trace, planes, across)) for across in offsets], strict=True))
    columns = [
        [trace.step("read", detail=(planes + at, down, 0)) for down in offsets] for at in range(len(rows))
    ]
    return trace.program([_filtered(row, taps) for row in rows]), [_filtered(each, taps) for each in columns]


def _inputs(trace: Trace, formula: Stencil, planes: int) -> tuple[Program | None, list[Any]]:
    """What the formula's `results` take, where a plan reads so many planes in all."""
    own, (rows, columns), (above, before) = sum(formula.channels), formula.size, formula.reach
    if signals := formula.signals:
        across, means = _under_window(
            trace, formula.taps, planes, lambda p: signals(p[:own], Constants(trace))
        )
        return across, _pixel(trace, own) + means
    if formula.size == (1, 1):
        return None, _pixel(trace, own)
    return None, [
        [
            [trace.step("read", detail=(plane, y - above, x - before)) for x in range(columns)]
            for y in range(rows)
        ]
        for plane in range(own)
    ]


@functools.cache
def _forward_plan(name: str) -> Plan:
    formula, trace = STENCILS[name], Trace()
    across, inputs = _inputs(trace, formula, sum(formula.channels))
    return _plan(
        name, formula, formula.channels, across, trace.program(formula.results(inputs, Constants(trace)))
    )


@functools.cache
def _backward_plans(name: str, side: int) -> list[Plan]:
    """The first reads the gradient by the results. Under a window, the second filters that by the means."""
    formula, trace = STENCILS[name], Trace()
    own, count, ends = (
        sum(formula.channels),
        len(_forward_plan(name).last.results),
        (1,) * (formula.edge == "mirror"),
    )
    wanted = slice(sum(formula.channels[:side]), sum(formula.channels[: side + 1]))

    channels = (*formula.channels, count, *ends)
    (across, inputs), read = _inputs(trace, formula, sum(channels)), _pixel(trace, sum(channels))
    results, means = formula.results(inputs, Constants(trace)), inputs[own:]
    found = trace.pulled_back(results, read[own : own + count], [*means, *inputs[wanted]])
    found = [each * read[-1] if ends and at < len(means) else each for at, each in enumerate(found)]
    first = _plan(f"{name} by {side}", formula, channels, across, trace.program(found))
    if not formula.signals:
        return [first]

    trace, channels = Trace(), (*formula.channels, len(found), *ends)
    across, spread = _under_window(trace, formula.taps, sum(channels), lambda p: p[own : own + len(means)])
    read = _pixel(trace, sum(channels))
    spread = [each / read[-1] for each in spread] if ends else spread
    through = trace.pulled_back(formula.signals(read[:own], Constants(trace)), spread, read[wanted])
    gradient = [total(pair) for pair in zip(read[own + len(means) :], through, strict=False)]
    return [first, _plan(f"{name} spread by {side}", formula, channels, across, trace.program(gradient))]
