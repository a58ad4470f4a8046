"""Metrics as users give them: `psnr,mc-ssim:block_size=16`, `piq:fsim`, `fused.json`, objects and functions.

Only what a user typed or wrote in Python comes here, since it may name code. A name from a file goes to
the registry.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.metrics.function import FunctionMetric, as_metric
from torchvqa.metrics.named_code import metric_in_code
from torchvqa.metrics.registry import by_name
from torchvqa.metrics.spec_text import parse_spec, split_specs, write_value

Spec = str | os.PathLike[str] | Metric | Callable[..., Any]
Metrics = Spec | Iterable[Spec]


def create(name: str | os.PathLike[str], /, **settings: Any) -> Metric:
    """The metric of that name or specification. It may be `package.module:name`, or a fusion's file.

    >>> create("mc-ssim", block_size=16).settings == create("mc-ssim:block_size=16").settings
    True

    Raises:
        OptionError: the name, an option or its value is not known.
    """
    if _names_a_file(name):
        if settings:
            raise OptionError(f"{name}: a fusion takes no options")
        return _fusion(name, ())
    if not isinstance(name, str) or not {":", ","} & set(name):
        return by_name(name, **settings)  # type: ignore[arg-type]
    if len(specs := split_specs(name)) != 1:
        raise OptionError(f"create takes one metric, got {name!r}")
    return _of_text(specs[0], settings)[0]


def build_metrics(specs: Metrics) -> dict[str, Metric]:
    """Metrics under the keys that results use: the name, and where names repeat, the options that differ.

    One that was written with none of those options keeps its plain name.
    """
    listed = _listed(specs)
    made = {at: _of_any(spec) for at, spec in enumerate(listed) if not _names_a_file(spec)}
    others = [metric for metric, _ in made.values()]
    _number_namesakes([metric for at, (metric, _) in made.items() if metric is not listed[at]])
    metrics = [made.get(at) or (_fusion(spec, others), ()) for at, spec in enumerate(listed)]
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


def fully_labelled(specs: Metrics) -> dict[str, Metric]:
    """For outputs with no room for a second key."""
    metrics = build_metrics(specs).values()
    return dict(zip(full_labels(metrics), metrics, strict=True))


def _differing(metric: Metric, metrics: Collection[Metric]) -> dict[str, str]:
    namesakes = [other.settings for other in metrics if other.name == metric.name]
    return {
        option: f"{option}={write_value(value)}"
        for option, value in metric.settings.items()
        if any(other.get(option) != value for other in namesakes)
    }


def _listed(specs: Metrics) -> list[Any]:
    is_one = isinstance(specs, str) or callable(specs) or not isinstance(specs, Iterable)
    listed: list[Any] = []
    for spec in [specs] if is_one else specs:  # type: ignore[union-attr]
        is_text = isinstance(spec, str) and not (_names_a_file(spec) and os.path.isfile(spec))  # noqa: PTH113
        listed += split_specs(str(spec)) if is_text else [spec]
    return listed


def _of_any(spec: object) -> tuple[Metric, Collection[str]]:
    """With the options that were given."""
    if isinstance(spec, str):
        return _of_text(spec, {})
    metric = as_metric(spec)
    return metric, metric.settings


def _of_text(spec: str, more: dict[str, Any]) -> tuple[Metric, Collection[str]]:
    if metric := metric_in_code(spec, more):
        return metric, metric.settings
    name, given = parse_spec(spec)
    return by_name(name, **given | more), given


def _number_namesakes(metrics: list[Metric]) -> None:
    """Such as two lambdas, which no setting tells apart."""
    functions = [metric for metric in metrics if isinstance(metric, FunctionMetric)]
    known = [(metric.name, metric.settings) for metric in functions]
    for at, metric in enumerate(functions):
        metric.name += f"_{before + 1}" if (before := known[:at].count(known[at])) else ""


def _names_a_file(spec: object) -> bool:
    if not isinstance(spec, str):
        return isinstance(spec, os.PathLike)
    return spec.lower().endswith(".json") and ("=" not in spec or os.path.isfile(spec))  # noqa: PTH113


def _fusion(path: Any, others: Collection[Metric]) -> Metric:
    from torchvqa.metrics.fusion import Fusion

    return Fusion.load(path, others)
