"""`torchvqa benchmark` and `torchvqa evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchvqa.cli import arguments, gates, sheets, statistics
from torchvqa.cli.output import check_outputs
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import Exit, complain, progress_bar
from torchvqa.core.errors import InputError, OptionError, TorchVQAError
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
_Paper = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Write table.tex, table.md and a plot of each metric.", rich_help_panel=_PANEL
    ),
]
_Raters = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Ratings of an item, for the AUCs.", rich_help_panel=_PANEL),
]
_DATABASES = "live-vqa, csiq-vqa, live-iqa, csiq-iqa, netflix-public, tid2013, kadid-10k, bapps; or a file."


@arguments.with_options("size", "pix_fmt", "fps", "align", "frames", "device", "decoder", "compile", "jobs")
def benchmark(
    database: Annotated[
        str,
        typer.Argument(help=_DATABASES, show_default=False),
    ],
    root: Annotated[Path | None, typer.Argument(help="The folder of its files.", show_default=False)] = None,
    more: Annotated[
        list[str] | None, typer.Argument(help="More databases and folders.", show_default=False)
    ] = None,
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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the stored scores.")] = False,
    fit: _Fit = "logistic4",
    resamples: _Resamples = 1000,
    seed: _Seed = 0,
    save_mappings: _Mappings = None,
    fuse: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json", help="Fit and save a fusion of the metrics.", rich_help_panel=_PANEL
        ),
    ] = None,
    paper: _Paper = None,
    raters: _Raters = None,
    strict: gates.Strict = False,
    devices: arguments.Devices = 1,
    **settings: Any,
) -> None:
    """Score databases, and say how well each metric agrees with their opinion scores."""
    words, outputs = [database, *map(str, filter(None, [root])), *(more or [])], [output, page, results, fuse]
    check_outputs(outputs, words)
    if fuse and fuse.suffix.lower() != ".json":
        raise OptionError(f"{fuse}: -m knows a fusion by the suffix .json; give it that")

    start_torch()
    import torchvqa.evaluation as evaluation
    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.model_files import model_files

    places = _places(words)
    databases = [evaluation.load_database(*place) for place in places]
    _check_for_one(len(databases), {"--report": page, "--results": results})
    built = build_metrics(metric or DEFAULT_METRICS)
    files = {name for loaded in databases for item in loaded.items for name in item.pair().files}
    check_outputs(outputs, [*files, *model_files(built)])
    for loaded in databases:
        for name in (missing := loaded.missing()):
            complain("missing", name)
        if missing and not allow_missing:
            raise InputError(
                f"{loaded.name}: {len(missing)} file(s) are missing; --allow-missing goes on without them"
            )
    settings |= {"results": results, "allow_missing": allow_missing, "devices": devices, "raters": raters}
    settings |= {
        "mapping": fit,
        "resamples": resamples,
        "seed": seed,
        "overwrite": overwrite,
        "fuse": bool(fuse),
    }
    found, is_whole = [], True
    for loaded in databases:
        try:
            with progress_bar("Scoring items") as progress:
                settings["progress"] = progress
                result = evaluation.benchmark(loaded, [*built.values()], **settings)
            if settings["fuse"] is True:  # the other databases test it
                settings["fuse"] = (result and result.fusion) or False
            found += [result] if result else []
            if result and result.fusion and fuse:
                result.fusion.save(fuse)
        except TorchVQAError as error:
            if not found:
                raise
            complain("error", str(error))
            is_whole = False
    if found:
        _tell_apart(found, [Path(name) for name, _ in places])
        status = statistics.present(
            found, statistics.Outputs(output_format, output, page, save_mappings, paper), strict
        )
        raise typer.Exit(status if is_whole else Exit.UNSCORED)


def evaluate(
    scores: Annotated[Path, typer.Argument(help="A table or a batch, with mos or dmos.", show_default=False)],
    more: Annotated[
        list[Path] | None, typer.Argument(help="Those of more databases.", show_default=False)
    ] = None,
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
    paper: _Paper = None,
    raters: _Raters = None,
    strict: gates.Strict = False,
) -> None:
    """Say how well the scores in a table, from any tool, agree with its opinion scores."""
    paths = [scores, *(more or [])]
    check_outputs([output, page], map(str, paths))
    _check_for_one(len(paths), {"--report": page})

    from torchvqa.evaluation.score_table import evaluate_table

    columns = [name for names in metric or [] for name in names.split(",")]
    settings = {"mapping": fit, "resamples": resamples, "seed": seed, "raters": raters}
    found = [evaluate_table(path, opinion, columns, **settings) for path in paths]
    for result, path in zip(found, paths, strict=True) if more or paper else ():
        result.title = path.stem
    _tell_apart(found, paths)
    wanted = statistics.Outputs(output_format, output, page, save_mappings, paper)
    raise typer.Exit(statistics.present(found, wanted, strict))


def _places(words: list[str]) -> list[tuple[str, str | None]]:
    """Each database, with the folder that follows it."""
    from torchvqa.evaluation.databases import database_named

    places, rest = [], list(words)
    while rest:
        name = rest.pop(0)
        is_another = rest and (Path(rest[0]).is_file() or (database_named(rest[0]) and len(rest) > 1))
        places.append((name, rest.pop(0) if rest and (database_named(name) or not is_another) else None))
    return places


def _check_for_one(count: int, flags: dict[str, Path | None]) -> None:
    for flag in [flag for flag, value in flags.items() if value and count > 1]:
        raise OptionError(f"{flag} holds one database; leave it out, or give one database")


def _tell_apart(results: list[Any], paths: list[Path]) -> None:
    """Manifests are often named alike, in folders that are not."""
    titles = [result.title for result in results]
    for result, path in zip(results, paths, strict=True) if len(results) == len(paths) else ():
        if titles.count(result.title) > 1:
            result.title = f"{path.absolute().parent.name}/{result.title}"
