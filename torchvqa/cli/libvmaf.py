"""A result in the layout of libvmaf's JSON log."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Mapping
from typing import TYPE_CHECKING

from torchvqa.core.notes import for_json
from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Report

_PLANES = ("psnr_y", "psnr_cb", "psnr_cr")
_PSNR_TWIN = "libvmaf's psnr"


def libvmaf_twins(metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    """What must also be measured, for libvmaf's keys to hold libvmaf's numbers."""
    from torchvqa.metrics.libvmaf_ssim import LibvmafMSSSIM, LibvmafSSIM
    from torchvqa.metrics.psnr import PSNR

    names = {metric.name for metric in metrics.values()}
    twins: dict[str, Metric] = {}
    twins |= {"float_ssim": LibvmafSSIM()} if "ssim" in names else {}
    twins |= {"float_ms_ssim": LibvmafMSSSIM()} if "ms-ssim" in names else {}
    return twins | ({_PSNR_TWIN: PSNR(channels="luma", cap=300)} if "psnr" in names else {})


def as_libvmaf(report: Report, metrics: Mapping[str, Metric], frames_a_second: float, every: int = 1) -> str:
    """`frames` and `pooled_metrics`, of a report with its `libvmaf_twins`. Ours keep our labels."""
    from torchvqa.metrics.vmaf import VMAF

    series: dict[str, list[float]] = {}
    for label, metric in report.items():
        listed = {name: each for name, each in metric.details.items() if isinstance(each, list)}
        if label == _PSNR_TWIN:
            planes = (
                {name: listed[f"{name}_per_frame"] for name in _PLANES}
                if listed
                else {"psnr_y": metric.per_frame}
            )
            series |= {
                name: [min(value, 6 * report.bit_depth + 12) for value in each]
                for name, each in planes.items()
            }
            continue
        if label == "cambi" and listed:
            series |= {"cambi": listed["cambi_distorted"], "cambi_source": listed["cambi_reference"]}
            series["cambi_full_reference"] = metric.per_frame
            continue
        if isinstance(vmaf := metrics.get(label), VMAF):
            v1 = vmaf.regressor.model.v1
            keys = v1.log_keys() if v1 else {name: f"integer_{name}" for name in listed}
            series |= {key: listed[name] for name, key in keys.items()}
            series.setdefault("vmaf", metric.per_frame)  # the first model's, as in libvmaf
        series[label] = metric.per_frame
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
    pooled = {
        "min": min(values),
        "max": max(values),
        "mean": statistics.fmean(values),
        "harmonic_mean": harmonic,
    }
    return {name: _number(value) for name, value in pooled.items()}


def _number(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
