"""Tables with captions, for a terminal, Markdown or LaTeX."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli.output import warn_of_plain_table
from torchvqa.cli.terminal import table
from torchvqa.core.text import printable
from torchvqa.tables.sheets import Bold, Sheet, latex, markdown

_SUFFIXES = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


FormatOption = Annotated[Format | None, typer.Option("--format", show_default="by -o's suffix, or table")]


def chosen_format(named: Format | None, output: Path | None) -> Format:
    by_suffix = _SUFFIXES.get(output.suffix.lower() if output else "")
    if not (named or by_suffix):
        warn_of_plain_table(output)
    return named or Format(by_suffix or "table")


def rendered(sheets: Iterable[Sheet], chosen: Format) -> str:
    """In a format other than JSON and CSV."""
    render = {Format.TABLE: _plain, Format.MARKDOWN: markdown, Format.LATEX: latex}[chosen]
    return "\n".join(map(render, sheets))


def _plain(sheet: Sheet) -> str:
    rows = [[f"*{cell}*" if isinstance(cell, Bold) else cell for cell in row] for row in sheet.rows]
    return f"{printable(sheet.caption)}\n{table(sheet.whole_header, rows, sheet.text_columns)}"
