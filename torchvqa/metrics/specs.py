"""Metrics as users write them: `psnr,mc-ssim:block_size=16:search=arps`."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.metrics.registry import create

_WORDS = {"true": True, "false": False, "none": None}
_NEXT_OPTION = re.compile(r"[:,](?=\s*\w+\s*=)")
_NEXT_METRIC = re.compile(r",(?!\s*\w+\s*=)")


def build_metrics(specs: str | Metric | Iterable[str | Metric]) -> dict[str, Metric]:
    """Metrics under the keys that results use: the name, and where names repeat, the options that differ.

    One that was written with none of those options keeps its plain name.
    """
    metrics: list[tuple[Metric, Collection[str]]] = []  # with the options that were given
    for spec in [specs] if isinstance(specs, str | Metric) else specs:
        if isinstance(spec, Metric):
            metrics.append((spec, spec.settings))
        elif isinstance(spec, str):
            parsed = [_parse(part.strip()) for part in _NEXT_METRIC.split(spec) if part.strip()]
            metrics += [(create(name, **given), given) for name, given in parsed]
        else:
            raise OptionError(f"a metric is a name or a torchvqa.Metric instance, got {spec!r}")
    if not metrics:
        raise OptionError("no metric was named; try psnr,ssim")

    built = [metric for metric, _ in metrics]
    labels = full_labels(built)
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise OptionError(f"{twice[0]} is named twice with the same settings; leave one out")
    for at, (metric, given) in enumerate(metrics):
        if metric.name not in labels and not set(given) & set(_differing(metric, built)):
            labels[at] = metric.name
    return dict(zip(labels, built, strict=True))


def full_labels(metrics: Collection[Metric]) -> list[str]:
    """With all the options that differ among namesakes. Before 0.7 they were the keys of results."""
    return [":".join([metric.name, *_differing(metric, metrics).values()]) for metric in metrics]


def earlier_labels(metrics: Mapping[str, Metric]) -> dict[str, str]:
    """Each full label that a plain name has replaced, with that name. Outputs keep it as a second key."""
    named = zip(full_labels(metrics.values()), metrics.items(), strict=True)
    return {full: label for full, (label, metric) in named if full != label == metric.name}


def fully_labelled(specs: str | Metric | Iterable[str | Metric]) -> dict[str, Metric]:
    """For outputs with no room for a second key."""
    metrics = build_metrics(specs).values()
    return dict(zip(full_labels(metrics), metrics, strict=True))


def label_meant(text: str, settings: Mapping[str, Mapping[str, Any]]) -> str | None:
    """Of the labels with these settings: `text` itself, or the only one with the options that it names."""
    if text in settings:
        return text
    try:
        name, given = _parse(text)
    except OptionError:
        return None
    fitting = [
        label
        for label, of_label in settings.items()
        if label.partition(":")[0] == name and all(of_label.get(key, ...) == given[key] for key in given)
    ]
    return fitting[0] if given and len(fitting) == 1 else None


def _differing(metric: Metric, metrics: Collection[Metric]) -> dict[str, str]:
    namesakes = [other.settings for other in metrics if other.name == metric.name]
    return {
        option: f"{option}={write_value(value)}"
        for option, value in metric.settings.items()
        if any(other.get(option) != value for other in namesakes)
    }


def _parse(spec: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = spec.partition(":")
    settings = {}
    for assignment in _NEXT_OPTION.split(rest) if rest else []:
        option, equals, value = assignment.partition("=")
        if not equals:
            raise OptionError(f"cannot read {spec!r}; write options as {name}:option=value")
        settings[option.strip().replace("-", "_")] = _read_value(value.strip())
    return name.strip().lower(), settings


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
