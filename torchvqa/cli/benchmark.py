"""`torchvqa benchmark` and `torchvqa evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchvqa.cli import arguments, gates, sheets, statistics
from torchvqa.cli.output import check_outputs
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import complain, progress_bar
from torchvqa.core.errors import InputError
from torchvqa.scoring.options import DEFAULT_METRICS

_PANEL = "Statistics"
_FITS = "logistic4, logistic5, psychometric, cubic, similarity or none."
_Fit = Annotated[str, typer.Option(metavar="KIND", help=_FITS, rich_help_panel=_PANEL)]
_Resamples = Annotated[
    int, typer.Option(metavar="N", help="Of the bootstrap; 0 for none.", rich_help_panel=_PANEL)
]
_Seed = Annotated[
    int, typer.Option(metavar="N", help="Of the bootstrap and the folds.", rich_help_panel=_PANEL)
]
_Mappings = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Save METRIC.json for `score --mapping`.", rich_help_panel=_PANEL),
]


@arguments.with_options("size", "pix_fmt", "fps", "align", "frames", "device", "decoder", "compile", "jobs")
def benchmark(
    database: Annotated[
        str,
        typer.Argument(
            help="live-vqa, csiq-vqa, live-iqa, csiq-iqa, netflix-public; or a dataset file or a manifest.",
            show_default=False,
        ),
    ],
    root: Annotated[Path | None, typer.Argument(help="The folder of its files.", show_default=False)] = None,
    metric: arguments.Metrics = None,
    output_format: sheets.FormatOption = None,
    output: arguments.Output = None,
    page: arguments.Page = None,
    results: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep each item's scores here.", show_default="in the cache"),
    ] = None,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Leave out items with no file.")
    ] = False,
    fit: _Fit = "logistic4",
    resamples: _Resamples = 1000,
    seed: _Seed = 0,
    save_mappings: _Mappings = None,
    strict: gates.Strict = False,
    devices: arguments.Devices = 1,
    **settings: Any,
) -> None:
    """Score a database, and say how well each metric agrees with its opinion scores."""
    check_outputs([output, page, results], [database])

    start_torch()
    import torchvqa.evaluation as evaluation
    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.model_files import model_files

    loaded = evaluation.load_database(database, root)
    files = {name for item in loaded.items for name in item.pair().files}
    check_outputs([output, page, results], [*files, *model_files(build_metrics(metric or DEFAULT_METRICS))])
    if missing := loaded.missing():
        for name in missing:
            complain("missing", name)
        if not allow_missing:
            raise InputError(
                f"{loaded.name}: {len(missing)} file(s) are missing; --allow-missing goes on without them"
            )
    with progress_bar("Scoring items") as progress:
        settings |= {"results": results, "allow_missing": allow_missing, "devices": devices}
        settings |= {"mapping": fit, "resamples": resamples, "seed": seed, "progress": progress}
        result = evaluation.benchmark(loaded, metric or DEFAULT_METRICS, **settings)
    if result:
        raise typer.Exit(statistics.present(result, output_format, output, page, save_mappings, strict))


def evaluate(
    scores: Annotated[Path, typer.Argument(help="A table with a mos or dmos column.", show_default=False)],
    metric: Annotated[
        list[str] | None, typer.Option("--metric", "-m", metavar="COLUMNS", show_default="all with numbers")
    ] = None,
    opinion: Annotated[str | None, typer.Option(metavar="COLUMN", help="If it is not mos or dmos.")] = None,
    output_format: sheets.FormatOption = None,
    output: arguments.Output = None,
    page: arguments.Page = None,
    fit: _Fit = "logistic4",
    resamples: _Resamples = 1000,
    seed: _Seed = 0,
    save_mappings: _Mappings = None,
    strict: gates.Strict = False,
) -> None:
    """Say how well the scores in a table, from any tool, agree with its opinion scores."""
    check_outputs([output, page], [str(scores)])

    from torchvqa.evaluation.score_table import evaluate_table

    columns = [name for names in metric or [] for name in names.split(",")]
    result = evaluate_table(scores, opinion, columns, mapping=fit, resamples=resamples, seed=seed)
    raise typer.Exit(statistics.present(result, output_format, output, page, save_mappings, strict))
