"""`torchvqa compare`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from torchvqa.cli import arguments, gates, rate_gates, sheets
from torchvqa.cli.formats import csv_text
from torchvqa.cli.output import check_outputs, write_output
from torchvqa.cli.terminal import Exit, complain, complain_of
from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import warnings_first

if TYPE_CHECKING:
    from torchvqa.evaluation.comparison import EncoderComparison
    from torchvqa.evaluation.encodes import Encodes

T = TypeVar("T")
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
    target: Annotated[
        list[str] | None, typer.Option(metavar="METRIC=X", help="Also give the rate for this score.")
    ] = None,
    score_range: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="METRIC=LOW:HIGH", help="Take the BD-rate over these scores alone."),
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
    fail_over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC=X", help="Fail on a mean BD-rate above X%.", rich_help_panel=gates.PANEL
        ),
    ] = None,
    each_source: Annotated[
        bool,
        typer.Option(
            "--each-source", help="Hold each source to that limit too.", rich_help_panel=gates.PANEL
        ),
    ] = False,
    strict: gates.Strict = False,
    junit: gates.JUnit = None,
) -> None:
    """Say which encoder needs the least rate for the same quality: BD-rate, and the curves."""
    check_outputs([output, page, junit], map(str, results))
    if encoder is not None and encoder_pattern is not None:
        raise OptionError("give --encoder or --encoder-pattern, not both")
    if each_source and not fail_over:
        raise OptionError("--each-source is for --fail-over")
    limits, targets = (
        gates.named_numbers("--fail-over", fail_over or []),
        gates.named_numbers("--target", target or []),
    )
    spans = list(map(_span, score_range or []))

    from torchvqa.evaluation.comparison import compare_encoders
    from torchvqa.evaluation.encodes import Columns, read_encodes
    from torchvqa.report import curves

    metrics = [name.strip() for names in metric or [] for name in names.split(",")]
    also = [name for name, _ in (*limits, *targets, *spans) if name]
    given = read_encodes(results, Columns(metrics, rate, encoder, source, encoder_pattern, also))
    result = compare_encoders(given, anchor, _labelled(targets, given), dict(_labelled(spans, given)))
    if limits and not result.differences:
        raise OptionError(f"--fail-over needs an anchor and another encoder, and {given.name} holds one")
    notes = warnings_first([*curves.warnings_of(result), *result.notes])
    for note in notes[:_MOST_LISTED]:
        complain_of(note)
    if len(notes) > _MOST_LISTED:
        complain(
            "note", f"{len(notes) - _MOST_LISTED} more notes or warnings are in --report and --format json"
        )

    written = write_output(_rendered(result, sheets.chosen_format(output_format, output)), output)
    if page is not None:
        written &= write_output(curves.curves_page(result), page, or_stdout=False)
    cases = list(rate_gates.cases_of(result, dict(_labelled(limits, given)), each_source))
    cases += [gates.Case(given.name, notes=notes)] * any(note.level == "warning" for note in notes)
    judged = gates.verdict("compare", cases, strict, junit)
    figures = [figure for each in result.differences for figure in (each.bd_rate, each.bd_quality)]
    figures += [
        *[each.rate for each in result.rates],
        *map(len, [] if figures else result.ladders().values()),
    ]
    if not limits and all(figure is None for figure in figures):
        cause = "no two curves could be compared" if result.differences else "no curve reaches the target"
        complain("error", f"{given.name}: {cause}")
        written = False
    raise typer.Exit(judged if written else Exit.UNSCORED)


def _span(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = options.interval("--range", sorted(map(float, ends.split(":"))))
    except ValueError:
        raise OptionError(f"--range takes METRIC=LOW:HIGH, as vmaf=80:95; got {text!r}") from None
    return name.strip(), (low, high)


def _labelled(named: Sequence[tuple[str, T]], given: Encodes) -> list[tuple[str, T]]:
    """Under the results' own labels. With one metric, its name may be left out."""
    if len(given.metrics) > 1 and not all(name for name, _ in named):
        raise OptionError(f"{given.name} holds several metrics; say which, as in {given.metrics[0]}=…")
    return [(given.labels[name] if name else given.metrics[0], value) for name, value in named]


def _rendered(result: EncoderComparison, chosen: sheets.Format) -> str:
    from torchvqa.evaluation.comparison import Difference, Place
    from torchvqa.evaluation.ladders import RateAtTarget, Rung
    from torchvqa.report import curves

    if chosen is sheets.Format.JSON:
        return json.dumps(result.to_dict(), allow_nan=False) + "\n"
    if chosen is not sheets.Format.CSV:
        made = [*curves.hull_sheets(result), *curves.difference_sheets(result), *curves.target_sheets(result)]
        return sheets.rendered(made, chosen)
    differences = [[*difference[:-1], "; ".join(difference.warnings)] for difference in result.differences]
    rungs = [
        [*place, *rung] for place, ladder in result.ladders().items() for rung in ladder if not differences
    ]
    tables: list[tuple[Any, Any]] = [
        (Difference._fields, differences),
        ([*Place._fields, *Rung._fields], rungs),
    ]
    tables.append((RateAtTarget._fields, result.rates))
    return "\n".join(csv_text([header, *rows]) for header, rows in tables if rows)
