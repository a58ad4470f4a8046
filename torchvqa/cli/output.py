"""Where results go."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from torchvqa.cli.terminal import complain
from torchvqa.core.errors import OptionError


def check_output(path: Path, inputs: Iterable[str]) -> None:
    """Refuse, before any work, a file that could not be written or that is an input."""
    try:
        if path.is_dir():
            raise OptionError(f"{path}: is a folder; give -o a file's name")
        if not path.parent.is_dir():
            raise OptionError(f"{path}: its folder does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise OptionError(f"{path}: permission denied")
        if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):  # noqa: PTH110
            raise OptionError(f"{path}: is one of the inputs; give -o another name")
    except OSError as error:
        raise OptionError(f"{path}: {error.strerror}") from None


def write_output(text: str, path: Path | None) -> bool:
    """Write to `path`, or to stdout if there is none or it fails. Gives whether the text went where asked."""
    if path is not None:
        try:
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            complain("error", f"{path}: {error.strerror}; the results follow on stdout")
        else:
            return True
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    return path is None
