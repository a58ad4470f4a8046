"""Stills as the frames of a video: a folder, or a pattern such as `frame%04d.png` or `*.png`."""

import fnmatch
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from torchvqa.core.notes import Note, remark
from torchvqa.media.files import open_file
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.media.source import Entries, PathLike, Picture, Source
from torchvqa.media.suffixes import COMMON_IMAGES, IMAGE_SUFFIXES

_MOST_KINDS = 20
_NUMBER_FIELD = re.compile(r"%\d*d")


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A sort key under which frame2 comes before frame10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def frame_files(name: str) -> list[Path] | None:
    """The stills that a folder or a pattern names, in order. None for any other name, as a file's."""
    path = Path(name)
    try:
        if name and path.is_dir():
            files = [file for file in path.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES]
            files = [
                file for file in files if file.suffix.lower() in COMMON_IMAGES and file.name[0] != "."
            ] or files
        elif path.exists() or path.suffix.lower() not in IMAGE_SUFFIXES:
            return None
        elif _NUMBER_FIELD.search(path.name):
            pattern = r"\d+".join(map(re.escape, _NUMBER_FIELD.split(path.name)))
            files = [file for file in path.parent.iterdir() if re.fullmatch(pattern, file.name)]
        elif "*" in path.name or "?" in path.name:
            files = [file for file in path.parent.iterdir() if fnmatch.fnmatchcase(file.name, path.name)]
        else:
            return None
    except (OSError, ValueError):
        return None
    return sorted((file for file in files if not file.name.startswith(".")), key=natural_order)


def passed_over(files: list[Path]) -> list[Note]:
    """A note that names a file of each suffix, if there are any."""
    ordered = sorted(files, key=natural_order, reverse=True)
    kinds = sorted(map(str, {file.suffix.lower(): file for file in ordered}.values()))
    listed = ", ".join(kinds[:_MOST_KINDS]) + " and more" * (len(kinds) > _MOST_KINDS)
    return [remark("files-passed-over", f"passed over {len(files)} other file(s), as {listed}")] * bool(files)


class SequenceSource(Source):
    """Reads the stills one after another."""

    def __init__(
        self, path: PathLike, files: list[Path], raw: RawOptions, reading: Reading = AS_TAGGED
    ) -> None:
        super().__init__(path)
        if not files:
            raise self.error(
                "is a folder with no images" if Path(path).is_dir() else "no such file, and none matches"
            )
        self.fps, self.expected_frames = raw.fps, len(files)
        said = f"took {len(files)} stills as frames, from {files[0].name} to {files[-1].name}"
        self.note(remark("stills-as-frames", said))
        if Path(path).is_dir():
            others = set(Path(path).iterdir()) - set(files)
            self.notes += passed_over([file for file in others if file.name[0] != "." and file.is_file()])
        numbers = [int(found[-1]) for file in files if (found := re.findall(r"\d+", file.stem))]
        if len(numbers) == len(files) and numbers[-1] - numbers[0] != len(files) - 1:
            self.note(remark("stills-numbering", "the stills' numbers have gaps or repeats"))
        self._files, self._is_filtered = files, bool(reading.filters)
        self._begin(self._decode(files), chain=reading.filters)

    def entries(self, until: int) -> Entries | None:
        return None if self._is_filtered else Entries(range(len(self._files)), len(self._files))

    def _jump_towards(self, number: int) -> None:
        if not self._is_filtered:
            self.position = number
            self.pictures = self._watched(self._decode(self._files[number:]), self._first_shape)

    def _decode(self, files: list[Path]) -> Iterator[Picture]:
        for file in files:
            with closing(open_file(file, RawOptions(), threads=1)) as still:
                frame, placing = (
                    next(still.pictures).frame,
                    (still.layout.quarter_turns, still.layout.mirrored),
                )
                if file == self._files[0]:
                    self.profile, self._placing = still.profile, placing
                if placing != self._placing:
                    raise self.error(f"{file.name} is turned in another way than {self._files[0].name}")
                if next(still.pictures, None):
                    raise self.error(f"{file.name} holds more than one frame; score it alone")
                for note in still.notes:
                    if note.code in ("pictures-left-out", "inks-converted", "stream-damaged"):
                        self.note(note)
                yield Picture(frame)


def file_stamps(name: str) -> list[tuple[int, int]]:
    """The size and the time of the file, or of each frame's; nothing if they are not there."""
    try:
        files = [Path(name)] if (frames := frame_files(name)) is None else frames
        return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]
    except (OSError, ValueError):
        return []
