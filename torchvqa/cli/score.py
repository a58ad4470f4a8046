"""`torchvqa score`."""

from __future__ import annotations

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli import formats
from torchvqa.cli.gates import Gate, parse_gates
from torchvqa.cli.output import check_output, write_output
from torchvqa.cli.terminal import Exit, complain, progress_bar

if TYPE_CHECKING:
    from torchvqa.scoring.report import Failure, Report

_RAW, _GATES, _SPEED = "Raw YUV", "Gates (exit status 3)", "Speed"


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


class Compile(enum.StrEnum):
    AUTO = "auto"
    ALWAYS = "always"
    NEVER = "never"


def score(
    distorted: Annotated[
        list[str], typer.Argument(help="The videos or stills to score.", show_default=False)
    ],
    reference: Annotated[
        str | None, typer.Option("--reference", "-r", metavar="FILE", help="What they were made from.")
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            "--metric",
            "-m",
            metavar="NAMES",
            help="As psnr,ssim or mc-ssim:block_size=16; may be repeated.",
            show_default="psnr,ssim",
        ),
    ] = None,
    output_format: Annotated[
        Format | None,
        typer.Option(
            "--format", help="csv has a row for each frame.", show_default="by -o's suffix, or table"
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="If it is not in the file's name.", rich_help_panel=_RAW)
    ] = None,
    pix_fmt: Annotated[
        str | None, typer.Option(metavar="F", help="FFmpeg's name, as yuv420p10le.", rich_help_panel=_RAW)
    ] = None,
    fps: Annotated[
        str | None, typer.Option(metavar="R", help="As 25 or 30000/1001.", rich_help_panel=_RAW)
    ] = None,
    fail_under: Annotated[
        list[str] | None,
        typer.Option(metavar="METRIC=X", help="Fail on a lower score.", rich_help_panel=_GATES),
    ] = None,
    fail_over: Annotated[
        list[str] | None,
        typer.Option(metavar="METRIC=X", help="Fail on a higher score.", rich_help_panel=_GATES),
    ] = None,
    device: Annotated[
        str,
        typer.Option(
            metavar="D", help="cpu, cuda or cuda:N; auto takes CUDA if present.", rich_help_panel=_SPEED
        ),
    ] = "auto",
    compile_mode: Annotated[
        Compile,
        typer.Option(
            "--compile",
            help="auto compiles for long jobs, and reuses what is cached.",
            rich_help_panel=_SPEED,
        ),
    ] = Compile.AUTO,
) -> None:
    """Score videos or stills against a reference."""
    if output is not None:
        check_output(output, [*distorted, *([reference] if reference else [])])

    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.api import DEFAULT_METRICS, ScoreOptions, iterate_scores
    from torchvqa.scoring.report import Report

    metrics = build_metrics(metric or DEFAULT_METRICS)
    labels = list(metrics)
    gates = parse_gates("under", fail_under or [], labels) + parse_gates("over", fail_over or [], labels)

    outcomes: list[Report | Failure] = []
    status = Exit.DONE
    try:
        with progress_bar("Scoring") as progress:
            settings = ScoreOptions(
                size=size,
                pix_fmt=pix_fmt,
                fps=fps,
                device=device,
                compile=compile_mode.value,
                progress=progress,
            )
            outcomes.extend(iterate_scores(distorted, reference, metrics, settings, _announce))
    except KeyboardInterrupt:
        complain("error", f"interrupted with {len(outcomes)} of {len(distorted)} files done")
        status = Exit.INTERRUPTED

    reports = [outcome for outcome in outcomes if isinstance(outcome, Report)]
    errors = [str(outcome.error) for outcome in outcomes if not isinstance(outcome, Report)]
    _print_notes(reports)
    for error in dict.fromkeys(errors):
        complain("error", error)

    suffix = output.suffix.lower().lstrip(".") if output else ""
    chosen = output_format or (Format(suffix) if suffix in tuple(Format) else Format.TABLE)
    if chosen is Format.JSON:
        text = formats.as_json(outcomes)
    else:
        text = (formats.as_csv if chosen is Format.CSV else formats.as_table)(reports, labels)
    # With nothing to show, an interrupted run leaves an earlier result file as it was.
    written = (status is Exit.INTERRUPTED and not outcomes) or write_output(text, output)

    missed = _report_gates(reports, gates)
    raise typer.Exit(
        status or (Exit.UNSCORED if errors or not written else Exit.GATE_MISSED if missed else Exit.DONE)
    )


def _announce(message: str) -> None:
    complain("note", message)


def _print_notes(reports: list[Report]) -> None:
    """Each note once; with its file's name unless it holds for all."""
    for note in dict.fromkeys(note for report in reports for note in report.notes):
        names = [report.distorted for report in reports if note in report.notes]
        complain("note", note if len(names) == len(reports) else f"{', '.join(names)}: {note}")


def _report_gates(reports: list[Report], gates: list[Gate]) -> bool:
    missed = [
        (report, gate) for report in reports for gate in gates if not gate.passes(report[gate.label].score)
    ]
    for report, gate in missed:
        found = formats.format_score(report[gate.label].score)
        complain("failed", f"{report.distorted}: {gate.label} is {found}, {gate.side} {gate.limit:g}")
    return bool(missed)
