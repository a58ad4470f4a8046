"""`compare --fail-over`: a limit on the BD-rate against the anchor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from torchvqa.cli.gates import Case

if TYPE_CHECKING:
    from torchvqa.evaluation.comparison import Difference, EncoderComparison

_MOST_NAMED = 3


def cases_of(result: EncoderComparison, limits: Mapping[str, float], each_source: bool) -> Iterator[Case]:
    """One for each figure. A fault that makes a figure unsound fails its gate, whatever the figure."""
    for difference in result.differences:
        metric, source, encoder, rate, _, _ = difference
        name = ", ".join(filter(None, [metric, encoder, "all sources" if source is None else source]))
        case = Case(name, said="" if rate is None else f"BD-rate {rate:+.2f}%")
        if metric in limits:
            case.failures += result.faults.get((metric, source, encoder), [])
            if rate is not None and rate > limits[metric] and (each_source or source is None):
                case.failures.append(
                    f"BD-rate is {rate:+.2f}%, over {limits[metric]:g}%{_worst(result, difference)}"
                )
            elif rate is None and source is None:
                case.failures.append("there is no BD-rate")
        yield case
    if limits and result.unscored:
        yield Case("the results", [f"{name} was not scored" for name in result.unscored])


def _worst(result: EncoderComparison, mean: Difference) -> str:
    rates = [
        (each.bd_rate, each.source)
        for each in result.differences
        if mean.source is None and each.source and each.bd_rate and each.bd_rate > 0
        if (each.metric, each.encoder) == (mean.metric, mean.encoder)
    ]
    listed = ", ".join(
        f"{source} ({rate:+.2f}%)" for rate, source in sorted(rates, reverse=True)[:_MOST_NAMED]
    )
    return f"; most on {listed}" if listed else ""
