"""Prints an evaluation in each format."""

from __future__ import annotations

import enum
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from torchvqa.cli.formats import csv_text
from torchvqa.cli.output import write_output
from torchvqa.cli.terminal import Exit, complain, complain_of, table
from torchvqa.core.errors import OutputError
from torchvqa.core.text import printable

if TYPE_CHECKING:
    from torchvqa.evaluation.statistics import Evaluation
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


def present(
    result: Evaluation, chosen: Format | None, output: Path | None, page: Path | None, mappings: Path | None
) -> Exit:
    """Write the figures, the page and the mappings, and give the exit status."""
    from torchvqa.report.agreement import agreement_page
    from torchvqa.report.sheets import sheets

    for note in result.notes:
        complain_of(note)
    for error in result.errors:
        complain("error", error)
    chosen = chosen or Format(_SUFFIXES.get(output.suffix.lower() if output else "", "table"))
    if chosen is Format.JSON:
        text = json.dumps(result.to_dict(), allow_nan=False) + "\n"
    elif chosen is Format.CSV:
        text = _csv(result)
    else:
        text = "\n".join(
            map(
                {Format.TABLE: _plain, Format.MARKDOWN: _markdown, Format.LATEX: _latex}[chosen],
                sheets(result),
            )
        )
    written = write_output(text, output)
    if page is not None:
        written &= write_output(agreement_page(result), page, or_stdout=False)
    if mappings is not None:
        try:
            mappings.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(f"{mappings}: {error.strerror}") from None
        for label, mapping in result.mappings.items():
            mapping.save(mappings / (re.sub(r"[^\w=.-]", "_", label) + ".json"))
    return Exit.DONE if written and not result.errors else Exit.UNSCORED


def _csv(result: Evaluation) -> str:
    keys = ["n", "srocc", "krocc", "plcc", "rmse", "outlier_ratio"]
    intervals = ["srocc", "krocc", "plcc", "rmse"]
    more = [f"{key}_{end}" for key in intervals for end in ("low", "high")]
    more += [
        "cross_validated_plcc",
        "cross_validated_rmse",
        "published_srocc",
        "published_plcc",
        "published_source",
    ]
    rows: list[list[object]] = [["metric", "distortion", *keys, *more]]
    for name, figures in result.statistics.items():
        rows.append([name, "all", *[figures[key] for key in keys]])
        rows[-1] += [end for key in intervals for end in figures["intervals"].get(key, [None, None])]
        rows[-1] += [(figures["cross_validated"] or {}).get(key) for key in ("plcc", "rmse")]
        rows[-1] += [result.published.get(name, {}).get(key) for key in ("srocc", "plcc", "source")]
        rows += [
            [name, kind, *[each[key] for key in keys], *[None] * len(more)]
            for kind, each in figures["by_distortion"].items()
        ]
    return csv_text(rows)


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
    lines = [
        r"\begin{table}",
        rf"\caption{{{escaped(sheet.caption)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
    ]
    return "\n".join([*lines, header, r"\hline", *rows, r"\hline", r"\end{tabular}", r"\end{table}", ""])
