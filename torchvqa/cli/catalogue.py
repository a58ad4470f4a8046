"""`torchvqa metrics`."""

from typing import Annotated

import typer

from torchvqa.cli.terminal import complain, table
from torchvqa.core.errors import OptionError

_HEADER = ["metric", "better", "range", "reference", "smallest", "options", "gradient", "source"]
_LISTED = 6


def metrics(name: Annotated[str | None, typer.Argument(help="Say more of this one.")] = None) -> None:
    """List the metrics, with their options and defaults."""
    from torchvqa.metrics.registry import list_metrics

    if name is not None:
        first, *rows = zip(_HEADER, _facts(name.lower()), strict=True)
        print(table(first, rows, text_columns=2), end="")
        return
    listed = []
    for known in list_metrics():
        try:
            listed.append(_facts(known)[:_LISTED])
        except OptionError as error:  # another package's
            complain("warning", str(error))
    print(table(_HEADER[:_LISTED], listed, text_columns=_LISTED), end="")


def _facts(name: str) -> list[str]:
    from torchvqa.metrics.registry import by_name, defaults_of
    from torchvqa.metrics.spec_text import write_value

    metric = by_name(name)
    return [
        name,
        "higher" if metric.higher_is_better else "lower",
        "{:g} to {:g}".format(*metric.score_range),
        "yes" if metric.needs_reference else "no",
        f"{metric.min_size}x{metric.min_size}",
        " ".join(f"{option}={write_value(value)}" for option, value in defaults_of(name).items()),
        "yes" if metric.is_differentiable else "no",
        metric.citation or "-",
    ]
