"""`torchvqa score`."""

from __future__ import annotations

import enum
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import arguments, formats, gates
from torchvqa.cli.libvmaf import as_libvmaf, as_libvmaf_xml, libvmaf_twins
from torchvqa.cli.output import check_outputs, holds_something, warn_of_plain_table, write_output
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import Exit, complain, complain_of, progress_bar
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note
from torchvqa.media.ahead import finding_key_frames
from torchvqa.scoring.options import DEFAULT_METRICS

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.scoring.report import Failure, Report


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    LIBVMAF = "libvmaf"
    XML = "xml"


class MapFormat(enum.StrEnum):
    VIDEO = "video"
    PNG = "png"


@arguments.with_options()
def score(
    context: typer.Context,
    distorted: Annotated[
        list[str], typer.Argument(help="Videos, stills, folders of frames, or - for Y4M.", show_default=False)
    ],
    reference: Annotated[
        str | None, typer.Option("--reference", "-r", metavar="FILE", help="What they were made from.")
    ] = None,
    metric: arguments.Metrics = None,
    output_format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            help="csv has a row for each frame; xml is libvmaf's.",
            show_default="by -o's suffix, or table",
        ),
    ] = None,
    output: arguments.Output = None,
    page: arguments.Page = None,
    maps: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write heat maps here.")] = None,
    maps_format: Annotated[
        MapFormat, typer.Option(help="A video for each map, or stills.")
    ] = MapFormat.VIDEO,
    mapping: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Add the opinion score that a fitted mapping predicts."),
    ] = None,
    fail_under: gates.FailUnder = None,
    fail_over: gates.FailOver = None,
    strict: gates.Strict = False,
    junit: gates.JUnit = None,
    **settings: Any,
) -> None:
    """Score videos or stills against a reference."""
    check_outputs([output, page, junit], [*distorted, *filter(None, [reference]), *map(str, mapping or [])])
    suffix = output.suffix.lower().lstrip(".") if output else ""
    chosen = output_format or (Format(suffix) if suffix in tuple(Format) else Format.TABLE)
    if chosen is Format.TABLE and not output_format:
        warn_of_plain_table(output)
    chosen = Format.XML if (chosen, suffix) == (Format.LIBVMAF, "xml") else chosen
    is_log = chosen in (Format.LIBVMAF, Format.XML)
    if is_log and len(distorted) > 1:
        raise OptionError("libvmaf's log holds one video; score one at a time, or use --format json")

    if settings["frames"] is None and maps is None and len(distorted) == 1:
        context.with_resource(finding_key_frames([*distorted, *filter(None, [reference])]))
    start_torch()
    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.api import iterate_scores
    from torchvqa.scoring.job import Job
    from torchvqa.scoring.model_files import model_files
    from torchvqa.scoring.report import Report, errors_in

    predictor = None
    if mapping:
        from torchvqa.evaluation.prediction import Predictor

        predictor = Predictor(mapping)
    default = "vmaf" if is_log else DEFAULT_METRICS
    metrics = build_metrics(metric or (predictor.metrics() if predictor else default))
    check_outputs([output, page, junit], model_files(metrics))
    for label in [label for label, each in metrics.items() if page and not each.knows_direction]:
        complain("warning", f"the report takes a lower {label} as better; if not, add :higher_is_better=true")
    if predictor:
        predictor.bind(metrics)
    limits = gates.parse_gates(fail_under, fail_over, metrics)
    twins = libvmaf_twins(metrics) if is_log else {}
    job = Job.of(metrics | twins, settings, len(distorted))

    found: dict[int, Report | Failure] = {}
    status, began, problems = Exit.DONE, time.perf_counter(), []
    try:
        with progress_bar("Scoring") as progress, ExitStack() as stack:
            sink = None
            if maps is not None:
                from torchvqa.report.map_writer import MapWriter

                sink = stack.enter_context(
                    closing(MapWriter(maps, distorted, job.metrics, maps_format.value))
                )
                problems = sink.problems
            for index, outcome in iterate_scores(
                distorted, reference, replace(job, maps=sink), progress, by_cells=True
            ):
                found[index] = (
                    predictor.add_to(outcome) if predictor and isinstance(outcome, Report) else outcome
                )
                if sink:
                    sink.finish(distorted[index], outcome if isinstance(outcome, Report) else None)
    except KeyboardInterrupt:
        complain("error", f"interrupted with {len(found)} of {len(distorted)} files done")
        status = Exit.INTERRUPTED

    outcomes = [found[index] for index in sorted(found)]
    reports = [outcome for outcome in outcomes if isinstance(outcome, Report)]
    errors = [str(error) for outcome in outcomes for error in errors_in(outcome)] + problems
    _print_notes(reports)
    for error in dict.fromkeys(errors):
        complain("error", error)

    text = _render(chosen, outcomes, reports, job.metrics, time.perf_counter() - began)
    kept = [path for path in (output, page) if not reports and holds_something(path)]
    for path in kept:
        complain("note", f"{path}: is left as it was, since nothing was scored")
    written = output in kept or (status is Exit.INTERRUPTED and not outcomes) or write_output(text, output)
    if page is not None and page not in kept and status is Exit.DONE:
        from torchvqa.report.scores import score_page

        written &= write_output(score_page(outcomes, job), page, or_stdout=False)
    results = [outcome.to_dict() for outcome in outcomes] if limits or strict or junit else []
    cases = [gates.case_of(result, metrics, limits) for result in results]
    judged = gates.verdict("score", cases, strict, None if status else junit)
    raise typer.Exit(status or (Exit.UNSCORED if errors or not written else judged))


def _render(
    chosen: Format,
    outcomes: list[Report | Failure],
    reports: list[Report],
    metrics: Mapping[str, Metric],
    seconds: float,
) -> str:
    if chosen is Format.JSON:
        return formats.as_json(outcomes)
    if write := {Format.LIBVMAF: as_libvmaf, Format.XML: as_libvmaf_xml}.get(chosen):
        return "".join(write(report, metrics, report.frames / seconds) for report in reports)
    if chosen is Format.CSV:
        return formats.as_csv(reports, metrics)
    return formats.as_table(reports, metrics)


def _print_notes(reports: list[Report]) -> None:
    """Each note once; with its file's name unless it holds for all."""
    files: dict[Note, list[str]] = {}
    for report in reports:
        for note in dict.fromkeys(report.notes):
            files.setdefault(note, []).append(report.distorted)
    for note, names in files.items():
        complain_of(note, "" if len(names) == len(reports) else ", ".join(names))
