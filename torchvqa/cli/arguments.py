"""The options that several commands share."""

import enum
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from torchvqa.scoring.options import DEFAULT_METRICS, OPTIONS

_METRICS = "As psnr,ssim or mc-ssim:block_size=16 or module:function; may be repeated."
Metrics = Annotated[
    list[str] | None,
    typer.Option("--metric", "-m", metavar="NAMES", help=_METRICS, show_default=DEFAULT_METRICS),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
]
Page = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a page that works offline.")
]
Devices = Annotated[
    int, typer.Option(metavar="N", help="Worker processes: GPUs, or on the CPU.", rich_help_panel="Speed")
]


def with_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these options of a pass as flags, or all of them. It gets them as `**settings`."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        *parameters, _ = inspect.signature(command, eval_str=True).parameters.values()
        parameters += [_parameter(name) for name in names or OPTIONS if OPTIONS[name].value is not None]

        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(**{name: value.value if _is_choice(name) else value for name, value in given.items()})

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return extend


def _is_choice(name: str) -> bool:
    """Whether Typer lists its choices, for which it needs an enumeration."""
    return name in OPTIONS and bool(OPTIONS[name].choices) and not OPTIONS[name].value


def _parameter(name: str) -> inspect.Parameter:
    option, word = OPTIONS[name], name.replace("_", "-")
    kind: Any = bool if isinstance(option.default, bool) else int if option.limits else str
    kind = enum.StrEnum(name, option.choices) if _is_choice(name) else kind
    flags = filter(None, [f"--{word}" + f"/--no-{word}" * (option.default is True), option.short_flag])
    flag = typer.Option(*flags, metavar=option.value or None, help=option.help, rich_help_panel=option.group)
    default = kind(option.default) if _is_choice(name) else option.default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, flag]
    )
