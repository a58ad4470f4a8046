"""Tables with captions, for a terminal, Markdown or LaTeX."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli.output import warn_of_plain_table
from torchvqa.cli.terminal import table
from torchvqa.core.text import printable

if TYPE_CHECKING:
    from torchvqa.report.sheets import Sheet

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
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
    render = {Format.TABLE: _plain, Format.MARKDOWN: _markdown, Format.LATEX: _latex}[chosen]
    return "\n".join(map(render, sheets))


def _plain(sheet: Sheet) -> str:
    return f"{printable(sheet.caption)}\n{table(sheet.header, sheet.rows, sheet.text_columns)}"


def _markdown(sheet: Sheet) -> str:
    def escaped(text: str) -> str:
        return (
            re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", printable(text)).replace("&", "&amp;").replace("<", "&lt;")
        )

    rule = ["---" if column < sheet.text_columns else "---:" for column in range(len(sheet.header))]
    lines = [f"| {' | '.join(map(escaped, row))} |\n" for row in (sheet.header, rule, *sheet.rows)]
    return f"{escaped(sheet.caption)}\n\n{''.join(lines)}"


def _latex(sheet: Sheet) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in printable(text))

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (sheet.header, *sheet.rows))
    columns = "l" * sheet.text_columns + "r" * (len(sheet.header) - sheet.text_columns)
    caption = rf"\caption{{{escaped(sheet.caption)}}}"
    lines = [r"\begin{table}", caption, rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    return "\n".join([*lines, header, r"\hline", *rows, r"\hline", r"\end{tabular}", r"\end{table}", ""])
