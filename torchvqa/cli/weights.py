"""`torchvqa weights`."""

from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli.terminal import Exit, complain, table
from torchvqa.core import options
from torchvqa.core.errors import WeightsError
from torchvqa.core.text import printable

app = typer.Typer(help="List and fetch the weights of VMAF and the networks.", no_args_is_help=True)


@app.command("list")
def list_weights() -> None:
    """Show each file, where it is on this machine, and its licence."""
    from torchvqa.assets.weights import local_file, manifest

    rows = [
        [name, str(local_file(entry) or "not downloaded"), entry.licence, entry.url]
        for name, entry in manifest().items()
    ]
    print(table(["weights", "file", "licence", "from"], rows, text_columns=4), end="")


@app.command()
def download(
    names: Annotated[list[str] | None, typer.Argument(help="As in the list.", show_default="all")] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder to use as TORCHVQA_WEIGHTS.", show_default="the cache"),
    ] = None,
) -> None:
    """Fetch weights ahead of use, as for a machine with no network."""
    from torchvqa.assets import download as fetching
    from torchvqa.assets.weights import find_weights, manifest

    entries, status = manifest(), Exit.DONE
    for entry in [entries[options.one_of("weights", name, entries)] for name in names or entries]:
        try:
            path = find_weights(entry.name) if to is None else to / entry.file
            if to is not None and not (path.is_file() and fetching.matches(path, entry)):
                fetching.download(entry, to)
            print(printable(str(path)))
        except WeightsError as error:
            complain("error", str(error))
            status = Exit.UNSCORED
    raise typer.Exit(status)
