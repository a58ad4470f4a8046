"""A line of a results file holds a cell for each metric. This finds, renames and adds cells."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple
from types import SimpleNamespace
from typing import Any

from torchvqa.batches.results_file import Line
from torchvqa.core.digests import digest
from torchvqa.core.notes import for_json, from_json
from torchvqa.metrics.specs import earlier_labels, full_labels
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import changing_scores
from torchvqa.scoring.report import strict, with_earlier_labels

_OF_0_1 = {"size", "pix_fmt", "fps", "align", "offset", "start", "frames", "crop"}
_OF_0_4 = {"every", "stretch", "film_grain", "range", "stream", "filter"}
_OF_0_4 |= {"reference_range", "reference_stream", "reference_filter"}


def settings_digest(job: Job, line: Line | None = None) -> str:
    """Of the job's options, with its own metrics or with those of a line.

    Stored lines hold it. So the released options keep their places, and others count only where used.
    """
    metrics: list[Any] = [*job.metrics.values()]
    if line:
        cells = own_cells(line).items()
        metrics = [SimpleNamespace(name=_name(label), settings=cell["settings"]) for label, cell in cells]
    chosen, used = job.options, changing_scores(job.options)
    settings = {label: metric.settings for label, metric in zip(full_labels(metrics), metrics, strict=True)}
    parts: list[Any] = [settings, astuple(job.raw)]
    parts += [chosen["align"], chosen["offset"], chosen["start"], chosen["frames"], job.crop]
    if used.keys() & _OF_0_4:
        readings = job.distorted_reading, job.reference_reading
        parts += [chosen["every"], chosen["stretch"], *[astuple(reading)[:4] for reading in readings]]
    return digest(parts + [(name, used[name]) for name in sorted(used.keys() - _OF_0_1 - _OF_0_4)])


def own_cells(line: Line) -> dict[str, Any]:
    """Without the copies under earlier labels."""
    return {label: cell for label, cell in line.get("metrics", {}).items() if "same_as" not in cell}


def errors_of(line: Line, labels: Iterable[str]) -> list[str]:
    """The pair's, or those of these metrics."""
    cells = [line] if "error" in line else [line["metrics"].get(label, {}) for label in labels]
    return list(dict.fromkeys(cell["error"] for cell in cells if "error" in cell))


def stored_labels(line: Line, job: Job) -> dict[str, str]:
    """For each of the job's metrics that the line has with the same settings, its label there."""
    return {
        label: stored
        for label, metric in job.metrics.items()
        for stored, cell in own_cells(line).items()
        if _name(stored) == _name(label) and cell["settings"] == strict(metric.settings)
    }


def relabelled(line: Line, job: Job) -> Line:
    """With the job's labels, unless it has them already."""
    cells, found = line["metrics"], stored_labels(line, job)
    if all(
        label == stored or cells.get(label, {}).get("same_as") == stored for label, stored in found.items()
    ):
        return line
    return line | {"metrics": _in_order(_renamed(line, job), job)}


def with_cells(line: Line | None, new: Line, job: Job) -> Line:
    """A new line, or an earlier one with the new one's cells. Its own facts and its version stay."""
    cells = own_cells(new)
    if line is None:
        return new | {"metrics": _in_order(cells, job)} if cells else new
    if line.get("version") != new["version"]:
        cells = {label: cell | {"version": new["version"]} for label, cell in cells.items()}
    merged = new | line | {"metrics": _in_order(_renamed(line, job) | cells, job)}
    merged["reference"] = line["reference"] or new["reference"]
    merged |= for_json({str(note): note for side in (line, new) for note in from_json(side)}.values())
    models = [part for side in (line, new) for part in side["resume"].get("models", "").split("-") if part]
    resume = {"settings": settings_digest(job, merged), "replaces": line["resume"]["settings"]}
    resume |= {"models": "-".join(dict.fromkeys(models))}
    return merged | {"resume": line["resume"] | {key: value for key, value in resume.items() if value}}


def _renamed(line: Line, job: Job) -> dict[str, Any]:
    labels = {stored: label for label, stored in stored_labels(line, job).items()}
    return {labels.get(label, label): cell for label, cell in own_cells(line).items()}


def _in_order(cells: Mapping[str, Any], job: Job) -> dict[str, Any]:
    earlier = {full: label for full, label in earlier_labels(job.metrics).items() if label in cells}
    return with_earlier_labels(
        {label: cells[label] for label in (*job.metrics, *cells) if label in cells}, earlier
    )


def _name(label: str) -> str:
    return label.partition(":")[0]
