"""What scoring a pair of files gives, in plain Python values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchvqa.core.errors import TorchVQAError
from torchvqa.core.notes import Note, for_json
from torchvqa.core.result import Result
from torchvqa.metrics.spec_text import label_meant

CODING = ("bit_rate", "codec", "width", "height")
PLACES = ("frame_numbers", "reference_frame_numbers", "times")


@dataclass(frozen=True)
class MetricReport:
    """One metric's result for a pair of files. A detail is a number, or a list with one for each frame.

    Attributes:
        error: in a `Failure.partial`, why this metric could not apply. Its scores are then NaN.
    """

    score: float
    per_frame: list[float]
    details: dict[str, float | list[float]]
    settings: dict[str, Any]
    error: TorchVQAError | None = field(default=None, repr=False)

    @staticmethod
    def of(result: Result, settings: dict[str, Any], clip: int = 0) -> MetricReport:
        """One clip of a result."""
        details: dict[str, Any] = {name: values[clip].tolist() for name, values in result.details.items()}
        return MetricReport(
            result.score[clip].item(), result.per_frame[clip].tolist(), details, dict(settings)
        )


@dataclass(frozen=True)
class Report(Mapping[str, MetricReport]):
    """The scores of one file, by metric: `report["ssim"].score`. The pair was compared at `bit_depth`.

    Attributes:
        bit_rate: of the distorted file's video packets, in bits a second; None for raw video and stills.
        codec, width, height: of the distorted file, before it was filtered, scaled or cropped.
        frame_numbers, reference_frame_numbers: of each scored frame in its file, from 0 and after any filter.
        times: of those distorted frames, in seconds from the file's start; None where it has no frame rate.
        options: those of the call that can change a score and were not at their defaults.
        events: the reference's scene cuts, and the black or frozen runs that it lacks. Each is a dict of its
            `kind`, the numbers of its `first` and `last` distorted frame, and its `time`.
    """

    distorted: str
    reference: str | None
    frames: int
    notes: list[Note]
    metrics: dict[str, MetricReport]
    bit_depth: int = 8
    bit_rate: float | None = None
    codec: str | None = None
    width: int | None = None
    height: int | None = None
    frame_numbers: Sequence[int] = field(default=(), repr=False)
    reference_frame_numbers: Sequence[int] | None = field(default=None, repr=False)
    times: Sequence[float | None] = field(default=(), repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    events: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    _earlier_labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    _size: tuple[int, int] = field(default=(0, 0), repr=False)  # (width, height) as it was compared

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"options": {}, "_earlier_labels": {}} | state)  # one from before 0.7 has neither

    def __getitem__(self, name: str) -> MetricReport:
        settings = {label: metric.settings for label, metric in self.metrics.items()}
        return self.metrics[self._earlier_labels.get(name) or label_meant(str(name), settings) or name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.metrics)

    def __len__(self) -> int:
        return len(self.metrics)

    def to_dict(self) -> dict[str, Any]:
        """An entry of the JSON output's `results`. Numbers that are not finite become None."""
        metrics = {
            name: {key: value for key, value in vars(metric).items() if value is not None}
            for name, metric in self.metrics.items()
        }
        return strict(
            {name: getattr(self, name) for name in ("distorted", "reference", "frames", *CODING)}
            | for_json(self.notes)
            | {"metrics": with_earlier_labels(metrics, self._earlier_labels)}
            | {name: getattr(self, name) for name in (*PLACES, "options", "events")}
        )


@dataclass(frozen=True)
class Failure:
    """A file that `score_many` could not score, and why.

    Attributes:
        partial: the other metrics' scores, if only some could not apply to the file.
    """

    distorted: str
    reference: str | None
    error: TorchVQAError
    partial: Report | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """An entry of the JSON output's `results`."""
        return {"distorted": self.distorted, "reference": self.reference, "error": str(self.error)}


def errors_in(outcome: Report | Failure) -> list[TorchVQAError]:
    """The file's own, or those of its metrics."""
    return (
        [outcome.error]
        if isinstance(outcome, Failure)
        else [cell.error for cell in outcome.values() if cell.error]
    )


def whole_or_failure(outcome: Report | Failure) -> Report | Failure:
    """For callers that take a `Report` to have every score."""
    if isinstance(outcome, Report) and (errors := errors_in(outcome)):
        return Failure(outcome.distorted, outcome.reference, errors[0], outcome)
    return outcome


def with_earlier_labels(metrics: dict[str, Any], earlier: Mapping[str, str]) -> dict[str, Any]:
    """A result's `metrics`, for the programs that know one by the label that it had before 0.7."""
    return metrics | {full: metrics[label] | {"same_as": label} for full, label in earlier.items()}


def strict(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
