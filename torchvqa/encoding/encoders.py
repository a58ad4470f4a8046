"""Runs an encoder on the samples: one of PyAV's, or the user's command."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError
from torchvqa.encoding.grid import Grid

GRIDS = {
    "libx264": Grid(1, 51, 0.1, 24),
    "libx265": Grid(1, 51, 0.1, 26),
    "libsvtav1": Grid(1, 63, 1, 38),
    "libvpx-vp9": Grid(1, 63, 1, 35),
}
_ALIASES = {"x264": "libx264", "x265": "libx265", "svt-av1": "libsvtav1", "vp9": "libvpx-vp9"}
_SETS_THE_RATE = re.compile(r"(^|:)(crf|qp|bitrate|lossless)=")
_NOT_UNDERSTOOD = re.compile("error parsing option|unknown option|invalid value", re.IGNORECASE)
_PLACEHOLDERS = ("{input}", "{output}", "{crf}")
_LAST_WORDS = 400


@dataclass(frozen=True)
class Library:
    """An encoder in PyAV's FFmpeg. `settings` are FFmpeg's options for it."""

    name: str
    settings: Mapping[str, str]
    takes_y4m = False

    @staticmethod
    def of(name: str, preset: str | None, given: Mapping[str, str]) -> Library:
        """Raises `OptionError`."""
        name = options.one_of("encoder", _ALIASES.get(name.lower(), name.lower()), GRIDS)
        if name not in av.codecs_available:
            raise OptionError(f"this build of PyAV has no {name}; run it through --command")
        settings = {"b": "0"} if name == "libvpx-vp9" else {}  # else its CRF is only a floor
        if preset is not None:
            of_vp9 = "cpu-used" if preset.lstrip("-").isdigit() else "deadline"
            settings[of_vp9 if name == "libvpx-vp9" else "preset"] = preset
        for option, value in given.items():
            if _SETS_THE_RATE.search(f"{option}=:{value}"):
                raise OptionError(f"--option {option}={value} sets the quality, which the search must choose")
        return Library(name, settings | dict(given))

    @property
    def grid(self) -> Grid:
        return GRIDS[self.name]

    def within(self, text: str) -> Grid:
        """A part of its grid. Raises `OptionError`."""
        own, grid = self.grid, self.grid.within(text)
        if not 0 <= grid.best <= grid.worst <= own.worst or (
            own.step == 1 and (grid.best % 1 or grid.step % 1)
        ):
            kind = "whole numbers" if own.step == 1 else "numbers"
            raise OptionError(
                f"--crf for {self.name} takes rising {kind} from 0 to {own.worst}; got {text!r}"
            )
        return grid

    @property
    def identity(self) -> object:
        return self.name, self.settings, av.__version__, av.library_versions

    def stamps(self) -> list[Any]:
        return []

    def formats(self) -> list[str]:
        return [kind.name for kind in av.Codec(self.name, "w").video_formats or ()]

    def encode(self, feed: Path, crf: float, folder: Path, progress: Callable[[int], None]) -> Path:
        """Raises `OptionError` if the encoder refuses its settings."""
        os.environ.setdefault("SVT_LOG", "1")  # errors alone
        settings = {**self.settings, "crf": str(crf)}
        if self.name == "libx265":
            settings["x265-params"] = ":".join(filter(None, ["log-level=error", settings.get("x265-params")]))
        path = folder / "encode.mkv"
        with av.open(f"file:{feed}") as source, av.open(f"file:{path}", "w") as target, _usual_priority():
            theirs = source.streams.video[0]
            rate = theirs.guessed_rate or Fraction(25)
            stream: Any = target.add_stream(self.name, rate, settings)
            for name in (
                "width",
                "height",
                "pix_fmt",
                "color_range",
                "colorspace",
                "color_trc",
                "color_primaries",
            ):
                setattr(stream.codec_context, name, getattr(theirs.codec_context, name))
            stream.thread_type = "AUTO"  # as in FFmpeg's command; PyAV's slices would change the encode
            self._open(target, stream)
            try:
                for number, frame in enumerate(source.decode(theirs)):
                    frame.pts, frame.time_base, frame.duration = number, 1 / rate, 1
                    frame.pict_type = av.video.frame.PictureType.NONE  # a raw frame would force a key frame
                    target.mux(stream.encode(frame))
                    progress(number + 1)
            finally:  # SVT-AV1 complains if it is closed before its end
                target.mux(stream.encode(None))
        return path

    def _open(self, container: Any, stream: Any) -> None:
        level, problem = av.logging.get_level(), ""
        av.logging.set_level(av.logging.WARNING)
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as lines:
                stream.codec_context.open()
        except (av.FFmpegError, ValueError) as error:
            problem = str(getattr(error, "strerror", error))
        finally:
            av.logging.set_level(level)
        said = [text.strip() for _, _, text in lines if problem or _NOT_UNDERSTOOD.search(text)]
        if said or problem:
            shape = f"{stream.width}x{stream.height} {stream.pix_fmt}"
            raise OptionError(f"{self.name} refuses these settings at {shape}: {' '.join(said) or problem}")
        if unknown := stream.codec_context.options:
            raise OptionError(f"{self.name} has no option {min(unknown)}")
        container.start_encoding()

    def command(self, reading: Sequence[str], shaping: Sequence[str], crf: float, output: str) -> str:
        """FFmpeg's, for the whole source."""
        own = [word for name, value in self.settings.items() for word in (f"-{name}:v", value)]
        coding = ["-c:v", self.name, "-crf", str(crf), *own, "-c:a", "copy"]
        return shlex.join(["ffmpeg", *reading, *shaping, *coding, f"{output}.mkv"])


@contextmanager
def _usual_priority() -> Iterator[None]:
    """As root, SVT-AV1 leaves its caller at real-time priority, where a spinning thread starves the rest."""
    if not hasattr(os, "sched_getscheduler"):
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, policy, priority)


@dataclass(frozen=True)
class Command:
    """Any encoder that reads Y4M. Its words go to the program as they are, and no shell sees them."""

    words: Sequence[str]
    grid = Grid(0, 51)
    takes_y4m = True

    @staticmethod
    def of(template: str) -> Command:
        """Raises `OptionError`."""
        try:
            words = shlex.split(template.replace("\\", "\\\\") if os.name == "nt" else template)
        except ValueError as error:
            raise OptionError(f"--command cannot be read: {error}") from None
        if missing := [name for name in _PLACEHOLDERS if not any(name in word for word in words)]:
            example = "x264 --crf {crf} -o {output} {input}"
            raise OptionError(f"--command lacks {' and '.join(missing)}; write it as '{example}'")
        if not shutil.which(words[0]):
            raise OptionError(f"--command: there is no program {words[0]!r}")
        return Command(words)

    @property
    def name(self) -> str:
        return Path(self.words[0]).name

    def within(self, text: str) -> Grid:
        return self.grid.within(text)

    @property
    def identity(self) -> object:
        return self.words, str(Path.cwd())

    def stamps(self) -> list[Any]:
        """Of the program and of the files that its words name, since a new build gives other encodes."""
        names = [str(shutil.which(self.words[0])), *[word.rpartition("=")[2] for word in self.words[1:]]]
        return [
            [(stat := Path(name).stat()).st_size, stat.st_mtime_ns] for name in filter(os.path.isfile, names)
        ]

    def formats(self) -> list[str]:
        return []

    def encode(self, feed: Path, crf: float, folder: Path, progress: Callable[[int], None]) -> Path:
        """Raises `InputError` if it fails."""
        words = self._filled(str(feed), str(folder / "encode"), crf)
        try:
            done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        except OSError as error:
            raise InputError(f"{words[0]}: {error.strerror}") from None
        written = [path for path in folder.iterdir() if any(str(path) in word for word in words)]
        if done.returncode or not written:
            how = f"ended with status {done.returncode}" if done.returncode else "wrote no {output}"
            said = " ".join((done.stderr or done.stdout).decode(errors="replace").split())[-_LAST_WORDS:]
            raise InputError(f"{words[0]}: {how} at CRF {crf}" + f": {said}" * bool(said))
        return max(written, key=lambda path: path.stat().st_size)

    def command(self, reading: Sequence[str], shaping: Sequence[str], crf: float, output: str) -> str:
        """After FFmpeg's, if the source must first become Y4M."""
        if reading[-1].lower().endswith(".y4m") and not shaping:
            return shlex.join(self._filled(reading[-1], output, crf))
        making = ["ffmpeg", *reading, *shaping, "-strict", "-1", f"{output}.source.y4m"]
        return f"{shlex.join(making)} && {shlex.join(self._filled(making[-1], output, crf))}"

    def _filled(self, feed: str, output: str, crf: float) -> list[str]:
        """`{output}` is Matroska, unless the template gives it a suffix."""
        values = dict(zip(_PLACEHOLDERS, (feed, output, str(crf)), strict=True))
        words = [re.sub(r"\{output\}(?!\.\w)", "{output}.mkv", word) for word in self.words]
        return [re.sub(r"\{(input|output|crf)\}", lambda found: values[found[0]], word) for word in words]


Encoder = Library | Command
