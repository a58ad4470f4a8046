"""Results as a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from torchvqa.cli.terminal import table
from torchvqa.core.text import printable
from torchvqa.version import __version__

if TYPE_CHECKING:
    from torchvqa.scoring.report import Failure, Report

RESULT_FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_table(reports: Sequence[Report], labels: Sequence[str]) -> str:
    """A row for each file."""
    rows = [
        [report.distorted, str(report.frames), *(format_score(report[label].score) for label in labels)]
        + [format_score(opinion) for opinion in _opinions(report).values()]
        for report in reports
    ]
    return table(["distorted", "frames", *labels, *_opinions(reports[0])], rows) if rows else ""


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
    document = {
        "format": RESULT_FORMAT,
        "version": __version__,
        "results": [each.to_dict() for each in outcomes],
    }
    return json.dumps(document, allow_nan=False) + "\n"


def as_csv(reports: Sequence[Report], labels: Sequence[str]) -> str:
    """A row for each frame."""
    rows: list[list[Any]] = [
        ["distorted", "reference", "frame", *labels, *(_opinions(reports[0]) if reports else ())]
    ]
    for report in reports:
        for frame, scores in enumerate(zip(*(report[label].per_frame for label in labels), strict=True)):
            numbers = [float(f"{number:.9g}") for number in (*scores, *_opinions(report).values())]
            rows.append([report.distorted, report.reference, frame, *numbers])
    return csv_text(rows)


def batch_csv(lines: Callable[[], Iterable[dict[str, Any]]]) -> str:
    """A row for each line of a batch, with the user's own columns. It reads the lines twice."""
    columns: dict[str, None] = {}
    labels: dict[str, None] = {}
    for line in lines():
        columns |= dict.fromkeys(line["columns"])
        labels |= dict.fromkeys(line.get("metrics", {}))
    ours = ["frames", *labels, "notes", "error"]
    theirs = [f"{name} (manifest)" if name.lower() in ours else name for name in columns]
    rows: list[list[Any]] = [["distorted", "reference", *theirs, *ours]]
    for line in lines():
        own = [line["distorted"], line["reference"], *[line["columns"].get(name) for name in columns]]
        scores = [line.get("metrics", {}).get(label, {}).get("score") for label in labels]
        rows.append([*own, line.get("frames"), *scores, "; ".join(line.get("notes", [])), line.get("error")])
    return csv_text(rows)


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
