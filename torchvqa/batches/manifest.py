"""The pairs of a batch: from a table, or from two folders."""

import os
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchvqa.batches.paths import relative_path
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.notes import Note, remark
from torchvqa.media.raw import RawOptions
from torchvqa.media.sequence import IMAGE_SUFFIXES, natural_order
from torchvqa.media.suffixes import RAW_SUFFIXES
from torchvqa.scoring.options import OPTIONS, changing_scores
from torchvqa.tables.numbers import width_and_height
from torchvqa.tables.reader import Table, read_table

DISTORTED = (
    "distorted",
    "dist",
    "dis",
    "distorted_path",
    "distorted_file",
    "dist_path",
    "dis_path",
    "encode",
)
REFERENCE = ("reference", "ref", "reference_path", "reference_file", "ref_path", "source")
_CONTAINERS = ".mp4 .mkv .mov .webm .avi .y4m .ts .m2ts .mts .m4v .mpg .mpeg .mxf .flv .ivf .nut .gif .avif"
_BARE_STREAMS = (".264", ".h264", ".265", ".hevc", ".obu")
_MEDIA_SUFFIXES = (*_CONTAINERS.split(), *_BARE_STREAMS, *RAW_SUFFIXES, *IMAGE_SUFFIXES)


@dataclass(frozen=True)
class Pair:
    """Two files to compare.

    Attributes:
        distorted, reference: their paths.
        names: the two as results name them.
        raw: what is known of these raw files; it goes before the call's options.
        columns: the user's other columns.
        options: those of its `option_` columns, which also go before the call's.
    """

    distorted: str
    reference: str | None
    names: tuple[str, str | None]
    raw: RawOptions = field(default_factory=RawOptions)
    columns: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> list[str]:
        return [name for name in (self.distorted, self.reference) if name]

    @property
    def settings(self) -> dict[str, Any]:
        """All that it sets of `ScoreOptions`."""
        return changing_scores(vars(self.raw)) | self.options


def read_manifest(
    path: Path, also: Collection[str] = (), root: Path | None = None
) -> tuple[list[Pair], Table]:
    """The pair of each row. The header has a `distorted` column, and one of `also` if any is given."""
    folder = root or path.parent

    def is_header(keys: Collection[str]) -> bool:
        return any(key in DISTORTED for key in keys) and (not also or any(key in also for key in keys))

    def files_found(table: Table) -> int:
        keys = [key for key in (table.find(*DISTORTED), table.find(*REFERENCE)) if key]
        return sum(_exists(_located(folder, row[key])[0]) for row in table.rows for key in keys)

    wanted = "a column named distorted" + (f", and {' or '.join(also)}" if also else "")
    table = read_table(path, is_header, wanted, files_found)
    first, second = table.find(*DISTORTED) or "", table.find(*REFERENCE)
    _drop_footers(table, first, second, folder)
    pairs = []
    for index, row in enumerate(table.rows):
        distorted, name = _located(folder, row[first])
        reference, reference_name = _located(folder, row[second]) if second and row[second] else (None, None)
        others = {table.labels[key]: cell for key, cell in row.items() if key not in (first, second)}
        try:
            raw, chosen = _raw(row, name, reference_name), _options(row)
        except OptionError as error:
            raise table.error(index, str(error)) from None
        pairs.append(Pair(distorted, reference, (name, reference_name), raw, others, chosen))
    return pairs, table


def _drop_footers(table: Table, first: str, second: str | None, folder: Path) -> None:
    """Totals and remarks under a table name no file."""
    while len(table.rows) > 1:
        cells = [table.rows[-1][key] for key in (first, second) if key]
        if any(
            re.search(r"\w\.[A-Za-z2]\w{1,3}$|[/\\]\w+$", cell) or (cell and _exists(folder / cell))
            for cell in cells
        ):
            return
        table.rows.pop()
        said = f"{table.path}, line {table.lines.pop()}: names no file, and was left out"
        table.notes.append(remark("footer-left-out", said))


def _exists(path: str | Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (`Path.exists` raises on a name that is too long)


def _located(folder: Path, cell: str) -> tuple[str, str]:
    """The path and the name. Windows writes backslashes, macOS decomposes accents, and both ignore case."""
    if not cell:
        return "", ""
    plain = cell.replace("\\", "/").removeprefix("'")
    for name in (cell, plain, *[unicodedata.normalize(form, plain) for form in ("NFC", "NFD")]):
        if _exists(path := folder / os.path.expanduser(name)):  # noqa: PTH111 (it must not raise)
            return str(path), name
    path = folder
    for part in Path(plain).parts:
        entries = path.glob("*") if _exists(path) and not _exists(path / part) else ()
        matches = [entry.name for entry in entries if entry.name.casefold() == part.casefold()]
        path /= matches[0] if len(matches) == 1 else part
    return (str(path), relative_path(path, folder)) if _exists(path) else (str(folder / cell), cell)


def _raw(row: dict[str, str], *names: str | None) -> RawOptions:
    if not any(name and name.lower().endswith(RAW_SUFFIXES) for name in names):
        return RawOptions()
    sides = width_and_height(row)
    size = row.get("size") or ("x".join(sides) if any(sides) else None)
    pix_fmt, fps = row.get("pix_fmt", "").lower(), row.get("fps", "").replace(",", ".")
    return RawOptions.parse(size, pix_fmt or None, fps or None)


def _options(row: dict[str, str]) -> dict[str, Any]:
    """A column's name has a prefix, since `frames` or `crop` may be the user's own data."""
    cells = {name: cell for name in OPTIONS if (cell := row.get(f"option_{name}"))}
    return {name: OPTIONS[name].from_cell(name, cell) for name, cell in cells.items()}


def match_folders(distorted: Path, reference: Path | None) -> tuple[list[Pair], list[Note]]:
    """Each file under `distorted` with the reference of its name, whatever the suffix; and notes.

    Failing that, `clip_crf30.mp4` takes `clip.y4m`. A file with no single match has no reference.
    """
    files, references = _media_files(distorted), _media_files(reference) if reference else []
    named: dict[str, list[Path]] = {}
    for file in references:
        for key in dict.fromkeys([str(file), str(file.with_suffix("")), file.stem]):
            named.setdefault(key.casefold(), []).append(file)
    pairs, unused = [], set(references)
    for file in files:
        prefixes = [file.stem[: cut.start()] for cut in re.finditer(r"[-_. ]", file.stem)][::-1]
        keys = [str(file), str(file.with_suffix("")), file.stem, *prefixes]
        found = next((named[key.casefold()] for key in keys if key.casefold() in named), [])
        match = str(reference / found[0]) if reference and len(found) == 1 else None
        unused -= set(found)
        pairs.append(Pair(str(distorted / file), match, (str(distorted / file), match)))
    return pairs, [
        remark("references-unused", f"{len(unused)} reference(s) match no distorted file, as {min(unused)}")
    ] if unused else []


def _media_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    files = [file.relative_to(folder) for file in folder.rglob("*") if file.suffix.lower() in _MEDIA_SUFFIXES]
    if not files:
        raise InputError(f"{folder}: holds no video or image")
    return sorted(
        (file for file in files if not any(part.startswith(".") for part in file.parts)), key=natural_order
    )
