"""Databases of opinion scores."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

from torch.utils.data import Dataset

from torchvqa.batches.manifest import read_manifest
from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.core.video import Video
from torchvqa.evaluation import layouts, score_table
from torchvqa.evaluation.dataset_file import is_dataset_file, read_dataset_file
from torchvqa.evaluation.items import Folder, Item
from torchvqa.media.reader import read_video
from torchvqa.media.sequence import frame_files
from torchvqa.media.source import PathLike
from torchvqa.tables.numbers import read_numbers

# Each database's score file, where its owners give it out, and what reads a layout of their own.
_LIVE, _CSIQ = "https://live.ece.utexas.edu/research/quality", "https://s2.smu.edu/~eclarson/csiq.html"
_NETFLIX = "https://github.com/Netflix/vmaf/blob/master/resource/doc/datasets.md"
_SOURCES = {
    "live-vqa": ("live_video_quality_data.txt and _seqs.txt", f"{_LIVE}/live_video.html", layouts.live_vqa),
    "csiq-vqa": ("CSIQVideo_DMOS.txt or video_subj_ratings.txt", _CSIQ, layouts.csiq_vqa),
    "live-iqa": ("dmos.mat and refnames_all.mat", f"{_LIVE}/subjective.htm", layouts.live_iqa),
    "csiq-iqa": ("csiq.DMOS.xlsx", _CSIQ, layouts.csiq_iqa),
    "netflix-public": ("NFLX_dataset_public.py", _NETFLIX, None),
}


@dataclass(eq=False)
class Database(Dataset[tuple[Video, Video | None, float]]):
    """Rated items. As a `Dataset` it gives (distorted, reference, opinion), read whole into memory.

    Attributes:
        opinion: the name of its scores, as 'dmos'.
        higher_is_better: their direction.
        items: each has `distorted`, `reference`, `opinion`, `deviation`, `distortion`, `content`, `size`,
            `pix_fmt` and `fps`.
    """

    name: str
    opinion: str
    higher_is_better: bool
    items: list[Item] = field(repr=False)
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> tuple[Video, Video | None, float]:
        item = self.items[index]

        def read(path: str) -> Video:
            return read_video(path, size=item.size, pix_fmt=item.pix_fmt, fps=item.fps)

        return read(item.distorted), read(item.reference) if item.reference else None, item.opinion

    def missing(self) -> list[str]:
        """The files that are not there."""
        names = dict.fromkeys(
            name for item in self.items for name in (item.reference, item.distorted) if name
        )
        return [name for name in names if not os.path.isfile(name) and not frame_files(name)]  # noqa: PTH113


def load_database(name: PathLike, root: PathLike | None = None) -> Database:
    """A database by its name and folder; or a VMAF dataset file, or a manifest with a `mos` or `dmos` column.

    The names are live-vqa, csiq-vqa, live-iqa, csiq-iqa and netflix-public. With a file, `root` is the folder
    of the media, by default the file's own.

    Raises:
        InputError: the scores are not there or cannot be read.
    """
    path, folder = Path(name), None if root is None else Path(root).expanduser()
    if (known := os.fspath(name).lower()) in _SOURCES:
        database = _named(known, folder)
    elif not path.suffix and not path.is_file():
        raise OptionError(
            f"unknown database {os.fspath(name)!r}, and no such file; {options.suggestion(name, _SOURCES)}"
        )
    elif is_dataset_file(path):
        items, opinion = read_dataset_file(path, folder)
        database = Database(path.name, opinion, True, items)
    else:
        database = _from_manifest(path, folder)
    rated = [item for item in database.items if math.isfinite(item.opinion)]
    if not rated:
        raise InputError(f"{root or name}: has no rated item")
    if len(rated) < len(database):
        said = f"left out {len(database) - len(rated)} item(s) with no opinion score"
        database.notes.append(warning("items-left-out", said))
    database.items = rated
    return database


def _named(name: str, root: Path | None) -> Database:
    score_file, address, read = _SOURCES[name]
    if root is None:
        raise OptionError(f"name the folder that holds {name}; its owners give it out at {address}")
    folder = Folder(root)
    if read and (items := read(folder)) is not None:
        return Database(name, "dmos", False, items)
    files = [f"NFLX_dataset_public{kind}.py{end}" for kind in ("", "_raw") for end in ("", ".txt")]
    if not read and (file := folder.find(*files)):
        items, opinion = read_dataset_file(file, root)
        return Database(name, opinion, True, items)
    problem = f"does not hold {score_file}" if root.is_dir() else "no such folder"
    raise InputError(f"{root}: {problem}; the owners of {name} give it out at {address}")


def _from_manifest(path: Path, root: Path | None) -> Database:
    pairs, table = read_manifest(path, score_table.OPINIONS, root)
    opinion = table.find(*score_table.OPINIONS) or ""
    deviation, blank = table.find(f"{opinion}_std", *score_table.DEVIATIONS), [""] * len(pairs)
    columns = zip(
        read_numbers(table, opinion),
        read_numbers(table, deviation) if deviation else [math.nan] * len(pairs),
        score_table.texts(table, *score_table.DISTORTIONS) or blank,
        score_table.texts(table, *score_table.CONTENTS[:3]) or [pair.names[1] or "" for pair in pairs],
        strict=True,
    )
    items = [
        Item(pair.distorted, pair.reference, *cells, **vars(pair.raw), options=pair.options)
        for pair, cells in zip(pairs, columns, strict=True)
    ]
    assumed = [remark("direction-assumed", "took a higher dmos to mean worse quality")] * (opinion == "dmos")
    return Database(path.name, opinion, opinion == "mos", items, table.notes + assumed)
