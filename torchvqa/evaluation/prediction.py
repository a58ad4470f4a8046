"""Adds predicted opinion scores to results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.notes import remark, warning
from torchvqa.evaluation.mapping import OpinionMapping
from torchvqa.metrics.registry import by_name
from torchvqa.scoring.report import Report


class Predictor:
    """Saved mappings, each applied to the metric and the settings that it was fitted for."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._mappings = {path: OpinionMapping.load(path) for path in paths}
        self._bound: dict[str, OpinionMapping] = {}

    def metrics(self) -> list[Metric]:
        """Those that the mappings need."""
        return [by_name(str(mapping.metric), **mapping.settings or {}) for mapping in self._mappings.values()]

    def bind(self, metrics: dict[str, Metric]) -> None:
        """Raises `OptionError` for a mapping that fits none of `metrics`."""
        for path, mapping in self._mappings.items():
            fitted = {name: value for name, value in (mapping.settings or {}).items() if name != "weights"}
            differences = {
                label: [
                    f"{name}={value}" for name, value in fitted.items() if metric.settings.get(name) != value
                ]
                for label, metric in metrics.items()
                if mapping.metric in (metric.name, label, None)
            }
            if not differences:
                raise OptionError(f"{path}: maps {mapping.metric}; add that metric with -m")
            label = min(differences, key=lambda label: len(differences[label]))
            if differences[label]:
                raise OptionError(
                    f"{path}: was fitted for {mapping.metric} with {', '.join(differences[label])}"
                )
            if label in self._bound or (mapping.metric is None and len(metrics) > 1):
                raise OptionError(f"{path}: give one mapping for each metric")
            self._bound[label] = mapping

    def add_to(self, report: Report) -> Report:
        """With `predicted_opinion` among the details."""
        metrics, notes = dict(report.metrics), list(report.notes)
        for label, mapping in self._bound.items():
            score = metrics[label].score
            metrics[label] = replace(
                metrics[label], details=metrics[label].details | {"predicted_opinion": mapping.predict(score)}
            )
            said = f"predicted {mapping.opinion} from {label} with a {mapping.kind} mapping"
            notes.append(remark("opinion-predicted", said))
            if metrics[label].error:
                continue
            if mapping.settings is None:
                said = f"the mapping does not say which settings of {label} it was fitted for"
                notes.append(remark("mapping-settings-unknown", said))
            if not mapping.span[0] <= score <= mapping.span[1]:
                said = f"{label} is outside the scores that its mapping was fitted on"
                notes.append(warning("mapping-exceeded", said))
        return replace(report, metrics=metrics, notes=notes)
