"""`torchvqa compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli import arguments, sheets
from torchvqa.cli.formats import csv_text
from torchvqa.cli.output import check_outputs, write_output
from torchvqa.cli.terminal import Exit, complain, complain_of
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import warnings_first

_PANEL, _MOST_LISTED = "Columns", 20


def compare(
    results: Annotated[
        list[Path],
        typer.Argument(help="The results of `batch`, or a table of rates and scores.", show_default=False),
    ],
    metric: Annotated[
        list[str] | None, typer.Option("--metric", "-m", metavar="NAMES", show_default="all")
    ] = None,
    anchor: Annotated[
        str | None,
        typer.Option(metavar="ENCODER", help="The others are held against it.", show_default="the first"),
    ] = None,
    output_format: sheets.FormatOption = None,
    output: arguments.Output = None,
    page: arguments.Page = None,
    encoder: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="It names the encoder; or folder, or codec.", rich_help_panel=_PANEL
        ),
    ] = None,
    encoder_pattern: Annotated[
        str | None,
        typer.Option(
            metavar="REGEX", help="Finds the encoder in a file's name, as 'x26[45]'.", rich_help_panel=_PANEL
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="It names the source.", rich_help_panel=_PANEL)
    ] = None,
    rate: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="It holds the rate, in any unit.", rich_help_panel=_PANEL),
    ] = None,
) -> None:
    """Say which encoder needs the least rate for the same quality: BD-rate, and the curves."""
    check_outputs([output, page], map(str, results))
    if encoder is not None and encoder_pattern is not None:
        raise OptionError("give --encoder or --encoder-pattern, not both")

    from torchvqa.evaluation.comparison import Difference, compare_encoders
    from torchvqa.evaluation.encodes import Columns, read_encodes
    from torchvqa.report import curves

    metrics = [name.strip() for names in metric or [] for name in names.split(",")]
    result = compare_encoders(
        read_encodes(results, Columns(metrics, rate, encoder, source, encoder_pattern)), anchor
    )
    notes = warnings_first([*curves.warnings_of(result), *result.notes])
    for note in notes[:_MOST_LISTED]:
        complain_of(note)
    if len(notes) > _MOST_LISTED:
        complain(
            "note", f"{len(notes) - _MOST_LISTED} more notes or warnings are in --report and --format json"
        )

    chosen = sheets.chosen_format(output_format, output)
    if chosen is sheets.Format.JSON:
        text = json.dumps(result.to_dict(), allow_nan=False) + "\n"
    elif chosen is sheets.Format.CSV:
        rows = [[*difference[:-1], "; ".join(difference.warnings)] for difference in result.differences]
        text = csv_text([Difference._fields, *rows])
    else:
        text = sheets.rendered([*curves.hull_sheets(result), *curves.difference_sheets(result)], chosen)
    written = write_output(text, output)
    if page is not None:
        written &= write_output(curves.curves_page(result), page, or_stdout=False)
    has_figures = any(
        difference.bd_rate is not None or difference.bd_quality is not None
        for difference in result.differences
    )
    if not has_figures:
        complain("error", f"{', '.join(map(str, results))}: no two curves could be compared")
    raise typer.Exit(Exit.DONE if written and has_figures else Exit.UNSCORED)
