"""The results of `batch`, or the JSON of `score`, as a table with a row for each file."""

import json
import re
from pathlib import Path
from typing import Any

from torchvqa.batches.results_file import FORMAT
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, about, from_json, warning
from torchvqa.scoring.report import CODING
from torchvqa.tables.reader import Table, column_keys
from torchvqa.tables.text import read_bytes, unicode_text


def results_table(path: Path) -> tuple[Table, list[str]] | None:
    """With the columns of its metrics. None if the file is not one of ours. Raises `InputError`."""
    text = unicode_text(read_bytes(path)) or ""
    if not re.match(r'\s*\{\s*"format"\s*:\s*\d', text):
        return None
    table, metrics, warned = Table(path, {}, [], []), dict[str, None](), dict[Note, list[str]]()
    for number, line in enumerate([text] if isinstance(_decoded(text), dict) else text.split("\n"), 1):
        record = _decoded(line)
        if isinstance(record, dict) and record.get("format", FORMAT) != FORMAT:
            raise InputError(f"{path}: has format {record['format']}, from a newer torchvqa; upgrade")
        try:
            for result in record.get("results", [record]) if line.strip() else ():
                unscored = warning("rows-left-out", "was not scored, and was left out")
                for note in [unscored] if "error" in result else from_json(result):
                    warned.setdefault(note, []).append(result["distorted"])
                if "error" not in result:
                    metrics |= _add_row(table, result, number)
        except (AttributeError, KeyError, TypeError, RecursionError):
            said = f"{path}, line {number}: is damaged, and was left out"
            table.notes.append(warning("rows-left-out", said))
    if not table.rows:
        raise InputError(f"{path}: holds no scores")
    for note, (first, *others) in warned.items():
        if note.level == "warning":
            table.notes.append(about(first + f" and {len(others)} more" * bool(others), note))
    table.rows = [dict.fromkeys(table.labels, "") | row for row in table.rows]
    return table, list(metrics)


def _add_row(table: Table, result: dict[str, Any], line: int) -> dict[str, None]:
    """Gives its metrics' columns. The manifest's own go before ours of the same name."""
    scores = {label: metric["score"] for label, metric in result["metrics"].items()}
    cells = {key: result.get(key) for key in ("distorted", "reference", *CODING)}
    cells |= {key: cell for key, cell in result.get("columns", {}).items() if cell} | scores
    keys = column_keys(cells)
    table.labels |= {keys[label]: label for label in cells}
    table.rows.append({keys[label]: _cell(cell) for label, cell in cells.items()})
    table.lines.append(line)
    return dict.fromkeys(keys[label] for label in scores)


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _cell(value: Any) -> str:
    """A number's exponent keeps it from looking as if it had a thousands mark."""
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value)
