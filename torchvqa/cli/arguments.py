"""The options that several commands share."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

_RAW, _READING, _PAIRING, _SPEED = "Raw YUV", "Reading", "Pairing", "Speed"


class Alignment(enum.StrEnum):
    INDEX = "index"
    AUTO = "auto"
    TIMESTAMPS = "timestamps"


class Compiling(enum.StrEnum):
    AUTO = "auto"
    ALWAYS = "always"
    NEVER = "never"


Metrics = Annotated[
    list[str] | None,
    typer.Option(
        "--metric",
        "-m",
        metavar="NAMES",
        help="As psnr,ssim or mc-ssim:block_size=16; may be repeated.",
        show_default="psnr,ssim",
    ),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
]
Page = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a page that works offline.")
]
Size = Annotated[
    str | None, typer.Option(metavar="WxH", help="If it is not in the file's name.", rich_help_panel=_RAW)
]
PixelFormat = Annotated[
    str | None, typer.Option(metavar="F", help="FFmpeg's name, as yuv420p10le.", rich_help_panel=_RAW)
]
Rate = Annotated[str | None, typer.Option(metavar="R", help="As 25 or 30000/1001.", rich_help_panel=_RAW)]
Align = Annotated[
    Alignment,
    typer.Option(
        help="auto finds offsets, other rates, and dropped or repeated frames.", rich_help_panel=_PAIRING
    ),
]
Offset = Annotated[
    int,
    typer.Option(
        metavar="N", help="Skip N distorted frames; if negative, the reference's.", rich_help_panel=_PAIRING
    ),
]
Start = Annotated[
    int, typer.Option(metavar="N", help="Begin at this pair of frames.", rich_help_panel=_PAIRING)
]
Frames = Annotated[
    int | None, typer.Option(metavar="N", help="Score no more than this.", rich_help_panel=_PAIRING)
]
Crop = Annotated[
    str | None, typer.Option(metavar="WxH+X+Y", help="Score only this part.", rich_help_panel=_PAIRING)
]
Every = Annotated[
    int, typer.Option(metavar="N", help="Score one frame in every N.", rich_help_panel=_PAIRING)
]
Stretch = Annotated[
    bool,
    typer.Option("--stretch", help="Scale to the reference whatever the shape.", rich_help_panel=_PAIRING),
]
_OF_REFERENCE = "The same for the reference."
Range = Annotated[
    str | None,
    typer.Option(
        "--range", metavar="R", help="full or limited, in place of the tag.", rich_help_panel=_READING
    ),
]
ReferenceRange = Annotated[
    str | None,
    typer.Option(metavar="R", help=f"{_OF_REFERENCE} For RGB, what it is made.", rich_help_panel=_READING),
]
Stream = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The video stream, from 0.", show_default="the best", rich_help_panel=_READING
    ),
]
ReferenceStream = Annotated[
    int | None, typer.Option(metavar="N", help=_OF_REFERENCE, rich_help_panel=_READING)
]
Filter = Annotated[
    str | None,
    typer.Option("--filter", metavar="CHAIN", help="FFmpeg's filters, as yadif.", rich_help_panel=_READING),
]
ReferenceFilter = Annotated[
    str | None, typer.Option(metavar="CHAIN", help=_OF_REFERENCE, rich_help_panel=_READING)
]
FilmGrain = Annotated[
    bool, typer.Option(help="Whether AV1 gets its synthetic grain.", rich_help_panel=_READING)
]
Device = Annotated[
    str,
    typer.Option(
        metavar="D", help="cpu, cuda or cuda:N; auto takes CUDA if present.", rich_help_panel=_SPEED
    ),
]
Decoder = Annotated[
    str,
    typer.Option(metavar="D", help="cpu, or cuda to decode on the GPU where it can.", rich_help_panel=_SPEED),
]
Devices = Annotated[
    int, typer.Option(metavar="N", help="Worker processes: GPUs, or on the CPU.", rich_help_panel=_SPEED)
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="N", help="The cores to use.", show_default="all", rich_help_panel=_SPEED
    ),
]
Compile = Annotated[
    Compiling,
    typer.Option(
        "--compile", help="When to use fast kernels; auto skips them on small jobs.", rich_help_panel=_SPEED
    ),
]


def score_options(arguments: dict[str, Any]) -> Any:
    """The `ScoreOptions` among a command's arguments."""
    from torchvqa.scoring.job import ScoreOptions

    named = arguments | {"align": arguments["align"].value, "compile": arguments["compile_mode"].value}
    named |= {name: arguments[f"own_{name}"] for name in ("range", "filter") if f"own_{name}" in arguments}
    return {name: value for name, value in named.items() if name in ScoreOptions.__annotations__}
