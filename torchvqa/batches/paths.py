"""Paths that stay true when a folder is moved, or a table comes from another system."""

import os
import unicodedata
from pathlib import Path

from torchvqa.media.pipes import STANDARD_INPUT


def relative_path(path: str | os.PathLike[str], start: str | os.PathLike[str]) -> str:
    """From `start`; or absolute, where Windows has the two on different drives."""
    try:
        return os.path.relpath(path, start)
    except ValueError:
        return os.path.abspath(path)  # noqa: PTH100 (links stay as they are named)


def exists(path: str | Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (`Path.exists` raises on a name that is too long)


class Finder:
    """Windows writes backslashes, macOS decomposes accents, and both ignore case."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._listings = folder, dict[Path, dict[str, list[str]]]()

    def located(self, cell: str) -> tuple[str, str]:
        """The path that a cell names, which is never standard input, and the name for results."""
        path, name = self._found(cell) if cell else ("", "")
        return f"./{path}" if path == STANDARD_INPUT else path, name

    def _found(self, cell: str) -> tuple[str, str]:
        folder, plain = self._folder, cell.replace("\\", "/").removeprefix("'")
        for name in (cell, plain, *[unicodedata.normalize(form, plain) for form in ("NFC", "NFD")]):
            if exists(path := folder / os.path.expanduser(name)):  # noqa: PTH111 (it must not raise)
                return str(path), name
        path = folder
        for part in Path(plain).parts:
            matches = [] if exists(path / part) else self._listing(path).get(part.casefold(), [])
            path /= matches[0] if len(matches) == 1 else part
        return (str(path), relative_path(path, folder)) if exists(path) else (str(folder / cell), cell)

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            names = self._listings[folder] = {}
            for entry in folder.glob("*") if exists(folder) else ():
                names.setdefault(entry.name.casefold(), []).append(entry.name)
        return self._listings[folder]
