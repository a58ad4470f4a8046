"""Databases of opinion scores."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

from torch.utils.data import Dataset

from torchvqa.batches.manifest import REFERENCE, read_manifest
from torchvqa.batches.paths import Finder
from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.core.video import Video
from torchvqa.evaluation import layouts, score_table
from torchvqa.evaluation.dataset_file import is_dataset_file, read_dataset_file
from torchvqa.evaluation.items import CHOICE, Folder, Item
from torchvqa.media.reader import read_video
from torchvqa.media.sequence import frame_files
from torchvqa.media.source import PathLike
from torchvqa.tables.numbers import read_numbers
from torchvqa.tables.reader import read_table

# Each database's score file, where its owners give it out, and what reads a layout of their own.
_LIVE, _CSIQ = "https://live.ece.utexas.edu/research/quality", "https://s2.smu.edu/~eclarson/csiq.html"
_NETFLIX = "https://github.com/Netflix/vmaf/blob/master/resource/doc/datasets.md"
_SOURCES = {
    "live-vqa": ("live_video_quality_data.txt and _seqs.txt", f"{_LIVE}/live_video.html", layouts.live_vqa),
    "csiq-vqa": ("CSIQVideo_DMOS.txt or video_subj_ratings.txt", _CSIQ, layouts.csiq_vqa),
    "live-iqa": ("dmos.mat and refnames_all.mat", f"{_LIVE}/subjective.htm", layouts.live_iqa),
    "csiq-iqa": ("csiq.DMOS.xlsx", _CSIQ, layouts.csiq_iqa),
    "netflix-public": ("NFLX_dataset_public.py", _NETFLIX, None),
    "tid2013": ("mos_with_names.txt", "https://www.ponomarenko.info/tid2013.htm", layouts.tid2013),
    "kadid-10k": ("dmos.csv", "https://database.mmsp-kn.de/kadid-10k-database.html", layouts.kadid10k),
    "bapps": ("judge/*.npy", "https://github.com/richzhang/PerceptualSimilarity", layouts.bapps),
}
_RISING = {"tid2013": "mos", "kadid-10k": "dmos", "bapps": CHOICE}  # the others have a dmos that falls
_RATERS = {"live-vqa": 29, "csiq-vqa": 35, "kadid-10k": 30, "tid2013": 1}  # TID's deviations are of the means
_CHOICES = ("p0", "p1", "judge")


@dataclass(eq=False)
class Database(Dataset[tuple[Video, Video | None, float]]):
    """Rated items. As a `Dataset` it gives (distorted, reference, opinion), read whole into memory.

    Attributes:
        opinion: the name of its scores, as 'dmos'. With 'choice', items come in twos, and each has the
            share of people who preferred it.
        higher_is_better: their direction.
        items: each has `distorted`, `reference`, `opinion`, `deviation`, `distortion`, `content`, `size`,
            `pix_fmt`, `fps` and `raters`.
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

    The names are live-vqa, csiq-vqa, live-iqa, csiq-iqa, netflix-public, tid2013, kadid-10k and bapps. With a
    file, `root` is the folder of the media, by default the file's own. A table of choices has the columns
    `reference`, `p0`, `p1` and `judge`, the share of people who preferred p1.

    Raises:
        InputError: the scores are not there or cannot be read.
    """
    path, folder = Path(name), None if root is None else Path(root).expanduser()
    if known := database_named(name):
        database = _named(known, folder)
    elif not path.suffix and not path.is_file():
        raise OptionError(
            f"unknown database {os.fspath(name)!r}, and no such file; {options.suggestion(name, _SOURCES)}"
        )
    elif is_dataset_file(path):
        items, opinion = read_dataset_file(path, folder)
        database = Database(path.name, opinion, True, items)
    else:
        database = _of_choices(path, folder) or _from_manifest(path, folder)
    rated = [item for item in database.items if math.isfinite(item.opinion)]
    if not rated:
        raise InputError(f"{root or name}: has no rated item")
    if len(rated) < len(database):
        said = f"left out {len(database) - len(rated)} item(s) with no opinion score"
        database.notes.append(warning("items-left-out", said))
    database.items = rated
    return database


def database_named(text: PathLike) -> str | None:
    """Our spelling of a database's name."""
    word = os.fspath(text).lower().replace("_", "-")
    return next((name for name in _SOURCES if word in (name, name.replace("-", ""))), None)


def _named(name: str, root: Path | None) -> Database:
    score_file, address, read = _SOURCES[name]
    if root is None:
        raise OptionError(f"name the folder that holds {name}; its owners give it out at {address}")
    folder = Folder(root)
    if read and (items := read(folder)) is not None:
        items = [replace(item, raters=_RATERS.get(name, math.nan)) for item in items]
        return Database(name, _RISING.get(name, "dmos"), name in _RISING, items)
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
    raters = score_table.raters_in(table) or [math.nan] * len(pairs)
    items = [
        Item(pair.distorted, pair.reference, *cells, **vars(pair.raw), options=pair.options, raters=count)
        for pair, cells, count in zip(pairs, columns, raters, strict=True)
    ]
    assumed = [remark("direction-assumed", "took a higher dmos to mean worse quality")] * (opinion == "dmos")
    return Database(path.name, opinion, opinion == "mos", items, table.notes + assumed)


def _of_choices(path: Path, root: Path | None) -> Database | None:
    """None if the table is of another kind."""

    def is_header(keys: Collection[str]) -> bool:
        return set(_CHOICES) <= set(keys) and any(key in REFERENCE for key in keys)

    try:
        table = read_table(path, is_header, "")
    except InputError:
        return None
    score_table.drop_summaries(table, "judge")
    finder, items = Finder(root or path.parent), []
    kinds = score_table.texts(table, *score_table.DISTORTIONS) or [""] * len(table.rows)
    for index, share in enumerate(read_numbers(table, "judge")):
        if share < 0 or share > 1:
            raise table.error(index, "judge is the share of people who preferred p1, from 0 to 1")
        cells = [table.rows[index][key or ""] for key in ("p0", "p1", table.find(*REFERENCE))]
        if not all(cells):
            raise table.error(index, "a choice needs p0, p1 and a reference")
        first, second, reference = (finder.located(cell)[0] for cell in cells)
        items += layouts.choice(first, second, reference, share, kinds[index])
    return Database(path.name, CHOICE, True, items, table.notes)
