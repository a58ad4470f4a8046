"""The results of `batch`, or the JSON of `score`, as a table with a row for each file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.batches.results_file import FORMAT
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, about, from_json, lacks_frames, warning
from torchvqa.evaluation.likeness import Traits, traits_of
from torchvqa.metrics.planes import PLANE_NAMES
from torchvqa.scoring.report import CODING
from torchvqa.tables.reader import Table, column_key, column_keys
from torchvqa.tables.text import read_bytes, unicode_text

_FORMAT_KEY = r'"format"\s*:\s*\d'
_SPACE = re.compile(r"\s*")
_NEXT_RECORD = re.compile(r"^[\[{]", re.MULTILINE)


class Results(NamedTuple):
    """`metrics` are the columns of scores. Each row has `traits`, and may lack frames.

    Attributes:
        unscored: the files that failed, and the lines that are damaged.
    """

    table: Table
    metrics: list[str]
    traits: list[Traits]
    lack_frames: list[bool]
    unscored: list[str]


def results_table(path: Path) -> Results | None:
    """None if the file is not one of ours. Raises `InputError`."""
    text = unicode_text(read_bytes(path)) or ""
    is_rearranged = re.match(r"[\s\[]*\{", text) and re.search(r'"(metrics|resume)"\s*:\s*\{', text)
    if not re.match(r"\s*\{\s*" + _FORMAT_KEY, text) and not (is_rearranged and re.search(_FORMAT_KEY, text)):
        return None
    table, warned = Table(path, {}, [], []), dict[Note, list[str]]()
    rows: dict[object, tuple[int, dict[str, str], list[str], Traits, bool]] = {}
    failed: list[str] = []
    for line, record in _records(text):
        if isinstance(record, dict) and record.get("format", FORMAT) != FORMAT:
            raise InputError(f"{path}: has format {record['format']}, from a newer torchvqa; upgrade")
        try:
            for result in record.get("results", [record]):
                unscored = warning("rows-left-out", "was not scored, and was left out")
                for note in [unscored] if "error" in result else from_json(result):
                    warned.setdefault(note, []).append(result["distorted"])
                if "error" in result:
                    failed.append(" of ".join(filter(None, [result["distorted"], result.get("reference")])))
                    continue
                rows.pop(_identity(result, "replaces"), None)
                is_short = any(map(lacks_frames, from_json(result)))
                rows[_identity(result, "settings") or len(rows)] = line, *_row(table, result), is_short
        except (AttributeError, KeyError, TypeError, IndexError, RecursionError):
            said = f"{path}, line {line}: is damaged, and was left out"
            table.notes.append(warning("rows-left-out", said))
            failed.append(f"line {line} of {path}")
    if not rows:
        raise InputError(f"{path}: holds no scores")
    for note, (first, *others) in warned.items():
        if note.level == "warning":
            table.notes.append(about(first + f" and {len(others)} more" * bool(others), note))
    lines, cells, metrics, traits, are_short = zip(*rows.values(), strict=True)
    table.lines, table.rows = list(lines), [dict.fromkeys(table.labels, "") | row for row in cells]
    columns = list(dict.fromkeys(key for keys in metrics for key in keys))
    return Results(table, columns, list(traits), list(are_short), failed)


def _records(text: str) -> Iterator[tuple[int, Any]]:
    """With their lines, however a tool has indented them or made a list of them. A damaged one is None."""
    decoder, at, line = json.JSONDecoder(), 0, 1
    while (start := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            value, at = None, found.start() if (found := _NEXT_RECORD.search(text, start + 1)) else len(text)
        yield from ((line, record) for record in (value if isinstance(value, list) else [value]))
        line += text.count("\n", start, at)


def _identity(result: dict[str, Any], key: str) -> str | None:
    """A batch that was stopped may hold a pair's old line before its new one."""
    resume = result.get("resume")
    return resume and json.dumps([resume["pair"], resume.get(key), result.get("columns")], sort_keys=True)


def _row(table: Table, result: dict[str, Any]) -> tuple[dict[str, str], list[str], Traits]:
    """With its metrics' columns. The manifest's own go before ours of the same name."""
    scores = {label: metric["score"] for label, metric in result["metrics"].items()}
    cells = {key: result.get(key) for key in ("distorted", "reference", *CODING)}
    cells |= {key: cell for key, cell in result.get("columns", {}).items() if cell} | scores
    planes = {
        detail + label.removeprefix(name): (label, value)
        for label, metric in result["metrics"].items()
        for name in [label.partition(":")[0]]
        for detail, value in metric.get("details", {}).items()
        if detail in [f"{column_key(name)}_{plane}" for plane in PLANE_NAMES]
    }
    cells = {name: value for name, (_, value) in planes.items()} | cells
    keys = column_keys(cells)
    traits = traits_of(result, keys)
    for name, (label, _) in planes.items():
        traits |= {(keys[name], trait): text for (key, trait), text in traits.items() if key == keys[label]}
    table.labels |= {keys[label]: label for label in cells}
    row = {keys[label]: _cell(cell) for label, cell in cells.items()}
    return (
        row,
        [keys[label] for label in scores if "same_as" not in result["metrics"][label]],
        traits,
    )


def _cell(value: Any) -> str:
    """A number's exponent keeps it from looking as if it had a thousands mark."""
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value)
