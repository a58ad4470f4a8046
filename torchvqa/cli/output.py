"""Where results go."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from torchvqa.cli.terminal import complain
from torchvqa.core.errors import OptionError


def check_outputs(paths: Iterable[Path | None], inputs: Iterable[str]) -> None:
    """Refuse, before any work, files that could not be written, or that are an input or each other."""
    taken = list(inputs)
    for path in filter(None, paths):
        _check_output(path, taken)
        taken.append(str(path))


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
        return path.resolve() == Path(name).resolve() or path.samefile(name)
    except (OSError, ValueError):
        return False


def write_output(text: str, path: Path | None, or_stdout: bool = True) -> bool:
    """Write to `path`, or to stdout if there is none or it fails. Gives whether the text went where asked."""
    if path is not None:
        try:
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            complain("error", f"{path}: {error.strerror}" + "; the results follow on stdout" * or_stdout)
            if not or_stdout:
                return False
        else:
            return True
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    return path is None
