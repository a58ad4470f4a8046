"""A table of opinion scores with the scores of any metrics."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchvqa.batches.manifest import DISTORTED, REFERENCE
from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.evaluation.statistics import Evaluation, evaluate
from torchvqa.tables.numbers import is_number, read_numbers
from torchvqa.tables.reader import Table, column_key, read_table

OPINIONS = ("mos", "dmos")
DEVIATIONS = ("std", "mos_std", "dmos_std", "std_mos", "std_dmos", "stddev", "std_dev", "sd")
CONTENTS = ("content", "content_id", "content_name", *REFERENCE, "src")
DISTORTIONS = ("distortion", "distortion_type", "dst_type", "type")
_ROW_LABELS = ("id", "no", "index", "idx", "unnamed_0", "name")
_NOT_SCORES = (*_ROW_LABELS, "frames", "width", "height", "fps", "size", "level")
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
            table.notes.append(f"{table.path}, line {table.lines.pop(index)}: is no item, and was left out")
            del table.rows[index]


def texts(table: Table, *names: str) -> list[str] | None:
    """The first of these columns that the table has. Spellings that differ in case alone become one."""
    if (column := table.find(*names)) is None:
        return None
    spellings: dict[str, str] = {}
    return [spellings.setdefault(row[column].casefold(), row[column]) for row in table.rows]


def evaluate_table(path: Path, opinion: str | None, metrics: Sequence[str], **settings: Any) -> Evaluation:
    """Judge the columns `metrics`, or all that hold numbers and have no other meaning."""
    names = OPINIONS if opinion is None else (column_key(opinion),)
    wanted = f"a column named {opinion or 'mos or dmos (name another with --opinion)'}, and one of scores"
    table = read_table(path, lambda keys: len(keys) > 1 and any(key in names for key in keys), wanted)
    column = table.find(*names) or ""
    drop_summaries(table, column)
    if opinion is None and all(name in table.labels for name in OPINIONS):
        table.notes.append("took mos as the opinion score; choose dmos with --opinion")

    chosen = [options.one_of("column", column_key(name), table.labels) for name in metrics]
    other = {column, *OPINIONS, *DEVIATIONS, *CONTENTS, *DISTORTIONS, *DISTORTED, *_NOT_SCORES}
    chosen = chosen or [
        key
        for key in table.labels
        if key not in other
        and 2 * sum(is_number(row[key]) for row in table.rows) > sum(bool(row[key]) for row in table.rows)
    ]
    if not chosen:
        raise InputError(f"{path}: has no column of scores beside {table.labels[column]!r}")
    deviation = table.find(f"{column}_std", *DEVIATIONS)
    scores = {table.labels[key].lower(): read_numbers(table, key) for key in chosen}
    opinions, deviations = read_numbers(table, column), read_numbers(table, deviation) if deviation else None
    groups = {"contents": texts(table, *CONTENTS), "distortions": texts(table, *DISTORTIONS)}
    try:
        result = evaluate(scores, opinions, deviations=deviations, opinion=column, **groups, **settings)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    result.notes[:0] = table.notes
    return result
