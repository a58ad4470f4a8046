"""The pairs of a batch, from a table."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchvqa.batches.paths import Finder, exists
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.raw import RawOptions
from torchvqa.media.suffixes import RAW_SUFFIXES
from torchvqa.scoring.options import OPTIONS, changing_scores
from torchvqa.tables.numbers import width_and_height
from torchvqa.tables.reader import Table, read_table

DISTORTED = (
    "distorted",
    "dist",
    "dis",
    "distorted_path",
    "distorted_file",
    "dist_path",
    "dis_path",
    "encode",
)
REFERENCE = ("reference", "ref", "reference_path", "reference_file", "ref_path", "source")
_NONE = ("", "-", "–", "—")


@dataclass(frozen=True)
class Pair:
    """Two files to compare.

    Attributes:
        distorted, reference: their paths.
        names: the two as results name them.
        raw: what is known of these raw files; it goes before the call's options.
        columns: the user's other columns.
        options: those of its `option_` columns, which also go before the call's.
    """

    distorted: str
    reference: str | None
    names: tuple[str, str | None]
    raw: RawOptions = field(default_factory=RawOptions)
    columns: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> list[str]:
        return [name for name in (self.distorted, self.reference) if name]

    @property
    def settings(self) -> dict[str, Any]:
        """All that it sets of `ScoreOptions`."""
        return changing_scores(vars(self.raw)) | self.options


def read_manifest(
    path: Path, also: Collection[str] = (), root: Path | None = None
) -> tuple[list[Pair], Table]:
    """The pair of each row. The header has a `distorted` column, and one of `also` if any is given."""
    folder = root or path.parent
    finder = Finder(folder)

    def is_header(keys: Collection[str]) -> bool:
        return any(key in DISTORTED for key in keys) and (not also or any(key in also for key in keys))

    def files_found(table: Table) -> int:
        keys = [key for key in (table.find(*DISTORTED), table.find(*REFERENCE)) if key]
        return sum(exists(finder.located(row[key])[0]) for row in table.rows for key in keys)

    wanted = "a column named distorted" + (f", and {' or '.join(also)}" if also else "")
    table = read_table(path, is_header, wanted, files_found)
    first, second = table.find(*DISTORTED) or "", table.find(*REFERENCE)
    _drop_footers(table, first, second, folder)
    table.notes += _on_columns(table)
    pairs = []
    for index, row in enumerate(table.rows):
        distorted, name = finder.located(row[first])
        reference, reference_name = (
            finder.located(row[second]) if second and row[second] not in _NONE else (None, None)
        )
        others = {table.labels[key]: cell for key, cell in row.items() if key not in (first, second)}
        try:
            raw, chosen = _raw(row, name, reference_name), _options(row)
        except OptionError as error:
            raise table.error(index, str(error)) from None
        pairs.append(Pair(distorted, reference, (name, reference_name), raw, others, chosen))
    return pairs, table


def _drop_footers(table: Table, first: str, second: str | None, folder: Path) -> None:
    """Totals and remarks under a table name no file."""
    while len(table.rows) > 1:
        cells = [table.rows[-1][key] for key in (first, second) if key]
        if any(
            re.search(r"\w\.[A-Za-z2]\w{1,3}$|[/\\]\w+$", cell) or (cell and exists(folder / cell))
            for cell in cells
        ):
            return
        table.rows.pop()
        said = f"{table.path}, line {table.lines.pop()}: names no file, and was left out"
        table.notes.append(remark("footer-left-out", said))


def _raw(row: dict[str, str], *names: str | None) -> RawOptions:
    if not any(name and name.lower().endswith(RAW_SUFFIXES) for name in names):
        return RawOptions()
    sides = width_and_height(row)
    size = row.get("size") or ("x".join(sides) if any(sides) else None)
    pix_fmt, fps = row.get("pix_fmt", "").lower(), row.get("fps", "").replace(",", ".")
    return RawOptions.parse(size, pix_fmt or None, fps or None)


def _options(row: dict[str, str]) -> dict[str, Any]:
    """A column's name has a prefix, since `frames` or `crop` may be the user's own data."""
    cells = {name: cell for name in OPTIONS if (cell := row.get(f"option_{name}"))}
    return {name: OPTIONS[name].from_cell(name, cell) for name, cell in cells.items()}


def _on_columns(table: Table) -> Iterator[Note]:
    """Those that look like options, and set none."""
    for key, label in table.labels.items():
        name = key.removeprefix("option_")
        if not any(row[key] for row in table.rows) or key in ("size", "pix_fmt", "fps"):
            continue
        if name != key and name not in OPTIONS:
            yield warning("column-not-an-option", f"{table.path}: the column {label} names no option")
        elif name == key and name in OPTIONS and OPTIONS[name].changes_scores:
            way = f"name it option_{name}" if OPTIONS[name].has_column else "give it for the whole batch"
            said = f"{table.path}: the column {label} is kept as your data; to make it an option, {way}"
            yield warning("column-not-an-option", said)
