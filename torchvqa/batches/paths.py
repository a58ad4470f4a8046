"""Paths that stay true when a folder is moved."""

import os


def relative_path(path: str | os.PathLike[str], start: str | os.PathLike[str]) -> str:
    """From `start`; or absolute, where Windows has the two on different drives."""
    try:
        return os.path.relpath(path, start)
    except ValueError:
        return os.path.abspath(path)  # noqa: PTH100 (links stay as they are named)
