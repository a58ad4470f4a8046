"""`torchvqa search`."""

from __future__ import annotations

import enum
import json
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import arguments, gates
from torchvqa.cli.formats import format_score
from torchvqa.cli.output import check_outputs, write_output
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import Exit, complain, complain_of, progress_bar, table
from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.text import printable
from torchvqa.media.suffixes import RAW_SUFFIXES

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric
    from torchvqa.encoding.probes import Probe
    from torchvqa.encoding.search import Search, Target

_ENCODE = "The encode"


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"


def _of_the_encode(*flags: str, value: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(*flags, metavar=value, help=text, show_default=default, rich_help_panel=_ENCODE)


@arguments.with_options("fps", "filter", "device", "compile", "jobs")
def search(
    source: Annotated[str, typer.Argument(help="The video to encode.", show_default=False)],
    target: Annotated[
        list[str],
        typer.Option(metavar="METRIC=X", help="As vmaf=93 or vmaf:pooling=min=80; may be repeated."),
    ],
    encoder: Annotated[
        str | None,
        _of_the_encode(value="NAME", text="libx264, libx265, libsvtav1 or libvpx-vp9.", default="libx264"),
    ] = None,
    preset: Annotated[str | None, _of_the_encode(value="NAME", text="The encoder's, as slow or 6.")] = None,
    option: Annotated[
        list[str] | None, _of_the_encode(value="NAME=X", text="FFmpeg's, as tune=film; may be repeated.")
    ] = None,
    size: Annotated[
        str | None, _of_the_encode(value="WxH", text="Scale to this. For raw YUV, its size.")
    ] = None,
    pix_fmt: Annotated[
        str | None, _of_the_encode(value="F", text="As yuv420p10le. For raw YUV, its format.")
    ] = None,
    command: Annotated[
        str | None,
        _of_the_encode(value="TEMPLATE", text="Another encoder, with {input}, {output} and {crf}."),
    ] = None,
    crf: Annotated[
        str | None,
        _of_the_encode(value="BEST:WORST", text="The settings to try; a step may follow.", default="all"),
    ] = None,
    sample: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Encode this much.", show_default="8%, from 20 to 120"),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Use no probe of an earlier search.")
    ] = False,
    output_format: Annotated[
        Format | None, typer.Option("--format", show_default="by -o's suffix, or table")
    ] = None,
    output: arguments.Output = None,
    strict: gates.Strict = False,
    **settings: Any,
) -> None:
    """Find the cheapest setting of an encoder that meets a target score."""
    check_outputs([output], [source])
    wanted, given = gates.named_numbers("--target", target), _encoder_options(option or [])
    seconds = None if sample is None else options.positive("--sample", sample)
    if source.lower().endswith(RAW_SUFFIXES):
        settings, size, pix_fmt = settings | {"size": size, "pix_fmt": pix_fmt}, None, None
    size, pix_fmt = given.pop("s", size), given.pop("pix_fmt", pix_fmt)
    if command is not None and (encoder or preset or given):
        raise OptionError("--command takes the place of --encoder, --preset and --option")

    start_torch()
    from torchvqa.encoding.encoders import Command, Library
    from torchvqa.encoding.probes import Prober
    from torchvqa.encoding.search import Search
    from torchvqa.media.raw import RawOptions
    from torchvqa.scoring.job import Job

    coder = Library.of(encoder or "libx264", preset, given) if command is None else Command.of(command)
    grid = coder.grid if crf is None else coder.within(crf)
    metrics, targets = _targets(wanted)
    asked, job = RawOptions.parse(size, pix_fmt, None), Job.of(metrics, settings)
    try:
        with _stopping_cleanly(), tempfile.TemporaryDirectory(prefix="torchvqa-") as folder:
            place = Path(folder).absolute()
            prober = Prober(
                source, coder, asked, job, place, progress_bar, seconds=seconds, overwrite=overwrite
            )
            result = Search(prober, grid, targets)
            result.run(lambda probe: complain("probe", _told(probe)))
    except KeyboardInterrupt:
        complain("error", "interrupted; the finished probes are kept for the next search")
        raise typer.Exit(Exit.INTERRUPTED) from None

    for note in result.notes():
        complain_of(note)
    is_json = output_format is Format.JSON or (
        not output_format and output and output.suffix.lower() == ".json"
    )
    written = write_output(json.dumps(result.to_dict()) + "\n" if is_json else _as_text(result), output)
    missed = [f"no setting meets the target; the best is {_told(result.curve()[0])}"] * (not result.found())
    judged = gates.verdict("search", [gates.Case(source, missed, notes=result.notes())], strict)
    raise typer.Exit(judged if written else Exit.UNSCORED)


def _encoder_options(texts: Sequence[str]) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    for name, equals, _ in parts:
        if not (name and equals):
            raise OptionError(f"--option takes NAME=VALUE, as tune=film; got {name!r}")
    return {name.strip().lstrip("-").removesuffix(":v"): value for name, _, value in parts}


def _targets(wanted: Sequence[tuple[str, float]]) -> tuple[dict[str, Metric], list[Target]]:
    from torchvqa.encoding.search import Target
    from torchvqa.metrics.function import require_direction
    from torchvqa.metrics.specs import build_metrics

    if not wanted or not all(spec for spec, _ in wanted):
        raise OptionError("--target names its metric, as in vmaf=93")
    specs = list(dict.fromkeys(spec for spec, _ in wanted))
    metrics = build_metrics(specs)
    for metric in metrics.values():
        require_direction(metric, "a target")
    labels = dict(zip(specs, metrics, strict=True))
    return metrics, [Target(labels[spec], metrics[labels[spec]], score) for spec, score in wanted]


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A request to end becomes Ctrl-C, so that the samples are removed then too."""
    is_main = threading.current_thread() is threading.main_thread()
    names = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    names = [name for name in names if signal.getsignal(name) is signal.SIG_DFL]
    for name in names:
        signal.signal(name, signal.default_int_handler)
    try:
        yield
    finally:
        for name in names:
            signal.signal(name, signal.SIG_DFL)


def _told(probe: Probe) -> str:
    scores = ", ".join(f"{label} {format_score(score)}" for label, score in probe.scores.items())
    return f"CRF {probe.crf}: {scores}, {probe.bit_rate / 1000:.1f} kbit/s" + " (kept)" * probe.was_kept


def _as_text(result: Search) -> str:
    found, labels = result.found(), [target.label for target in result.targets]
    rows = [
        [
            str(probe.crf),
            *map(format_score, probe.scores.values()),
            f"{probe.bit_rate / 1000:.1f}",
            f"{result.size(probe) / 1e6:.3f}",
            "chosen" if probe is found else "meets" if result.meets(probe) else "misses",
        ]
        for probe in result.curve()
    ]
    curve = table(["crf", *dict.fromkeys(labels), "kbit/s", "MB", "target"], rows, 0)
    lines = [
        f"For {target.label}={target.score:g} alone: {_told(own)}"
        for target in result.targets
        if labels.count(target.label) > 1 and (own := result.found([target]))
    ]
    if found:
        lines += [f"Use {_told(found._replace(was_kept=False))}, {result.size(found) / 1e6:.3g} MB"]
        lines += [result.prober.command(found.crf)]
    return curve + "\n" * bool(lines) + "".join(printable(line) + "\n" for line in lines)
