"""`--fail-under` and `--fail-over`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from torchvqa.cli.formats import format_score
from torchvqa.core import options
from torchvqa.core.errors import OptionError

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Report

_OF_MISSING_FRAMES = ("frames-missing", "reference-in-part", "out-of-step")


@dataclass(frozen=True)
class Gate:
    """A limit on one metric's score."""

    side: str  # "under" or "over": where a score fails
    label: str
    limit: float

    def passes(self, score: float) -> bool:
        """NaN never does."""
        return score >= self.limit if self.side == "under" else score <= self.limit


def parse_gates(side: str, texts: Sequence[str], metrics: Mapping[str, Metric]) -> list[Gate]:
    """Gates from `METRIC=VALUE`, or from a bare value where there is one metric."""
    from torchvqa.metrics.specs import earlier_labels, label_meant

    gates, labels = [], list(metrics)
    for text in (part.strip() for listed in texts for part in listed.split(",")):
        label, _, value = text.rpartition("=")
        if not label and len(labels) > 1:
            raise OptionError(
                f"--fail-{side} {text} does not say which metric; write it as {labels[0]}={text}"
            )
        try:
            limit = float(value)
        except ValueError:
            limit = math.nan
        if not math.isfinite(limit):
            raise OptionError(f"--fail-{side} takes METRIC=NUMBER, got {text!r}")
        label = earlier_labels(metrics).get(label, label)
        meant = label_meant(label or labels[0], {label: metric.settings for label, metric in metrics.items()})
        gates.append(Gate(side, options.one_of(f"--fail-{side} metric", meant or label, labels), limit))
    return gates


def misses(report: Report, gates: Sequence[Gate]) -> Iterator[str]:
    """Why it fails them. A score of the frames that happen to be there passes none."""
    for gate in gates:
        if not gate.passes(score := report[gate.label].score):
            yield f"{gate.label} is {format_score(score)}, {gate.side} {gate.limit:g}"
    if gates and any(note.code in _OF_MISSING_FRAMES for note in report.notes):
        yield "frames are missing, frozen or out of step; choose a part with --start and --frames"
