"""Reads the encodes that `compare` takes: from the results of `batch` or `score`, or from any table."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from torchvqa.batches.manifest import DISTORTED, REFERENCE
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.evaluation.likeness import FRAME_COUNTS, Traits
from torchvqa.evaluation.points import Encode, joined
from torchvqa.evaluation.results_table import Results, results_table
from torchvqa.evaluation.score_table import drop_summaries
from torchvqa.metrics.planes import PLANE
from torchvqa.tables.numbers import is_number, read_numbers, width_and_height
from torchvqa.tables.reader import Table, column_key, read_table

_OUR_RATE = "bit_rate"
_RATE = re.compile(
    r"((video|actual|avg|average)_)?((bit_?)?rate|[km]?bps|[km]?bits?|[km]?bytes|bpp|file_?size)(_[a-z_]+)?"
)
_ENCODERS = ("encoder", "encoder_name", "method", "config", "configuration")
_SOURCES = ("source", "sequence", "seq", "content", "clip", "src", *REFERENCE, "video", "image")
_NAMES = (*DISTORTED, "file", "filename", "path", "name")
_CODING = ("codec", "resolution", "res", "width", "height")
_QUALITIES = ("crf", "qp", "cq", "q", "lambda", "lmbda", "quality_level")
_SETTINGS = re.compile(
    r"(.*_)?(crf|qp|cq|q|lambda|lmbda|quality_level|level|preset|speed|frames?|fps|width|height|size|resolution"
    r"|time|seconds|duration|depth|id|no|index|idx|unnamed|target|date)(_.*)?"
)


class Columns(NamedTuple):
    """What the user has named; the rest is found by the usual names."""

    metrics: Sequence[str] = ()
    rate: str | None = None
    encoder: str | None = None
    source: str | None = None
    encoder_pattern: str | None = None
    also: Sequence[str] = ()  # scores that are wanted beside the `metrics`


@dataclass
class Encodes:
    """`name` is that of the files that they came from, and `labels` holds each of `Columns.also`'s metric."""

    name: str
    rate_name: str = ""
    is_in_bits: bool = False  # a second; otherwise the rates' unit is not known
    metrics: list[str] = field(default_factory=list)
    encodes: list[Encode] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    unscored: list[str] = field(default_factory=list)


def read_encodes(paths: Sequence[Path], columns: Columns) -> Encodes:
    """Files that do not name their encoders each hold one. Raises `InputError` or `OptionError`."""
    found, spellings = Encodes(", ".join(map(str, paths))), dict[tuple[str, str], str]()

    def spelt(kind: str, text: str) -> str:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        return spellings.setdefault((kind, plain), text)

    stems = [path.stem for path in paths]
    file_names, files = (
        stems if len(set(stems)) == len(stems) else list(map(str, paths)),
        list[list[Encode]](),
    )
    for path, file_name in zip(paths, file_names, strict=True):
        table, metrics, traits, lack_frames, unscored = results_table(path) or _table(path, columns)
        rate = _rate_column(table, columns.rate)
        if found.rate_name and column_key(found.rate_name) != rate:
            raise InputError(
                f"{path}: has its rates under {table.labels[rate]!r}, and {paths[0]} under "
                f"{found.rate_name!r}; they need one unit and one name"
            )
        found.rate_name, found.is_in_bits = table.labels[rate], bool(metrics) and rate == _OUR_RATE
        encoders = _encoders(table, columns, file_name if len(paths) > 1 else None)
        source, setting = _column(table, columns.source, *_SOURCES), table.find(*_QUALITIES)
        taken = {rate, source, column_key(columns.encoder or "")}
        chosen = _metrics(table, columns.metrics, metrics, taken)
        also = {name: table.named(name) for name in columns.also}
        chosen = list(dict.fromkeys([*chosen, *also.values()]))
        scores = {spelt("metric", table.labels[key]): read_numbers(table, key) for key in chosen}
        names = {key: spelt("metric", table.labels[key]) for key in chosen}
        found.labels |= {name: names[key] for name, key in also.items()}
        files.append([])
        found.metrics += [name for name in scores if name not in found.metrics]
        name, has_sources = table.find(*_NAMES), source and any(row[source] for row in table.rows)
        for at, (row, value) in enumerate(zip(table.rows, _rates(table, rate), strict=True)):
            if math.isnan(value):
                said = f"{path}, line {table.lines[at]}: has no rate, and was left out"
                table.notes.append(warning("rows-left-out", said))
                unscored.append(f"line {table.lines[at]} of {path}")
                continue
            if not encoders[at] or (source and not row[source] and has_sources):
                raise table.error(
                    at, f"names no {'source' if encoders[at] else 'encoder'}; fill it in on every row"
                )
            labels = spelt("encoder", encoders[at]), spelt("source", row[source] if source else "")
            own_scores = {metric: values[at] for metric, values in scores.items()}
            named = {(key and names.get(key, key), trait): text for (key, trait), text in traits[at].items()}
            kind = row.get("codec", "") if encoders[at] == file_name else labels[0]
            quality = f"{table.labels[setting]} {row[setting]}" if setting and row[setting] else ""
            point = row[name] if name else "", *labels, _resolution(row), value, own_scores, named
            files[-1].append(Encode(*point, kind, quality, lack_frames[at]))
        found.notes += table.notes
        found.unscored += unscored
    found.encodes, on_joining = joined(files, file_names)
    found.notes += on_joining
    return found


def _table(path: Path, columns: Columns) -> Results:
    """Of another tool."""

    def is_header(keys: Collection[str]) -> bool:
        named = column_key(columns.rate) in keys if columns.rate else any(map(_RATE.fullmatch, keys))
        return named and len(keys) > 1

    wanted = columns.rate or "bitrate, kbps or bpp (name another with --rate)"
    table = read_table(path, is_header, f"a column named {wanted}, and one of scores")
    drop_summaries(table, _rate_column(replace(table, notes=[]), columns.rate))
    traits: list[Traits] = [
        {(None, FRAME_COUNTS): row["frames"]} if row.get("frames") else {} for row in table.rows
    ]
    return Results(table, [], traits, [False] * len(traits), [])


def _column(table: Table, named: str | None, *usual: str) -> str | None:
    return table.named(named) if named else table.find(*usual)


def _rate_column(table: Table, named: str | None) -> str:
    filled = [key for key in table.labels if _RATE.fullmatch(key) and any(row[key] for row in table.rows)]
    filled.sort(key=lambda key: (key != _OUR_RATE, "target" in key, not re.search("rate|bps", key)))
    if (column := _column(table, named, *filled)) is None:
        raise InputError(
            f"{table.path}: holds no bit rate. Results from before version 0.3.0 have none: score them again "
            "with --overwrite. For raw video and stills, give the manifest a column named bitrate"
        )
    if named is None and len(filled) > 1:
        said = f"took {table.labels[column]} as the rate; choose another column with --rate"
        table.notes.append(remark("column-chosen", said))
    return column


def _rates(table: Table, column: str) -> list[float]:
    rates = read_numbers(table, column)
    for at, rate in enumerate(rates):
        if rate <= 0 or math.isinf(rate):
            raise table.error(
                at, f"{table.rows[at][column]!r} under {table.labels[column]!r} is no rate above 0"
            )
    return rates


def _metrics(table: Table, named: Sequence[str], ours: list[str], taken: set[str | None]) -> list[str]:
    if named or ours:
        known = ours and [
            *ours,
            *[key for key, label in table.labels.items() if ":" in label or PLANE.search(label)],
        ]
        return [table.named(name, known) for name in named] or ours
    others = [key for key in table.labels if key not in (*taken, *_NAMES, *_ENCODERS, *_SOURCES, *_CODING)]
    numeric = [key for key in others if any(is_number(row[key]) for row in table.rows)]
    chosen = [key for key in numeric if not _RATE.fullmatch(key) and not _SETTINGS.fullmatch(key)]
    if not chosen:
        raise InputError(f"{table.path}: has no column of scores; name one with --metric")
    if unused := [
        table.labels[key] for key in others if key not in chosen and any(row[key] for row in table.rows)
    ]:
        said = f"did not take {', '.join(unused)} as scores; name columns with --metric"
        table.notes.append(remark("column-left-out", said))
    return chosen


def _encoders(table: Table, columns: Columns, of_file: str | None) -> list[str]:
    """By the user's choice, a column, the file, the first folder that differs, or else the codec."""
    column = table.find(*_NAMES)
    names = [row[column].replace("\\", "/") if column else "" for row in table.rows]
    if columns.encoder_pattern is not None:
        return [_matched(table, at, columns.encoder_pattern, name) for at, name in enumerate(names)]
    parents = [name.split("/")[:-1] for name in names]
    depth = len(list(takewhile(lambda level: len(set(level)) == 1, zip(*parents, strict=False))))
    folders = [parts[depth] if len(parts) > depth else "." for parts in parents]
    if columns.encoder == "folder" and "folder" not in table.labels:
        return folders
    if column := _column(table, columns.encoder, *_ENCODERS):
        return [row[column] for row in table.rows]
    if of_file:
        return [of_file] * len(names)
    codecs, source = [row.get("codec", "") for row in table.rows], _column(table, columns.source, *_SOURCES)
    sources = [row[source] if source else "" for row in table.rows]

    def decides(labels: Sequence[str], others: Sequence[str]) -> bool:
        return len(set(zip(labels, others, strict=True))) == len(set(labels))

    sizes = [_resolution(row) for row in table.rows]
    are_rungs = decides(folders, sizes) and decides(sizes, folders)
    by_folder = decides(folders, codecs) and not decides(sources, folders) and not are_rungs
    if any(names):
        kind = "folder" if by_folder else "codec"
        said = f"took each {kind} as an encoder; --encoder or --encoder-pattern names them otherwise"
        table.notes.append(remark("encoders-guessed", said))
    return folders if by_folder else codecs if any(codecs) else ["encoder"] * len(names)


def _matched(table: Table, row: int, pattern: str, name: str) -> str:
    try:
        found = re.search(pattern, name)
    except re.error as error:
        raise OptionError(f"--encoder-pattern is no regular expression: {error}") from None
    if not found:
        raise table.error(row, f"--encoder-pattern does not match the name {name!r}")
    return " ".join(filter(None, found.groups())) or found[0]


def _resolution(row: dict[str, str]) -> str:
    named = row.get("resolution") or row.get("res") or ""
    return re.sub(r"\s", "", named.casefold().replace("×", "x")) or "x".join(
        filter(None, width_and_height(row))
    )
