"""The command line. Commands import torch when they run, so that `--help` answers at once."""

import sys
from typing import Annotated

import typer

from torchvqa.cli import batch, benchmark, catalogue, compare, demo, doctor, impair, score, search, weights
from torchvqa.cli.output import give_up_stdout
from torchvqa.cli.process import leave_at_once
from torchvqa.cli.terminal import Exit, complain
from torchvqa.core.errors import OptionError, TorchVQAError
from torchvqa.version import __version__

app = typer.Typer(
    help="Perceptual video quality metrics.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(score.score)
app.command()(batch.batch)
app.command()(search.search)
app.command()(compare.compare)
app.command()(benchmark.benchmark)
app.command()(benchmark.evaluate)
app.command()(impair.impair)
app.command()(catalogue.metrics)
app.add_typer(weights.app, name="weights")
app.command()(demo.demo)
app.command()(doctor.doctor)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"torchvqa {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass  # Typer reads the options from the signature


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    try:
        app(arguments, prog_name="torchvqa")
    except TorchVQAError as error:
        complain("error", str(error))
        sys.exit(Exit.USAGE if isinstance(error, OptionError) else Exit.UNSCORED)
    except OSError as error:  # a full disk, wherever it is met
        if error.strerror is None:
            raise
        complain("error", f"{error.filename or 'could not go on'}: {error.strerror}")
        sys.exit(Exit.UNSCORED)


def run() -> None:
    """`main` as a whole process."""
    try:
        main()
    except SystemExit as stop:
        try:
            sys.stdout.flush()
        except OSError as error:
            give_up_stdout(error)
            stop.code = stop.code or Exit.UNSCORED
        leave_at_once(stop.code)
        raise
