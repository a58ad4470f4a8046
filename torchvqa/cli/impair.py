"""`torchvqa impair`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli.output import check_outputs, write_output
from torchvqa.cli.terminal import Exit


def impair(
    source: Annotated[str, typer.Argument(help="A clean H.264 file.", show_default=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The damaged copy, as x.ts.")
    ],
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="ip-0.05, ip-1, ip-1-burst, ip-5, ip-5-burst, rf-0.01, rf-0.1 or rf-1."
        ),
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="M", help="Or else: slices, ip or rf.")] = None,
    percent: Annotated[float | None, typer.Option(help="Of the slices, datagrams or packets.")] = None,
    burst: Annotated[float | None, typer.Option(help="The mean number hit in a row.")] = None,
    seed: Annotated[int, typer.Option(help="One seed gives one result.")] = 0,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the record here, not to stdout.")
    ] = None,
) -> None:
    """Write a damaged copy of an H.264 stream, and print a JSON record of what was hit."""
    check_outputs([record], [source], video=output)

    from torchvqa.bitstream import impairment

    hits = impairment.impair(source, output, profile, model=model, percent=percent, burst=burst, seed=seed)
    raise typer.Exit(Exit.DONE if write_output(json.dumps(hits) + "\n", record) else Exit.UNSCORED)
