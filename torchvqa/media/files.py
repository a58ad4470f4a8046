"""Opens one file, with FFmpeg where that reads it whole, and otherwise with Pillow."""

import os
from contextlib import suppress
from pathlib import Path

from torchvqa.core.errors import MediaError
from torchvqa.core.notes import warning
from torchvqa.media.file_source import FileSource
from torchvqa.media.pillow_source import PillowSource, opened
from torchvqa.media.pipes import is_pipe
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.media.source import PathLike, Source
from torchvqa.media.still_kinds import Kind, beyond_ffmpeg, has_more_pictures
from torchvqa.media.suffixes import RAW_SUFFIXES


def open_file(path: PathLike, raw: RawOptions, threads: int = 0, reading: Reading = AS_TAGGED) -> Source:
    """Or a pipe. Raises `MediaError`."""
    name = os.fspath(path)
    is_plain = os.path.isfile(name) and not is_pipe(name) and not name.lower().endswith(RAW_SUFFIXES)  # noqa: PTH113
    if not is_plain or reading.stream:
        return FileSource(path, raw, threads, reading)
    if kind := beyond_ffmpeg(Path(name)):
        try:
            return PillowSource(path, raw, reading, kind)
        except MediaError as error:
            cause = str(error).removeprefix(f"{name}: ")
            raise MediaError(
                f"{name}: is {kind.what}, which FFmpeg misreads, and {cause}; convert it to PNG"
            ) from None
    try:
        source = FileSource(path, raw, threads, reading)
    except MediaError:
        with suppress(MediaError):
            return PillowSource(path, raw, reading, Kind("of a kind that FFmpeg does not read"))
        raise
    if source.is_still and has_more_pictures(Path(name)):
        source.note(
            warning("pictures-left-out", "it holds more pictures than one, and only the first was scored")
        )
    if source.codec == "xbm":
        source.note(warning("inks-converted", "took its bits as black ink on white, which Pillow inverts"))
    if source.has_profile:  # reading it from the frame would kill the process
        source.profile = b""  # one that cannot be compared, unless Pillow finds it
        with suppress(MediaError), opened(name) as image:
            source.profile = image.info.get("icc_profile", b"")
    return source
