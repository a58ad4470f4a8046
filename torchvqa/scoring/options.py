"""The options of a pass, each declared once: for Python, the command line, manifests and resuming."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict, cast

from torchvqa.core import options
from torchvqa.core.errors import OptionError

if TYPE_CHECKING:
    import torch

DEFAULT_METRICS = "psnr,ssim"
Progress = Callable[[int, int | None], None]
_RAW, _READING, _PAIRING, _SPEED = "Raw YUV", "Reading", "Pairing", "Speed"
_MOST = 10**9
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Option(NamedTuple):
    """A switch if its default is a bool, a whole number if it has `limits`, and otherwise text.

    Attributes:
        group: its heading in `--help`. All but those for speed can change a score, so a batch records them.
        value: what `--help` calls its value; None leaves it off the command line.
        has_column: whether a manifest may set it for one row, as `option_NAME`.
    """

    group: str
    default: Any
    value: str | None
    help: str
    limits: tuple[int, int] | None = None
    choices: tuple[str, ...] = ()
    short_flag: str | None = None
    has_column: bool = True

    @property
    def changes_scores(self) -> bool:
        return self.group != _SPEED

    def checked(self, name: str, value: Any) -> Any:
        """Raises `OptionError`. Text with a form of its own, such as a crop, is checked where it is read."""
        if value is None and self.default is None:
            return None
        if isinstance(self.default, bool):
            return options.flag(name, value)
        if self.limits:
            return options.integer(name, value, *self.limits)
        return options.one_of(name, value, self.choices) if self.choices else value

    def from_cell(self, name: str, cell: str) -> Any:
        """As people and spreadsheets write it. Raises `OptionError`."""
        if not (self.has_column and self.changes_scores):
            raise OptionError(f"a manifest cannot set {name}; give it for the whole batch")
        text = cell.lower().replace("−", "-").replace(",", ".")
        if isinstance(self.default, bool):
            return self.checked(name, _SWITCHES.get(text, cell))
        whole = re.fullmatch(r"([-+]?\d{1,12})(\.0{0,2})?", text) if self.limits else None
        return self.checked(name, int(whole[1]) if whole else text)


_RANGE = Option(_READING, None, "R", "full or limited, in place of the tag.", choices=("full", "limited"))
_STREAM = Option(_READING, None, "N", "The video stream, from 0; by default the best.", (0, _MOST))
# Some filters write files, so a chain never comes from a table.
_FILTER = Option(_READING, None, "CHAIN", "FFmpeg's filters, as yadif.", has_column=False)
_LIKEWISE = "The same for the reference."
_ALIGN = "Pair frames by their number, their content (auto) or their time stamps."
_DECODER = "cpu, or cuda to decode on the GPU where it can."
_COMPILE = "When to use fast kernels; auto skips them on small jobs."


class ScoreOptions(TypedDict, total=False):
    """The keyword arguments of `score`, `score_many`, `batch` and `benchmark`."""

    size: Annotated[str | tuple[int, int] | None, Option(_RAW, None, "WxH", "Of raw frames, as 1920x1080.")]
    pix_fmt: Annotated[str | None, Option(_RAW, None, "F", "Their format, as yuv420p10le.")]
    fps: Annotated[float | str | None, Option(_RAW, None, "R", "The frame rate, as 25 or 30000/1001.")]
    align: Annotated[str, Option(_PAIRING, "index", "", _ALIGN, choices=("index", "auto", "timestamps"))]
    offset: Annotated[
        int,
        Option(_PAIRING, 0, "N", "Skip N distorted frames; if negative, the reference's.", (-_MOST, _MOST)),
    ]
    start: Annotated[int, Option(_PAIRING, 0, "N", "Begin at this pair of frames.", (0, _MOST))]
    frames: Annotated[int | None, Option(_PAIRING, None, "N", "Score no more pairs than this.", (1, _MOST))]
    every: Annotated[int, Option(_PAIRING, 1, "N", "Score one frame in every N.", (1, _MOST))]
    crop: Annotated[str | None, Option(_PAIRING, None, "WxH+X+Y", "Score only this rectangle.")]
    stretch: Annotated[bool, Option(_PAIRING, False, "", "Scale to the reference whatever the shape.")]
    range: Annotated[str | None, _RANGE]
    reference_range: Annotated[str | None, _RANGE._replace(help=f"{_LIKEWISE} For RGB, what it is made.")]
    stream: Annotated[int | None, _STREAM]
    reference_stream: Annotated[int | None, _STREAM._replace(help=_LIKEWISE)]
    filter: Annotated[str | None, _FILTER]
    reference_filter: Annotated[str | None, _FILTER._replace(help=_LIKEWISE)]
    film_grain: Annotated[bool, Option(_READING, True, "", "Whether AV1 gets its synthetic grain.")]
    device: Annotated[
        "str | torch.device | None",
        Option(_SPEED, "auto", "D", "cpu, cuda or cuda:N; auto takes CUDA if present."),
    ]
    decoder: Annotated[str, Option(_SPEED, "cpu", "D", _DECODER, choices=("cpu", "cuda"))]
    compile: Annotated[str, Option(_SPEED, "auto", "", _COMPILE, choices=("auto", "always", "never"))]
    chunk_size: Annotated[int | None, Option(_SPEED, None, None, "Frames measured at once.", (1, _MOST))]
    jobs: Annotated[
        int | None, Option(_SPEED, None, "N", "The cores to use; by default all.", (1, 1024), short_flag="-j")
    ]
    progress: Annotated[Progress | None, Option(_SPEED, None, None, "Called with (frames done, total).")]


OPTIONS: dict[str, Option] = {
    name: kind.__metadata__[0] for name, kind in ScoreOptions.__annotations__.items()
}


def completed(settings: Mapping[str, Any]) -> ScoreOptions:
    """Checked, and with a default for each that is left out. Raises `OptionError`."""
    for name in settings:
        options.one_of("argument", name, OPTIONS)
    values = {
        name: option.checked(name, settings.get(name, option.default)) for name, option in OPTIONS.items()
    }
    return cast(ScoreOptions, values)


def changing_scores(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that can change a score, and are not at their defaults."""
    declared = {
        name: option for name, option in OPTIONS.items() if option.changes_scores and name in settings
    }
    return {name: settings[name] for name, option in declared.items() if settings[name] != option.default}
