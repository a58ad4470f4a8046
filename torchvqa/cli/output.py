"""Where results go."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from torchvqa.cli.terminal import complain
from torchvqa.core.errors import OptionError
from torchvqa.media.replacing import replace_text
from torchvqa.media.suffixes import MEDIA_SUFFIXES

_NEVER_TEXT = MEDIA_SUFFIXES | {".xlsx", ".xls", ".ods", ".docx", ".pdf", ".parquet", ".zip", ".gz"}
_NO_PLAIN_TABLES = (".html", ".htm", ".xml", ".md", ".tex", ".tsv", ".yaml", ".yml", ".jsonl", ".svg")


def check_outputs(paths: Sequence[Path | None], inputs: Iterable[str], video: Path | None = None) -> None:
    """Refuse, before any work, files that could not be written, or that are an input or each other.

    All but the `video` are text.
    """
    taken = list(inputs)
    for path in filter(None, [video, *paths]):
        _check_output(path, taken)
        if path is not video and path.suffix.lower() in _NEVER_TEXT:
            raise OptionError(
                f"{path}: this output is text, and no {path.suffix} file; give it another suffix"
            )
        taken.append(str(path))


def warn_of_plain_table(path: Path | None) -> None:
    """For an output whose suffix named none of the command's formats."""
    if path and path.suffix.lower() in _NO_PLAIN_TABLES:
        complain("warning", f"{path}: gets a plain table, whatever its suffix; see --format and --report")


def _check_output(path: Path, inputs: Iterable[str]) -> None:
    try:
        if path.is_dir():
            raise OptionError(f"{path}: is a folder; name a file")
        if not path.parent.is_dir():
            raise OptionError(f"{path}: its folder does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise OptionError(f"{path}: permission denied")
        if any(_is_same(path, name) for name in inputs):
            raise OptionError(f"{path}: is one of the inputs or outputs; give the output another name")
    except OSError as error:
        raise OptionError(f"{path}: {error.strerror}") from None


def _is_same(path: Path, name: str) -> bool:
    try:
        if path.exists():
            return path.samefile(name)
        return not Path(name).exists() and path.resolve() == Path(name).resolve()
    except (OSError, ValueError):
        return False


def holds_something(path: Path | None) -> bool:
    return path is not None and path.is_file() and path.stat().st_size > 0


def write_output(text: str, path: Path | None, or_stdout: bool = True) -> bool:
    """Write to `path`, or to stdout if there is none or it fails. Gives whether the text went where asked."""
    if path is not None:
        try:
            replace_text(path, text)
        except OSError as error:
            complain("error", f"{path}: {error.strerror}" + "; the results follow on stdout" * or_stdout)
            if not or_stdout:
                return False
        else:
            return True
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        give_up_stdout(error)
        return False
    return path is None


def give_up_stdout(error: OSError) -> None:
    """Python would try again as it exits. A reader such as `head` that has left needs no message."""
    if not isinstance(error, BrokenPipeError):
        complain("error", f"standard output: {error.strerror}")
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
