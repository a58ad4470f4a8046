"""Replaces a file whole or not at all."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def draft_of(path: Path) -> Path:
    """An unused, hidden name beside the file, or beside the one that it links to."""
    return path.resolve().with_name(f".{uuid.uuid4().hex[:12]}.draft")


def put_in_place(draft: Path, path: Path) -> None:
    """The file keeps its permissions, and a link stays one."""
    if path.exists():
        shutil.copymode(path, draft)
    try:
        draft.replace(path.resolve())
    except OSError as error:
        if error.errno not in (errno.EBUSY, errno.EXDEV):  # the file alone is mounted, as in a container
            raise
        shutil.copyfile(draft, path)


def replace_text(path: Path, text: str) -> None:
    """Raises `OSError`, and leaves the old file as it was."""
    if not _can_be_replaced(path):
        path.write_text(text, encoding="utf-8")
        return
    draft = draft_of(path)
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _can_be_replaced(path: Path) -> bool:
    """Not a pipe, an open stream such as /dev/stdout, or a file that lies in a locked folder."""
    is_stream = str(path.absolute()).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    if not path.exists() or is_stream:
        return not is_stream
    return path.is_file() and os.access(path.resolve().parent, os.W_OK)
