"""What searches keep in the cache: a source's samples, and each probe's encode and scores."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from torchvqa.backends.folder import cache_folder
from torchvqa.core.digests import digest
from torchvqa.media.replacing import draft_of, replace_text
from torchvqa.version import __version__

FORMAT = 1
_MOST_BYTES = 2_000_000_000  # of all kept encodes; the oldest go first


class Store:
    """A record and some files, under what they depend on. A cache that cannot be written only costs time."""

    def __init__(self, *identity: object) -> None:
        self._folder = cache_folder() / "searches" / digest([__version__, *identity])

    def read(self) -> dict[str, Any]:
        """Empty if there is none, or it is damaged."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads((self._folder / "record.json").read_text())
            if stored["format"] == FORMAT and stored["digest"] == digest(stored["record"]):
                return stored["record"]
        return {}

    def write(self, record: dict[str, Any]) -> bool:
        """Gives whether it could."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            stored = {"format": FORMAT, "digest": digest(record), "record": record}
            replace_text(self._folder / "record.json", json.dumps(stored))
        except OSError:
            return False
        return True

    def file(self, name: str, size: int) -> Path | None:
        """If it is still there, and whole."""
        with suppress(OSError):
            return path if (path := self._folder / name).stat().st_size == size else None
        return None

    def keep(self, path: Path, name: str) -> None:
        """A copy."""
        draft = draft_of(self._folder / name)
        with suppress(OSError):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, draft)
                draft.replace(self._folder / name)
            finally:
                draft.unlink(missing_ok=True)
            room = _MOST_BYTES
            for kept in sorted(self._folder.parent.glob("*/crf*"), key=lambda kept: -kept.stat().st_mtime):
                if (room := room - kept.stat().st_size) < 0:
                    kept.unlink()
