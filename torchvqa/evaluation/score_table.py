"""A table of opinion scores with the scores of any metrics."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchvqa.batches.manifest import DISTORTED, REFERENCE
from torchvqa.core.errors import InputError
from torchvqa.core.notes import remark
from torchvqa.evaluation.results_table import results_table
from torchvqa.evaluation.statistics import Evaluation, evaluate
from torchvqa.tables.numbers import is_number, is_wrapped, read_numbers
from torchvqa.tables.reader import Table, column_key, read_table

OPINIONS = ("mos", "dmos")
DEVIATIONS = ("std", "mos_std", "dmos_std", "std_mos", "std_dmos", "stddev", "std_dev", "sd")
CONTENTS = ("content", "content_id", "content_name", *REFERENCE, "src")
DISTORTIONS = ("distortion", "distortion_type", "dst_type", "type")
_RATERS = ("raters", "num_raters", "observers", "subjects", "votes")
_ROW_LABELS = ("id", "no", "index", "idx", "unnamed_0", "name")
_NOT_SCORES = ("frames", "width", "height", "fps", "size", "level")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|count)\W*", re.IGNORECASE
)


def drop_summaries(table: Table, opinion: str) -> None:
    """Rows of totals are no items, and nor are remarks under the table."""
    for index in reversed(range(len(table.rows))):
        row = table.rows[index]
        filled = [cell for cell in row.values() if cell]
        is_remark = index == len(table.rows) - 1 and len(filled) == 1 and not is_number(row[opinion])
        if is_remark or not filled or _SUMMARY.fullmatch(filled[0]):
            said = f"{table.path}, line {table.lines.pop(index)}: is no item, and was left out"
            table.notes.append(remark("footer-left-out", said))
            del table.rows[index]


def texts(table: Table, *names: str) -> list[str] | None:
    """The first of these columns that the table has. Case and the encoding of accents split no label."""
    if (column := table.find(*names)) is None:
        return None
    spellings: dict[str, str] = {}
    cells = [unicodedata.normalize("NFC", row[column]) for row in table.rows]
    return [spellings.setdefault(cell.casefold(), cell) for cell in cells]


def raters_in(table: Table) -> list[float] | None:
    """Each row's number of ratings, if a column gives it."""
    key = table.find(*_RATERS)
    return read_numbers(table, key) if key and any(is_number(row[key]) for row in table.rows) else None


def evaluate_table(path: Path, opinion: str | None, metrics: Sequence[str], **settings: Any) -> Evaluation:
    """Judge the columns `metrics`, or a batch's metrics, or all with numbers and no other meaning."""
    names = OPINIONS if opinion is None else (column_key(opinion),)
    wanted = f"a column named {opinion or 'mos or dmos (name another with --opinion)'}, and one of scores"
    if (results := results_table(path)) and not results.table.find(*names):
        raise InputError(
            f"{path}: holds no opinion scores; the batch's manifest needs {wanted.split(', and')[0]}"
        )
    table = (
        results.table
        if results
        else read_table(path, lambda keys: len(keys) > 1 and any(key in names for key in keys), wanted)
    )
    column = table.find(*names) if opinion is None else table.named(opinion)
    if column is None:
        raise InputError(f"{path}: several columns could be the opinion score; name one with --opinion")
    drop_summaries(table, column)
    if opinion is None and all(name in table.labels for name in OPINIONS):
        said = "took mos as the opinion score; choose dmos with --opinion"
        table.notes.append(remark("column-chosen", said))

    chosen = [table.named(name) for name in metrics] or (
        results.metrics if results else _score_columns(table, column)
    )
    if wrapped := [key for key in chosen if any(is_wrapped(row[key]) for row in table.rows)]:
        said = f"read {_listed(table, wrapped)} without the unit or the brackets around each number"
        table.notes.append(remark("units-dropped", said))
    deviation = table.find(f"{column}_std", *DEVIATIONS)
    scores = {table.labels[key].lower(): read_numbers(table, key) for key in chosen}
    opinions, deviations = read_numbers(table, column), read_numbers(table, deviation) if deviation else None
    groups = {"contents": texts(table, *CONTENTS), "distortions": texts(table, *DISTORTIONS)}
    settings["raters"] = settings.get("raters") or raters_in(table)
    try:
        result = evaluate(scores, opinions, deviations=deviations, opinion=column, **groups, **settings)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    result.notes[:0] = table.notes
    return result


def _score_columns(table: Table, opinion: str) -> list[str]:
    """Those that mostly hold numbers and have no other meaning. The rest are noted."""
    used = {opinion, *OPINIONS, *DEVIATIONS, *CONTENTS, *DISTORTIONS, *DISTORTED, *_RATERS, *_ROW_LABELS}
    others = [key for key in table.labels if key not in used]
    numeric = [
        key
        for key in others
        if 2 * sum(is_number(row[key]) for row in table.rows) > sum(bool(row[key]) for row in table.rows)
    ]
    chosen = [key for key in numeric if key not in _NOT_SCORES]
    if described := [key for key in numeric if key not in chosen]:
        said = f"took {_listed(table, described)} for no score; name it with --metric if it is one"
        table.notes.append(remark("column-left-out", said))
    if unread := [key for key in others if key not in numeric]:
        said = f"left out {_listed(table, unread)}, where most cells are not numbers"
        table.notes.append(remark("column-left-out", said))
    if not chosen:
        cause = f"; {table.notes[-1]}" if others else ""
        raise InputError(f"{table.path}: has no column of scores beside {table.labels[opinion]!r}{cause}")
    return chosen


def _listed(table: Table, keys: list[str]) -> str:
    return ", ".join(repr(table.labels[key]) for key in keys)
