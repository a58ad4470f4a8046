"""Results as a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from torchvqa.cli.terminal import table
from torchvqa.core.text import printable
from torchvqa.tables.reader import column_key
from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Failure, Report

RESULT_FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_table(reports: Sequence[Report], metrics: Mapping[str, Metric]) -> str:
    """A row for each file."""
    labels, planes = list(metrics), _detail_columns(metrics, _details(reports))
    rows = []
    for report in reports:
        scores = [*[report[label].score for label in labels], *_opinions(report).values()]
        details = [report[label].details.get(name) for label, name in planes.values()]
        cells = [format_score(score) if isinstance(score, float) else "" for score in (*scores, *details)]
        cells[: len(labels)] = [
            "-" if report[label].error else cell for label, cell in zip(labels, cells, strict=False)
        ]
        rows.append([report.distorted, str(report.frames), *cells])
    return table(["distorted", "frames", *labels, *_opinions(reports[0]), *planes], rows) if rows else ""


def _detail_columns(
    metrics: Mapping[str, Metric], found: Iterable[tuple[str, Mapping[str, Any]]]
) -> dict[str, tuple[str, str]]:
    """For each of the `table_details` that is found, a column's name, and its metric's label and detail."""
    return {
        name + label.removeprefix(metrics[label].name): (label, name)
        for label, details in found
        for name in metrics[label].table_details
        if name in details
    }


def _earlier_columns(metrics: Mapping[str, Metric], header: Sequence[str]) -> dict[str, int]:
    """The names that columns had before 0.7, each with its column's place."""
    from torchvqa.metrics.specs import earlier_labels

    return {
        name + full.removeprefix(label): header.index(name)
        for full, label in earlier_labels(metrics).items()
        for name in (label, *metrics[label].table_details)
        if name in header
    }


def _details(reports: Sequence[Report]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    return ((label, result.details) for report in reports for label, result in report.items())


def _opinions(report: Report) -> dict[str, float]:
    found = {label: metric.details.get("predicted_opinion") for label, metric in report.items()}
    return {
        f"opinion from {label}": opinion for label, opinion in found.items() if isinstance(opinion, float)
    }


def format_score(score: float) -> str:
    """Enough digits to tell close encodes apart."""
    if 0.9999 < score < 1:  # slight damage must not read as none
        return f"{score:.8f}"
    return f"{score:.6f}" if abs(score) < 10 else f"{score:.4f}"


def as_json(outcomes: Sequence[Report | Failure]) -> str:
    """Everything, failures included, as strict JSON."""
    results = [outcome.to_dict() for outcome in outcomes]
    document = {"format": RESULT_FORMAT, "version": __version__, "results": results}
    return json.dumps(document, allow_nan=False) + "\n"


def as_csv(reports: Sequence[Report], metrics: Mapping[str, Metric]) -> str:
    """A row for each frame that was scored."""
    labels, planes = list(metrics), _detail_columns(metrics, _details(reports))
    scores = *labels, *(_opinions(reports[0]) if reports else ()), *planes
    copies = _earlier_columns(metrics, scores)
    rows: list[list[Any]] = [["distorted", "reference", "frame", *scores, "reference_frame", "time", *copies]]
    for report in reports:
        series: list[Any] = [
            [None] * report.frames if report[label].error else report[label].per_frame for label in labels
        ]
        series += [[opinion] * report.frames for opinion in _opinions(report).values()]
        series += [
            report[label].details.get(f"{name}_per_frame", [None] * report.frames)
            for label, name in planes.values()
        ]
        theirs: Sequence[int | None] = report.reference_frame_numbers or [None] * report.frames
        for frame, their_frame, time, *values in zip(
            report.frame_numbers, theirs, report.times, *series, strict=True
        ):
            numbers = [None if number is None else float(f"{number:.9g}") for number in values]
            rows.append(
                [
                    report.distorted,
                    report.reference,
                    frame,
                    *numbers,
                    their_frame,
                    time,
                    *[numbers[at] for at in copies.values()],
                ]
            )
    return csv_text(rows)


def batch_csv(lines: Callable[[], Iterable[dict[str, Any]]], scored_by: Mapping[str, Metric]) -> str:
    """A row for each line of a batch, with the user's own columns. It reads the lines twice."""
    from torchvqa.batches.lines import errors_of
    from torchvqa.scoring.report import CODING

    columns: dict[str, None] = {}
    labels: dict[str, None] = {}
    planes: dict[str, tuple[str, str]] = {}
    for line in lines():
        columns |= dict.fromkeys(line["columns"])
        details = [
            (label, line["metrics"][label]["details"])
            for label in scored_by
            if label in line.get("metrics", ())
        ]
        labels |= dict.fromkeys(label for label, _ in details)
        planes |= _detail_columns(scored_by, details)
    ours = ["frames", *labels, "notes", "error"]
    theirs = [f"{name} (manifest)" if name.lower() in ours else name for name in columns]
    # A manifest's column of such a name had it first.
    later = [
        name + " (torchvqa)" * (column_key(name) in map(column_key, columns)) for name in (*planes, *CODING)
    ]
    rows: list[list[Any]] = [["distorted", "reference", *theirs, *ours, *later]]
    for line in lines():
        cells = [line["distorted"], line["reference"], *[line["columns"].get(name) for name in columns]]
        metrics = line.get("metrics", {})
        scores = [metrics.get(label, {}).get("score") for label in labels]
        parts = [metrics.get(label, {}).get("details", {}).get(name) for label, name in planes.values()]
        parts += [line.get(name) for name in CODING]
        said = ["; ".join(texts) for texts in (line.get("notes", []), errors_of(line, labels))]
        rows.append([*cells, line.get("frames"), *scores, *said, *parts])
    copies = _earlier_columns(scored_by, rows[0])
    return csv_text(
        [[*rows[0], *copies], *[[*row, *[row[at] for at in copies.values()]] for row in rows[1:]]]
    )


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of numbers, text and None."""
    text = io.StringIO()
    cells = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def spreadsheet_text(text: str) -> str:
    """`text` so that a spreadsheet does not run it as a formula."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) and not re.fullmatch(
        r"[-+]?[\d.,]+(e[-+]?\d+)?", text
    )
    return ("'" if is_formula else "") + printable(text)
