"""An item of a database, and the finding of its files."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchvqa.batches.manifest import Pair
from torchvqa.media.raw import RawOptions

CHOICE = "choice"  # the opinion of items that come in twos: the share of people who preferred each


@dataclass(frozen=True)
class Item:
    """A distorted video or image that people rated.

    Attributes:
        distorted, reference: the files' paths.
        deviation: of the opinions, or NaN.
        raters: the number of opinions behind the deviation, or NaN.
        size, pix_fmt, fps: where the database states them; the size is (width, height).
    """

    distorted: str
    reference: str | None
    opinion: float
    deviation: float = math.nan
    distortion: str = ""
    content: str = ""
    size: tuple[int, int] | None = None
    pix_fmt: str | None = None
    fps: float | None = None
    options: dict[str, Any] | None = field(default=None, hash=False)  # from a manifest's columns
    raters: float = math.nan

    def pair(self) -> Pair:
        """For `batch`."""
        names = self.distorted, self.reference
        return Pair(*names, names, RawOptions(self.size, self.pix_fmt, self.fps), options=self.options or {})


@dataclass
class Folder:
    """Finds files at any depth and in any letter case, as archives unpack them."""

    root: Path
    _files: dict[str, list[Path]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        folders, seen = [self.root] if self.root.is_dir() else [], set()
        for folder in folders:  # `rglob` would not follow a link to another disk
            if folder.resolve() not in seen:
                seen.add(folder.resolve())
                for path in sorted(folder.glob("[!.]*")):
                    (folders if path.is_dir() else self._files.setdefault(path.name.lower(), [])).append(path)

    def find(self, *names: str) -> Path | None:
        """The first file whose path ends in one of `names`."""
        for name in map(str.lower, names):
            for path in self._files.get(name.rpartition("/")[2], []):
                if f"/{path.as_posix().lower()}".endswith(f"/{name}"):
                    return path
        return None

    def ending(self, suffix: str) -> list[Path]:
        """All files with that suffix."""
        return sorted(path for name, paths in self._files.items() if name.endswith(suffix) for path in paths)

    def path(self, *names: str) -> str:
        """As `find`, or where the file should be."""
        return str(self.find(*names) or self.root / names[0])
