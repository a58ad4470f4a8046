"""A result in the layout of libvmaf's JSON log."""

from __future__ import annotations

import json
import math
import statistics
from typing import TYPE_CHECKING

from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.scoring.report import Report

_NAMES = {"psnr": "psnr_y", "ssim": "float_ssim", "ms-ssim": "float_ms_ssim"}


def as_libvmaf(report: Report, frames_a_second: float) -> str:
    """`frames` and `pooled_metrics`, under libvmaf's names where it has the metric or the feature."""
    series: dict[str, list[float]] = {}
    for label, metric in report.items():
        if label.partition(":")[0] == "vmaf":
            series |= {
                f"integer_{name}": each for name, each in metric.details.items() if isinstance(each, list)
            }
        series[_NAMES.get(label, label)] = metric.per_frame
    frames = [
        {"frameNum": number, "metrics": dict(zip(series, map(_number, values), strict=True))}
        for number, values in enumerate(zip(*series.values(), strict=True))
    ]
    document = {
        "format": 1,
        "version": f"torchvqa {__version__}",
        "fps": round(frames_a_second, 2),
        "frames": frames,
        "pooled_metrics": {name: _pooled(values) for name, values in series.items()},
        "aggregate_metrics": {},
        "notes": report.notes,
    }
    return json.dumps(document, allow_nan=False) + "\n"


def _pooled(values: list[float]) -> dict[str, float | None]:
    harmonic = statistics.harmonic_mean([value + 1 for value in values]) - 1 if min(values) > -1 else math.nan
    pooled = {
        "min": min(values),
        "max": max(values),
        "mean": statistics.fmean(values),
        "harmonic_mean": harmonic,
    }
    return {name: _number(value) for name, value in pooled.items()}


def _number(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
