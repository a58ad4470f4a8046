"""The databases, as their owners give them out. A reader gives None without its score file."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from torchvqa.core.errors import InputError
from torchvqa.evaluation.items import Folder, Item
from torchvqa.tables.numbers import is_number, read_numbers
from torchvqa.tables.reader import Table, read_table
from torchvqa.tables.text import read_bytes, unicode_text

_LIVE_VIDEO = ["wireless"] * 4 + ["ip"] * 3 + ["h264"] * 4 + ["mpeg2"] * 4  # of videos 2 to 16
_CSIQ_VIDEO = ("h264", "packet-loss", "mjpeg", "wavelet", "noise", "hevc")  # three videos each
_CSIQ_RATES = {
    24: "chipmunks kimono parkscene",
    25: "carving carving2",
    30: "flowervase keiba timelapse",
    50: "basketballdrive cactus partyscene",
    60: "bqmall bqterrace",
}
_LIVE_IMAGES = {"jp2k": 227, "jpeg": 233, "wn": 174, "gblur": 174, "fastfading": 174}
_CSIQ_IMAGE_NAMES = {"noise": "awgn", "jpeg 2000": "jpeg2000"}
_TID_NAME = re.compile(r"(i\d\d)_(\d\d)_\d+\.\w+", re.IGNORECASE)  # content, distortion, level; KADID's too


def live_vqa(folder: Folder) -> list[Item] | None:
    """Seshadrinathan, Soundararajan, Bovik and Cormack 2010."""
    listing, ratings = folder.find("live_video_quality_seqs.txt"), folder.find("live_video_quality_data.txt")
    if not listing or not ratings:
        return None
    names, scores = _words(listing, "name"), _words(ratings, "dmos", "std")
    if len(names.rows) != len(scores.rows):
        raise InputError(
            f"{ratings}: has {len(scores.rows)} lines for the {len(names.rows)} of {listing.name}"
        )
    items = []
    for index, opinion in enumerate(
        zip(read_numbers(scores, "dmos"), read_numbers(scores, "std"), strict=True)
    ):
        found = re.fullmatch(
            r"([a-z]+)([2-9]|1[0-6])_(\d+)fps\.yuv", name := names.rows[index]["name"].lower()
        )
        if not found:
            raise names.error(index, f"{name!r} is not a name such as pa2_25fps.yuv")
        files = folder.path(name), folder.path(f"{found[1]}1_{found[3]}fps.yuv")
        distortion = _LIVE_VIDEO[int(found[2]) - 2]
        items.append(Item(*files, *opinion, distortion, found[1], (768, 432), "yuv420p", int(found[3])))
    return items


def csiq_vqa(folder: Folder) -> list[Item] | None:
    """Vu and Chandler 2014."""
    if not (ratings := folder.find("CSIQVideo_DMOS.txt", "video_subj_ratings.txt")):
        return None
    table, items = _words(ratings, "name", "dmos", "std"), []
    rates = {name: rate for rate, names in _CSIQ_RATES.items() for name in names.split()}
    for index, opinion in enumerate(
        zip(read_numbers(table, "dmos"), read_numbers(table, "std"), strict=True)
    ):
        found = re.fullmatch(
            r"(\w+)_832x480_dst_(0[1-9]|1[0-8])(\.yuv)?", name := table.rows[index]["name"], re.IGNORECASE
        )
        if not found:
            raise table.error(index, f"{name!r} is not a name such as BQMall_832x480_dst_01.yuv")
        content = found[1].removesuffix("2")  # Carving is also Carving2
        distorted, reference = (
            folder.path(*[f"{name}_832x480_{end}.yuv" for name in (found[1], content, f"{content}2")])
            for end in (f"dst_{found[2]}", "ref")
        )
        kind = _CSIQ_VIDEO[(int(found[2]) - 1) // 3]
        rate = rates.get(content.lower())
        items.append(Item(distorted, reference, *opinion, kind, content, (832, 480), "yuv420p", rate))
    return items


def live_iqa(folder: Folder) -> list[Item] | None:
    """Sheikh, Wang, Cormack and Bovik, release 2. The copies of references are left out."""
    ratings, names = folder.find("dmos_realigned.mat", "dmos.mat"), folder.find("refnames_all.mat")
    rows: Any
    if ratings and names:
        places = [
            (kind, f"img{number + 1}.bmp") for kind, count in _LIVE_IMAGES.items() for number in range(count)
        ]
        values = _matlab(
            ratings, len(places), "orgs", "dmos_new" if "realigned" in ratings.name.lower() else "dmos"
        )
        (sources,) = _matlab(names, len(places), "refnames_all")
        deviations = values[2] if len(values) > 2 else [math.nan] * len(places)
        rows = zip(places, sources, values[0], values[1], deviations, strict=True)
    elif export := folder.find("LIVE2.DMOS.csv"):
        columns = ("dst_type", "dist_img", "refnames_all", "orgs", "dmos_new", "dmos_std")
        table = read_table(export, lambda keys: set(columns) <= set(keys), ", ".join(columns))
        places = [(row["dst_type"].lower(), row["dist_img"]) for row in table.rows]
        numbers = [read_numbers(table, column) for column in columns[3:]]
        rows = zip(places, [row["refnames_all"] for row in table.rows], *numbers, strict=True)
    else:
        return None
    items = []
    for (kind, name), source, is_copy, opinion, deviation in rows:
        if not is_copy:
            files = folder.path(f"{kind}/{name}"), folder.path(f"refimgs/{source}")
            items.append(Item(*files, float(opinion), float(deviation), kind, Path(source).stem))
    return items


def csiq_iqa(folder: Folder) -> list[Item] | None:
    """Larson and Chandler 2010."""
    if not (ratings := folder.find("csiq.DMOS.xlsx", "csiq.DMOS.csv")):
        return None
    columns = ("image", "dst_type", "dst_lev", "dmos", "dmos_std")
    table, items = read_table(ratings, lambda keys: set(columns) <= set(keys), ", ".join(columns)), []
    for row, level, opinion, deviation in zip(
        table.rows, *[read_numbers(table, column) for column in columns[2:]], strict=True
    ):
        image = row["image"].removesuffix(".0")
        kind = _CSIQ_IMAGE_NAMES.get(row["dst_type"].lower(), row["dst_type"].lower())
        name = f"{image}.{kind}.{level:g}.png"
        files = (
            folder.path(f"dst_imgs/{kind}/{name}", name),
            folder.path(f"src_imgs/{image}.png", f"{image}.png"),
        )
        items.append(Item(*files, opinion, deviation, kind, image))
    return items


def tid2013(folder: Folder) -> list[Item] | None:
    """Ponomarenko et al. 2015. Its deviations are those of the means."""
    if not (ratings := folder.find("mos_with_names.txt")):
        return None
    table, items = _words(ratings, "mos", "name", number=0), []
    deviations = [math.nan] * len(table.rows)
    if spread := folder.find("mos_std.txt"):
        deviations = read_numbers(_words(spread, "std"), "std")
        if len(deviations) != len(table.rows):
            raise InputError(
                f"{spread}: has {len(deviations)} lines for the {len(table.rows)} of {ratings.name}"
            )
    for index, opinion in enumerate(zip(read_numbers(table, "mos"), deviations, strict=True)):
        if not (found := _TID_NAME.fullmatch(name := table.rows[index]["name"])):
            raise table.error(index, f"{name!r} is not a name such as i01_01_1.bmp")
        content = found[1].upper()
        distorted = folder.path(f"distorted_images/{name}", name)
        reference = folder.path(f"reference_images/{content}.BMP", f"{content}.BMP")
        items.append(Item(distorted, reference, *opinion, found[2], content))
    return items


def kadid10k(folder: Folder) -> list[Item] | None:
    """Lin, Hosu and Saupe 2019. Its `dmos` rises with quality, and its `var` holds standard deviations."""
    if not (ratings := folder.find("dmos.csv")):
        return None
    columns = ("dist_img", "ref_img", "dmos", "var")
    table, items = read_table(ratings, lambda keys: set(columns) <= set(keys), ", ".join(columns)), []
    for index, opinion in enumerate(
        zip(read_numbers(table, "dmos"), read_numbers(table, "var"), strict=True)
    ):
        names = [table.rows[index][column] for column in columns[:2]]
        if not (found := _TID_NAME.fullmatch(names[0])):
            raise table.error(index, f"{names[0]!r} is not a name such as I01_01_01.png")
        distorted, reference = (folder.path(f"images/{name}", name) for name in names)
        items.append(Item(distorted, reference, *opinion, found[2], found[1].upper()))
    return items


def bapps(folder: Folder) -> list[Item] | None:
    """The 2AFC part of Zhang et al. 2018, without its training sets unless there are no others."""
    files = [path for path in folder.ending(".npy") if path.parent.name == "judge"]
    items = []
    for path in [path for path in files if path.parents[2].name != "train"] or files:
        try:
            share = float(np.load(path, allow_pickle=False).item())
        except (OSError, ValueError, TypeError, EOFError, AttributeError):
            share = math.nan
        if not 0 <= share <= 1:
            raise InputError(f"{path}: should hold the share of people who chose p1, from 0 to 1")
        first, second, reference = (
            str(path.parents[1] / side / f"{path.stem}.png") for side in ("p0", "p1", "ref")
        )
        items += choice(first, second, reference, share, path.parents[1].name)
    return items or None


def choice(first: str, second: str, reference: str, share: float, distortion: str) -> list[Item]:
    """`share` is that of the people who preferred the second."""
    sides = (first, 1 - share), (second, share)
    return [Item(name, reference, own, distortion=distortion, content=reference) for name, own in sides]


def _words(path: Path, *columns: str, number: int = -1) -> Table:
    """A file with no header, or one that is skipped, and the same few words on each line."""
    data = read_bytes(path)
    table = Table(path, {column: column for column in columns}, [], [])
    for at, line in enumerate((unicode_text(data) or data.decode("latin-1")).splitlines(), 1):
        words = [word.strip('"') for word in re.findall(r"[^\s;]+", line)]
        words = words[0].split(",") if len(words) == 1 < len(columns) else words
        is_item = len(words) == len(columns) and (len(columns) == 1 or is_number(words[number]))
        if is_item or (words and table.rows):
            table.lines.append(at)
            if not is_item:
                raise table.error(-1, f"should hold {' and '.join(columns)}")
            table.rows.append(dict(zip(columns, words, strict=True)))
    return table


def _matlab(path: Path, length: int, *names: str) -> list[Any]:
    from scipy.io import loadmat

    try:
        held = loadmat(path, squeeze_me=True)
        values = [held[name] for name in (*names, *["dmos_std"] * ("dmos_std" in held))]
        if all(len(value) == length for value in values):
            return values
    except Exception:  # SciPy's reader raises whatever the bytes lead it to
        pass
    raise InputError(f"{path}: is not a MATLAB file with {' and '.join(names)} for {length} images")
