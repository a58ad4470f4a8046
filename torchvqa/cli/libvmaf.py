"""A result in the layout of libvmaf's log, as JSON or XML."""

from __future__ import annotations

import json
import math
import re
import statistics
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from torchvqa.core.notes import for_json
from torchvqa.core.text import printable
from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Report


def libvmaf_twins(metrics: Mapping[str, Metric]) -> dict[str, Any]:
    """What must also be measured, for libvmaf's keys to hold libvmaf's numbers."""
    return {twin.name: twin for metric in metrics.values() if (twin := metric.libvmaf_twin())}


def as_libvmaf(report: Report, metrics: Mapping[str, Metric], frames_a_second: float) -> str:
    return json.dumps(_log(report, metrics, frames_a_second), allow_nan=False) + "\n"


def as_libvmaf_xml(report: Report, metrics: Mapping[str, Metric], frames_a_second: float) -> str:
    """A label's signs become underscores, as an attribute's name cannot hold them."""
    log = _log(report, metrics, frames_a_second)
    names: dict[str, str] = {}
    for key in log["pooled_metrics"]:
        name = re.sub(r"^(?=[^A-Za-z_])|[^A-Za-z0-9_.-]", "_", key)
        while name in names.values():
            name += "_"
        names[key] = name
    root = Element("VMAF", version=log["version"], format=str(log["format"]))
    SubElement(root, "params", qualityWidth=str(report._size[0]), qualityHeight=str(report._size[1]))
    SubElement(root, "fyi", fps=f"{log['fps']:.2f}")
    frames, pooled = SubElement(root, "frames"), SubElement(root, "pooled_metrics")
    for frame in log["frames"]:
        values = {names[key]: _decimal(value) for key, value in frame["metrics"].items()}
        SubElement(frames, "frame", {"frameNum": str(frame["frameNum"])} | values)
    for key, figures in log["pooled_metrics"].items():
        SubElement(pooled, "metric", {"name": names[key]} | {way: _decimal(figures[way]) for way in figures})
    SubElement(root, "aggregate_metrics")
    for text, code, level in zip(log["notes"], log["note_codes"], log["note_levels"], strict=True):
        SubElement(root, "note", code=code, level=level).text = printable(text)
    indent(root)
    return tostring(root).decode() + "\n"


def _decimal(value: float | None) -> str:
    return "nan" if value is None else f"{value:.6f}"


def _log(report: Report, metrics: Mapping[str, Metric], frames_a_second: float) -> dict[str, Any]:
    """`frames` and `pooled_metrics`, of `metrics` with their `libvmaf_twins`. Ours keep our labels."""
    series: dict[str, list[float]] = {}
    for label, result in report.items():
        if result.error:
            continue
        declared = metrics[label].libvmaf_series(result.per_frame, result.details, report.bit_depth)
        series |= {key: values for key, values in declared.items() if key not in series}  # as in libvmaf
        series[label] = declared.get(label, result.per_frame)
    series |= {
        full: report[label].per_frame for full, label in report._earlier_labels.items() if label in series
    }
    frames = [
        {"frameNum": number, "metrics": dict(zip(series, map(_number, values), strict=True))}
        for number, *values in zip(report.frame_numbers, *series.values(), strict=True)
    ]
    return {
        "format": 1,
        "version": f"torchvqa {__version__}",
        "fps": round(frames_a_second, 2),
        "frames": frames,
        "pooled_metrics": {name: _pooled(values) for name, values in series.items()},
        "aggregate_metrics": {},
        **for_json(report.notes),
    }


def _pooled(values: list[float]) -> dict[str, float | None]:
    harmonic = statistics.harmonic_mean([value + 1 for value in values]) - 1 if min(values) > -1 else math.nan
    pooled = {"min": min(values), "max": max(values), "mean": statistics.fmean(values)}
    pooled["harmonic_mean"] = harmonic
    return {name: _number(value) for name, value in pooled.items()}


def _number(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
