"""Results as a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from torchvqa import __version__
from torchvqa.cli.terminal import printable, table

if TYPE_CHECKING:
    from torchvqa.scoring.report import Failure, Report

RESULT_FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_table(reports: Sequence[Report], labels: Sequence[str]) -> str:
    """A row for each file."""
    rows = [
        [report.distorted, str(report.frames), *(format_score(report[label].score) for label in labels)]
        for report in reports
    ]
    return table(["distorted", "frames", *labels], rows) if rows else ""


def format_score(score: float) -> str:
    """Enough digits to tell close encodes apart."""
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["distorted", "reference", "frame", *map(spreadsheet_text, labels)])
    for report in reports:
        names = [spreadsheet_text(report.distorted), spreadsheet_text(report.reference or "")]
        for frame, scores in enumerate(zip(*(report[label].per_frame for label in labels), strict=True)):
            writer.writerow([*names, frame, *(f"{score:.9g}" for score in scores)])
    return text.getvalue()


def spreadsheet_text(text: str) -> str:
    """`text` so that a spreadsheet does not run it as a formula."""
    return ("'" if text.lstrip().startswith(_FORMULA_STARTS) else "") + printable(text)
