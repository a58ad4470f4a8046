"""Dataset files of VMAF and SUREAL. They are Python, and are parsed but never run."""

import ast
import math
import re
import statistics
from pathlib import Path, PurePosixPath
from typing import Any

from torchvqa.core.errors import InputError, OptionError
from torchvqa.evaluation.items import Folder, Item
from torchvqa.media.raw import RawOptions
from torchvqa.media.suffixes import RAW_SUFFIXES
from torchvqa.tables.text import read_bytes, unicode_text

_LONGEST_TEXT = 4096


def is_dataset_file(path: Path) -> bool:
    """By its name."""
    return ".py" in path.suffixes[-2:]


def read_dataset_file(path: Path, root: Path | None) -> tuple[list[Item], str]:
    """The items that are not references, and the name of their opinion score, which rises with quality.

    Files are looked for where the dataset says, and by name under `root` or beside the dataset file.
    """
    data, names = read_bytes(path), dict[str, Any]()
    try:
        for statement in ast.parse(unicode_text(data) or data.decode("latin-1")).body:
            if isinstance(statement, ast.Assign) and isinstance(target := statement.targets[0], ast.Name):
                names[target.id] = _value(statement.value, names)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(f"{path}: is not a dataset file of plain values: {error}") from None

    folder = Folder(root or path.parent)

    def located(text: str) -> str:
        parts = PurePosixPath(text.replace("\\", "/")).parts
        stated = path.parent / text
        if root is None and stated.is_file():
            return str(stated)
        return folder.path("/".join(parts[-2:]).lstrip("/"), parts[-1])

    try:
        sources, items, kind = {video["content_id"]: video for video in names["ref_videos"]}, [], "dmos"
        for video in names["dis_videos"]:
            source = sources[video["content_id"]]
            if video["path"] == source["path"]:
                continue
            kind = next((key for key in ("dmos", "mos", "groundtruth", "os") if key in video), "dmos")
            stated = names | source | video
            raw = RawOptions()
            if video["path"].lower().endswith(RAW_SUFFIXES):
                rate = re.search(r"(\d+)fps", source["path"])
                size = (stated["width"], stated["height"]) if "width" in stated else None
                raw = RawOptions.parse(size, stated.get("yuv_fmt"), stated.get("fps") or (rate and rate[1]))
            content = str(source.get("content_name", video["content_id"]))
            files = located(video["path"]), located(source["path"])
            mean, deviation, raters = _opinion(video[kind])
            items.append(
                Item(*files, mean, deviation, "", content, raw.size, raw.pix_fmt, raw.fps, raters=raters)
            )
    except KeyError as error:
        raise InputError(f"{path}: lacks {error}") from None
    except (TypeError, AttributeError, IndexError, OptionError, ValueError) as error:
        raise InputError(f"{path}: is not laid out as a VMAF dataset: {error}") from None
    return items, "mos" if kind == "os" else kind


def _opinion(value: Any) -> tuple[float, float, float]:
    """The mean, the deviation and the number of each subject's scores; or the one score."""
    if not isinstance(value, list | dict):
        return float(value), math.nan, math.nan
    given = value.values() if isinstance(value, dict) else value
    votes = [float(vote) for rating in given for vote in (rating if isinstance(rating, list) else [rating])]
    votes = [vote for vote in votes if not math.isnan(vote)]
    deviation = statistics.stdev(votes) if len(votes) > 1 else math.nan
    return statistics.fmean(votes) if votes else math.nan, deviation, len(votes)


def _value(node: ast.expr | None, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name) if name in names:
            return names[name]
        case ast.List(items) | ast.Tuple(items):
            return [_value(item, names) for item in items]
        case ast.Dict(keys, values):
            return {_value(key, names): _value(value, names) for key, value in zip(keys, values, strict=True)}
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand, names)
        case ast.BinOp(left, ast.Add(), right):
            first, second = _value(left, names), _value(right, names)
            if isinstance(first, int | float) or (
                isinstance(first, str) and len(first) + len(second) <= _LONGEST_TEXT
            ):
                return first + second
        case ast.Call(ast.Name("float"), [argument]):
            return float(_value(argument, names))
        case ast.Attribute(_, "nan" | "NaN"):
            return math.nan
        case ast.Call(
            ast.Attribute(ast.Name("VmafConfig"), _) | ast.Attribute(ast.Attribute(_, "path"), "join"), parts
        ):
            return "/".join(_value(part, names) for part in parts)[:_LONGEST_TEXT]
    raise ValueError(f"line {getattr(node, 'lineno', '?')} computes something")
