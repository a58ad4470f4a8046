"""A result in the layout of libvmaf's JSON log."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from torchvqa.core.notes import for_json
from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Report


def libvmaf_twins(metrics: Mapping[str, Metric]) -> dict[str, Any]:
    """What must also be measured, for libvmaf's keys to hold libvmaf's numbers."""
    return {twin.name: twin for metric in metrics.values() if (twin := metric.libvmaf_twin())}


def as_libvmaf(report: Report, metrics: Mapping[str, Metric], frames_a_second: float, every: int = 1) -> str:
    """`frames` and `pooled_metrics`, of `metrics` with their `libvmaf_twins`. Ours keep our labels."""
    series: dict[str, list[float]] = {}
    for label, result in report.items():
        declared = metrics[label].libvmaf_series(result.per_frame, result.details, report.bit_depth)
        series |= {key: values for key, values in declared.items() if key not in series}  # as in libvmaf
        series[label] = declared.get(label, result.per_frame)
    frames = [
        {"frameNum": number * every, "metrics": dict(zip(series, map(_number, values), strict=True))}
        for number, values in enumerate(zip(*series.values(), strict=True))
    ]
    document = {
        "format": 1,
        "version": f"torchvqa {__version__}",
        "fps": round(frames_a_second, 2),
        "frames": frames,
        "pooled_metrics": {name: _pooled(values) for name, values in series.items()},
        "aggregate_metrics": {},
        **for_json(report.notes),
    }
    return json.dumps(document, allow_nan=False) + "\n"


def _pooled(values: list[float]) -> dict[str, float | None]:
    harmonic = statistics.harmonic_mean([value + 1 for value in values]) - 1 if min(values) > -1 else math.nan
    pooled = {"min": min(values), "max": max(values), "mean": statistics.fmean(values)}
    pooled["harmonic_mean"] = harmonic
    return {name: _number(value) for name, value in pooled.items()}


def _number(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
