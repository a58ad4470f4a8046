"""The JSON Lines file of a batch. It survives a kill or a full disk at any moment."""

import json
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from torchvqa.core.errors import OptionError, OutputError

FORMAT = 1
_LINE_START = b'{"format"'

Line = dict[str, Any]


class ResultsFile:
    """One run owns the file, and any of that run's processes append to it. Its locks lie beside it."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.name, self.token = str(path), ""

    @contextmanager
    def owned(self) -> Iterator[None]:
        """Hold the file for this run. Workers that outlive an earlier run can no longer write."""
        if self.path.exists() and not self.path.is_file():
            raise OptionError(f"{self.name}: is not a regular file; give -o a file's name")
        if not self.path.parent.is_dir():
            raise OptionError(f"{self.name}: its folder does not exist")
        lock = FileLock(self._beside("lock"))
        try:
            with self._explained():
                self._beside("state").mkdir(exist_ok=True)
                with suppress(Timeout):
                    lock.acquire(timeout=0.5)
            if not lock.is_locked:
                raise OutputError(
                    f"{self.name}: another batch is writing to it; wait, or give -o another name"
                )
            self.token = uuid.uuid4().hex
            with self._explained(), FileLock(self._beside("append")):
                for old in self._beside("state").glob("run-*"):
                    old.unlink()
                self._beside(f"run-{self.token}").touch()
            yield
        finally:
            lock.release()

    def append(self, line: Line) -> None:
        """Put a line on disk, whole or not at all."""
        data = _encoded(line)
        with self._explained(), FileLock(self._beside("append")):
            if not self._beside(f"run-{self.token}").exists():
                raise OutputError(
                    f"{self.name}: a newer batch has taken it over, or the machines do not share it"
                )
            with self.path.open("a+b", buffering=0) as file:
                length = file.seek(0, os.SEEK_END)
                if length and file.seek(length - 1) and file.read(1) != b"\n":
                    data = b"\n" + data  # a worker died in the middle of its line
                try:
                    while data:
                        data = data[file.write(data) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(length)
                    raise

    def lines(self) -> Iterator[tuple[int, Line | None]]:
        """Each line's place, and its content or None if it is damaged."""
        place, is_ours = 0, False
        if not self.path.exists():
            return
        with self._explained(), self.path.open("rb") as file:
            for data in file:
                line = _decoded(data)
                is_ours |= line is not None
                if not is_ours and not _is_torn(data):
                    raise OptionError(
                        f"{self.name}: exists and is not the output of a batch; give -o another name"
                    )
                if line and line["format"] != FORMAT:
                    raise OptionError(
                        f"{self.name}: has format {line['format']}, from a newer torchvqa; upgrade"
                    )
                yield place, line
                place += len(data)

    def read(self, places: Iterable[int]) -> Iterator[Line]:
        """The lines at those places."""
        with self._explained(), self.path.open("a+b" if not self.path.exists() else "rb") as file:
            for place in places:
                file.seek(place)
                yield json.loads(file.readline())

    def rewrite(self, places: Iterable[int], amend: Callable[[Line], Line] = dict) -> list[int]:
        """Keep those lines, in that order, and give their new places. The old file stays until then."""
        draft, moved = self._beside("draft"), []
        with self._explained():
            try:
                with draft.open("wb") as file:
                    for line in self.read(places):
                        moved.append(file.tell())
                        file.write(_encoded(amend(line)))
                    file.flush()
                    os.fsync(file.fileno())
                draft.chmod(self.path.stat().st_mode)
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
        return moved

    def _beside(self, name: str) -> Path:
        folder = self.path.with_name(f".{self.path.name}.state")
        return folder if name == "state" else folder / name

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"{self.name}: {error.strerror}; what is in it is kept, so run the command again"
            ) from None


def _encoded(line: Line) -> bytes:
    return json.dumps(line, allow_nan=False).encode() + b"\n"


def _decoded(data: bytes) -> Line | None:
    try:
        line = json.loads(data)
    except (ValueError, RecursionError):
        return None
    return line if isinstance(line, dict) and {"format", "distorted", "resume"} <= set(line) else None


def _is_torn(data: bytes) -> bool:
    """Whether it could be the start of a line of ours. Other JSON, whole or nested without end, cannot."""
    try:
        json.loads(data)
    except ValueError:
        return _LINE_START.startswith(data.strip(b"\0\n")[: len(_LINE_START)])
    except RecursionError:
        pass
    return False
