"""Metrics as users write them: `psnr,mc-ssim:block_size=16:search=arps`."""

import re
from collections.abc import Iterable
from typing import Any

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.metrics.registry import create

_WORDS = {"true": True, "false": False, "none": None}
_NEXT_OPTION = re.compile(r"[:,](?=\s*\w+\s*=)")
_NEXT_METRIC = re.compile(r",(?!\s*\w+\s*=)")


def build_metrics(specs: str | Metric | Iterable[str | Metric]) -> dict[str, Metric]:
    """Metrics under the keys that results use: the name, and where names repeat, the options that differ."""
    metrics: list[Metric] = []
    for spec in [specs] if isinstance(specs, str | Metric) else specs:
        if isinstance(spec, Metric):
            metrics.append(spec)
        elif isinstance(spec, str):
            metrics += [_parse(part.strip()) for part in _NEXT_METRIC.split(spec) if part.strip()]
        else:
            raise OptionError(f"a metric is a name or a torchvqa.Metric instance, got {spec!r}")
    if not metrics:
        raise OptionError("no metric was named; try psnr,ssim")

    labelled: dict[str, Metric] = {}
    for metric in metrics:
        label = _label(metric, metrics)
        if label in labelled:
            raise OptionError(f"{label} is named twice with the same settings; leave one out")
        labelled[label] = metric
    return labelled


def _label(metric: Metric, metrics: list[Metric]) -> str:
    namesakes = [other.settings for other in metrics if other.name == metric.name]
    differing = [
        f"{option}={write_value(value)}"
        for option, value in metric.settings.items()
        if any(other.get(option) != value for other in namesakes)
    ]
    return ":".join([metric.name, *differing])


def _parse(spec: str) -> Metric:
    name, _, rest = spec.partition(":")
    settings = {}
    for assignment in _NEXT_OPTION.split(rest) if rest else []:
        option, equals, value = assignment.partition("=")
        if not equals:
            raise OptionError(f"cannot read {spec!r}; write options as {name}:option=value")
        settings[option.strip().replace("-", "_")] = _read_value(value.strip())
    return create(name.strip().lower(), **settings)


def _read_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float, lambda numbers: [float(part) for part in numbers.split("/")]):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def write_value(value: Any) -> str:
    """A value as a specification writes it."""
    return "/".join(f"{part:g}" for part in value) if isinstance(value, list) else str(value)
