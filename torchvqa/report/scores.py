"""The page of `torchvqa score`."""

import base64
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.heat import SQUARED_ERROR, MapScale, shown_size
from torchvqa.core.metric import Metric
from torchvqa.core.notes import about
from torchvqa.core.result import Measures, Result
from torchvqa.media.pipes import is_pipe
from torchvqa.ops.resampling.definition import resize
from torchvqa.report import page
from torchvqa.report.charts import chart, curve
from torchvqa.scoring.job import Job
from torchvqa.scoring.passes import Pass
from torchvqa.scoring.pipeline import score_passes
from torchvqa.scoring.report import Failure, Report

_MOST_FILES, _FRAMES_A_FILE, _MOST_MAPS, _PICTURE_SIDE = 6, 3, 6, 560
_CONTEXT = 15  # frames before a shown one, for the maps that look back


def score_page(outcomes: Sequence[Report | Failure], job: Job) -> str:
    """The scores, their curves, the worst frames with their maps, and the notes and settings."""
    reports, labels = [outcome for outcome in outcomes if isinstance(outcome, Report)], list(job.metrics)
    rows = [
        [report.distorted, str(report.frames), *[f"{report[label].score:.6g}" for label in labels]]
        for report in reports
    ]
    charts = []
    for label, metric in job.metrics.items() if reports else ():
        curves = [
            curve(report.frame_numbers, report[label].per_frame, page.colour(at))
            for at, report in enumerate(reports)
        ]
        better = "higher" if metric.higher_is_better else "lower"
        charts.append(chart(f"{label} ({better} is better)", "frame", curves))
    errors = [str(outcome.error) for outcome in outcomes if isinstance(outcome, Failure)]
    notes = [about(report.distorted, note) for report in reports for note in report.notes]
    limit = [f"worst frames are shown for the first {_MOST_FILES} files"] * (len(reports) > _MOST_FILES)
    settings = [f"{label}: {metric.extra_repr()}" for label, metric in job.metrics.items()]
    parts = [
        page.table(["distorted", "frames", *labels], rows),
        page.bullets("Warnings", [note for note in notes if note.level == "warning"], errors),
        f"<h2>Each frame</h2>{page.key([report.distorted for report in reports])}",
        f'<div class="grid">{"".join(charts)}</div>',
        f"<h2>Worst frames by {page.text(labels[0])}</h2>",
        '<p class="soft">Brighter is more distorted, or more salient.</p>',
        *[_worst_frames(report, job) for report in reports[:_MOST_FILES]],
        page.bullets("Notes", [*[note for note in notes if note.level != "warning"], *limit]),
        page.bullets("Settings", settings),
    ]
    reference = outcomes[0].reference if outcomes else None
    return page.page("Video quality", f"Against {reference}" if reference else "With no reference", parts)


def _worst_frames(report: Report, job: Job) -> str:
    if any(name and is_pipe(name) for name in (report.distorted, report.reference)):
        return f"<p>{page.text(report.distorted)}: a pipe cannot be read again for its frames.</p>"
    label, metric = next(iter(job.metrics.items()))
    scores, worst = np.asarray(report[label].per_frame), list[int]()
    for frame in np.argsort(scores if metric.higher_is_better else -scores, kind="stable").tolist():
        if len(worst) < _FRAMES_A_FILE and all(abs(frame - other) > report.frames // 20 for other in worst):
            worst.append(frame)
    pictures = _pictures(report, job, worst)
    return "".join(
        f"<h3>{page.text(f'{report.distorted}, {_place(report, frame)}: {label} {scores[frame]:.6g}')}</h3>"
        f'<div class="pictures">{"".join(pictures[frame].values())}</div>'
        for frame in worst
    )


def _place(report: Report, at: int) -> str:
    number, time = report.frame_numbers[at], report.times[at]
    theirs = report.reference_frame_numbers[at] if report.reference_frame_numbers else number
    when = "" if time is None else f" at {time:.3f} s"
    return f"frame {number}{when}" + f" (frame {theirs} of the reference)" * (theirs != number)


class _Frames(Metric):
    """No score, but the pair's own pictures as maps, so that they come by the same way as the others."""

    is_per_frame = True
    map_scales = (
        MapScale("distorted", 1.0),
        MapScale("reference", 1.0),
        SQUARED_ERROR._replace(name="luma error", in_report=True),
    )

    def __init__(self, has_reference: bool) -> None:
        super().__init__()
        self.needs_reference = has_reference

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        size = shown_size(distorted.height, distorted.width, _PICTURE_SIDE)
        maps = {"distorted": distorted.resized_rgb(size)}
        if self.needs_reference:
            maps["reference"] = reference.resized_rgb(size)
            maps["luma error"] = (distorted.luma - reference.luma).square()
        return Measures({"none": torch.zeros(1, distorted.frames, device=distorted.device)}, maps)

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(values["none"].mean(1), values["none"])


def _pictures(report: Report, job: Job, frames: list[int]) -> dict[int, dict[str, str]]:
    """Scores the pair again, but only `frames` and the few before each, and keeps their maps."""
    read = sorted({number for frame in frames for number in range(max(frame - _CONTEXT, 0), frame + 1)})
    pictures: dict[int, dict[str, Tensor]] = {frame: {} for frame in frames}
    seen: Counter[str] = Counter()

    def keep(_name: str, _fps: float | None, label: str, maps: dict[str, Tensor]) -> None:
        for scale in [scale for scale in metrics[label].scales_of(maps) if scale.in_report]:
            caption = f"{label}: " * bool(label) + scale.name
            for frame, values in zip(read[seen[caption] :], maps[scale.name][0], strict=False):
                if (shown := pictures.get(frame)) is not None and len(shown) < 3 + _MOST_MAPS:
                    rgb = values if not label and values.dim() == 3 else scale.colours(values)
                    height, width = shown.get("distorted", rgb).shape[-2:]
                    shown[caption] = resize(rgb, (height, width), "bilinear").cpu()
            seen[caption] += maps[scale.name].shape[1]

    metrics = {"": _Frames(report.reference is not None), **job.metrics}
    again = replace(job, metrics=metrics, only=read, maps=keep)
    list(score_passes([Pass({0: report.distorted}, report.reference, {})], again))
    return {
        frame: {name: _figure(name, rgb) for name, rgb in shown.items()} for frame, shown in pictures.items()
    }


def _figure(caption: str, rgb: Tensor) -> str:
    from PIL import Image

    file = io.BytesIO()
    codes = (rgb.clamp(0, 1) * 255).round().to(torch.uint8)
    Image.fromarray(codes.permute(1, 2, 0).numpy()).save(file, "JPEG", quality=80)
    source = f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"
    name = page.text(caption)
    return f'<figure><img alt="{name}" src="{source}"><figcaption>{name}</figcaption></figure>'
