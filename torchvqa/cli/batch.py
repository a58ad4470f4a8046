"""`torchvqa batch`."""

from __future__ import annotations

import itertools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import arguments, formats, gates
from torchvqa.cli.output import check_outputs, write_output
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import Exit, complain, complain_of, progress_bar
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import from_json, warnings_first
from torchvqa.scoring.options import DEFAULT_METRICS

if TYPE_CHECKING:
    from torchvqa.batches.api import BatchSummary

_MOST_LISTED = 20


@arguments.with_options()
def batch(
    manifest: Annotated[
        str,
        typer.Argument(
            help="A table with the columns distorted and reference; or a folder.", show_default=False
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The results, as JSON Lines.")
    ],
    references: Annotated[
        str | None, typer.Argument(help="With a folder, that of its references.", show_default=False)
    ] = None,
    reference: Annotated[
        str | None, typer.Option("--reference", "-r", metavar="DIR", help="The same.")
    ] = None,
    metric: arguments.Metrics = None,
    table: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Also export a row for each pair.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard what the results file holds.")
    ] = False,
    fail_under: gates.FailUnder = None,
    fail_over: gates.FailOver = None,
    strict: gates.Strict = False,
    junit: gates.JUnit = None,
    devices: arguments.Devices = 1,
    **settings: Any,
) -> None:
    """Score many pairs. Run it again to score only the pairs and the metrics that are missing."""
    check_outputs([output, table, junit], [manifest])
    if output.suffix.lower() == ".csv":
        raise OptionError(
            f"{output}: -o takes the JSON Lines file that a later run goes on with; export with --csv"
        )
    if references and reference:
        raise OptionError("name the folder of references once")

    start_torch()
    from torchvqa.batches import api
    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.model_files import model_files

    metrics = build_metrics(metric or DEFAULT_METRICS)
    limits = gates.parse_gates(fail_under, fail_over, metrics)
    pairs, notes = api.pairs_of(manifest, references or reference)
    check_outputs(
        [output, table, junit], {*model_files(metrics), *[name for pair in pairs for name in pair.files]}
    )
    with progress_bar("Scoring pairs") as progress:
        chosen: Any = settings | {"progress": progress}
        summary = api.score_pairs(pairs, output, metrics, devices, overwrite, chosen)
    summary.notes[:0] = notes
    if summary.is_main:
        report_batch(summary)
        written = table is None or write_output(formats.batch_csv(summary.results, metrics), table)
        lines = itertools.islice(summary.results(), len(pairs) if limits or strict or junit else 0)
        cases = [gates.case_of(line, metrics, limits) for line in lines]
        cases += [gates.Case(manifest, notes=summary.notes)] * any(
            note.level == "warning" for note in summary.notes
        )
        judged = gates.verdict("batch", cases, strict, junit)
        raise typer.Exit(judged if written and not summary.errors else Exit.UNSCORED)


def report_batch(summary: BatchSummary) -> None:
    """Each note and error once, and the counts, on stderr."""
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    for line in summary.results():
        counts.update(notes := from_json(line))
        first |= {note: line["distorted"] for note in notes if note not in first}
    for note in summary.notes:
        complain_of(note)
    for note in warnings_first(counts)[:_MOST_LISTED]:
        complain_of(note, first[note] + (f" and {counts[note] - 1} more" if counts[note] > 1 else ""))
    errors = list(dict.fromkeys(summary.errors))
    for error in errors[:_MOST_LISTED]:
        complain("error", error)
    if max(len(counts), len(errors)) > _MOST_LISTED:
        complain("note", f"more notes or errors are in {summary.output}")
    counted = f"{summary.scored} scored, {summary.skipped} already done, {len(summary.errors)} failed"
    complain("done", f"{counted}; the results are in {summary.output}")
