"""Chooses the frames that a report shows, and reads them again for their pictures and maps."""

import base64
import io
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import av
import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.errors import MediaError
from torchvqa.core.heat import SQUARED_ERROR, MapScale, shown_size
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.media.pipes import has_pipe
from torchvqa.media.reader import open_source
from torchvqa.report.tone import for_show, needs_tone_mapping
from torchvqa.scoring.job import Job
from torchvqa.scoring.passes import Pass
from torchvqa.scoring.pipeline import score_passes
from torchvqa.scoring.report import Report

MOST_FRAMES = 60
_LEAST_A_FILE, _MAP_SIDE = 3, 960
_LEAST_BYTES_A_PIXEL = 0.8  # of a frame in the page, with both pictures as JPEG and its maps
_SHARE_OF_A_PICTURE = 0.3  # of a frame's room; Base64 adds a third, and the maps take the rest
_QUALITIES = (95, 85, 70)


class Picture(NamedTuple):
    """`address` holds its data."""

    address: str
    size: tuple[int, int]


@dataclass
class KeptFrame:
    """Scored frame `at` of the `file`th report. `facts` are words on its coding and on how it is shown."""

    file: int
    at: int
    pictures: dict[str, Picture] = field(default_factory=dict)
    facts: list[str] = field(default_factory=list)


def kept_frames(reports: Sequence[Report], job: Job, room: int) -> tuple[list[KeptFrame], int]:
    """As many as should fit in `room` bytes, the most telling first; and how many were wanted."""
    wanted = [
        [KeptFrame(file, at) for at in _telling(report, job)]
        for file, report in enumerate(reports)
        if not has_pipe(report.distorted, report.reference)
    ]
    frames = [frame for turn in itertools.zip_longest(*wanted) for frame in turn if frame]
    pixels = max([report._size[0] * report._size[1] for report in reports], default=1)
    frames = frames[: min(max(int(room / (_LEAST_BYTES_A_PIXEL * pixels)), 1), MOST_FRAMES)]
    for file in {frame.file for frame in frames}:
        own = sorted((frame for frame in frames if frame.file == file), key=lambda frame: frame.at)
        _add_coding(own, reports[file], job)
        _add_pictures(own, reports[file], job, _SHARE_OF_A_PICTURE * room / len(frames))
    return [frame for frame in frames if "distorted" in frame.pictures], sum(map(len, wanted))


def _telling(report: Report, job: Job) -> list[int]:
    """Each metric's worst, the start of each black or frozen run, and each scene's worst by the first."""
    ranked = [
        np.argsort(
            np.multiply(result.per_frame, 1 if job.metrics[label].higher_is_better else -1), kind="stable"
        )
        for label, result in report.items()
        if not result.error
    ]
    numbers, order = np.asarray(report.frame_numbers), ranked[0]
    cuts, runs = (
        [event["first"] for event in report.events if (event["kind"] == "scene-cut") == is_cut]
        for is_cut in (True, False)
    )
    _, firsts = np.unique(np.searchsorted(cuts, numbers[order], "right"), return_index=True)
    starts = np.searchsorted(numbers, runs).clip(max=len(numbers) - 1)
    chosen = list(dict.fromkeys(map(int, [*[each[0] for each in ranked], *starts, *order[np.sort(firsts)]])))
    for frame in order.tolist():
        if len(chosen) >= _LEAST_A_FILE:
            break
        chosen += [frame] * all(abs(frame - other) > report.frames // 20 for other in chosen)
    return chosen


def _add_coding(frames: Sequence[KeptFrame], report: Report, job: Job) -> None:
    """A filter makes frames of its own, which have neither a type nor bytes."""
    if job.distorted_reading.filters or report.codec == "rawvideo":
        return
    with (
        suppress(MediaError),
        closing(open_source(report.distorted, job.raw, 0, job.distorted_reading)) as source,
    ):
        sizes = source.frame_sizes()
        source.entries(report.frame_numbers[frames[-1].at])
        for frame in frames:
            picture = source.move_to(number := report.frame_numbers[frame.at])
            kind = av.video.frame.PictureType(picture.frame.pict_type).name if picture else "NONE"
            frame.facts += [f"{kind} picture"] * (kind != "NONE") + [
                f"{size:,} bytes" for size in sizes[number : number + 1]
            ]


class _Frames(Metric):
    """No score, but the pair's own pictures as maps, so that they come by the same way as the others."""

    is_per_frame, is_tone_mapped = True, False
    map_scales = (
        MapScale("distorted", 1.0),
        MapScale("reference", 1.0),
        SQUARED_ERROR._replace(name="luma error", in_report=True),
    )

    def __init__(self, has_reference: bool) -> None:
        super().__init__()
        self.needs_reference = has_reference

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        self.is_tone_mapped = needs_tone_mapping(distorted) or needs_tone_mapping(reference)
        maps = {"distorted": for_show(distorted)}
        if self.needs_reference:
            maps |= {
                "reference": for_show(reference),
                "luma error": (distorted.luma - reference.luma).square(),
            }
        return Measures({"none": torch.zeros(1, distorted.frames, device=distorted.device)}, maps)

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(values["none"].mean(1), values["none"])


def _add_pictures(frames: Sequence[KeptFrame], report: Report, job: Job, room: float) -> None:
    """Scores these frames again, and keeps their maps. Each of the pair's pictures has `room` bytes."""
    seen: Counter[str] = Counter()
    pair = _Frames(report.reference is not None)

    def keep(_name: str, _fps: float | None, label: str, maps: dict[str, Tensor]) -> None:
        for scale in [scale for scale in metrics[label].scales_of(maps) if scale.in_report]:
            caption = f"{label}: " * bool(label) + scale.name
            for frame, values in zip(frames[seen[caption] :], maps[scale.name][0], strict=False):
                if label or values.dim() < 3:
                    small = F.adaptive_avg_pool2d(
                        values[None].float(), shown_size(len(values), values.shape[1], _MAP_SIDE)
                    )[0]
                    frame.pictures[caption] = _picture(scale.colours(small), min(room / 4, 30_000), (80,))
                else:
                    frame.pictures[caption] = _picture(values, room, _QUALITIES)
            seen[caption] += maps[scale.name].shape[1]

    metrics = {"": pair} | {label: job.metrics[label] for label, result in report.items() if not result.error}
    again = replace(job, metrics=metrics, only=[frame.at for frame in frames], maps=keep)
    list(score_passes([Pass({0: report.distorted}, report.reference, {})], again))
    for frame in frames:
        is_lossy = any("/jpeg" in frame.pictures[name].address[:16] for name in _own_pictures(frame))
        frame.facts += ["tone-mapped for show"] * pair.is_tone_mapped + ["shown as JPEG"] * is_lossy


def _own_pictures(frame: KeptFrame) -> Iterator[str]:
    return (name for name in ("distorted", "reference") if name in frame.pictures)


def _picture(rgb: Tensor, room: float, qualities: Sequence[int]) -> Picture:
    """Lossless if that fits in `room` bytes, and else the best of these JPEGs that does, or the last."""
    from PIL import Image

    image = Image.fromarray((rgb.clamp(0, 1) * 255).round().to(torch.uint8).permute(1, 2, 0).cpu().numpy())
    ways: list[tuple[str, dict[str, int]]] = [("png", {"compress_level": 3})] * (
        room > image.width * image.height / 2
    )
    for kind, settings in [*ways, *[("jpeg", {"quality": each, "subsampling": 0}) for each in qualities]]:
        image.save(file := io.BytesIO(), kind, **settings)
        if file.tell() <= room:
            break
    return Picture(f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}", image.size)
