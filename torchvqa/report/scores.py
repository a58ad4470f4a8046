"""The page of `torchvqa score`."""

import base64
import io
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.notes import about
from torchvqa.core.video import Video
from torchvqa.media.pipes import is_pipe
from torchvqa.ops.heat import heat_map
from torchvqa.ops.resampling.definition import resize
from torchvqa.report import page
from torchvqa.report.charts import chart, curve
from torchvqa.scoring.converting import to_common_format
from torchvqa.scoring.job import Job
from torchvqa.scoring.measuring import measure
from torchvqa.scoring.opening import open_passes
from torchvqa.scoring.pairing import pair_up
from torchvqa.scoring.passes import Chunk, Pass
from torchvqa.scoring.report import Failure, Report

_MOST_FILES, _FRAMES_A_FILE, _MOST_MAPS, _PICTURE_SIDE = 6, 3, 6, 560
_CONTEXT = 15  # frames before a shown one, for the maps that look back
_SHOWN_MAPS = ("tubes", "distortion", "ssim", "spatial", "errors", "banding", "saliency")


def score_page(outcomes: Sequence[Report | Failure], job: Job) -> str:
    """The scores, their curves, the worst frames with their maps, and the notes and settings."""
    reports, labels = [each for each in outcomes if isinstance(each, Report)], list(job.metrics)
    rows = [
        [each.distorted, str(each.frames), *[f"{each[label].score:.6g}" for label in labels]]
        for each in reports
    ]
    charts = [
        chart(
            f"{label} ({'higher' if metric.higher_is_better else 'lower'} is better)",
            "frame",
            [curve(each[label].per_frame, page.colour(at)) for at, each in enumerate(reports)],
        )
        for label, metric in job.metrics.items()
        if reports
    ]
    errors = [str(outcome.error) for outcome in outcomes if isinstance(outcome, Failure)]
    notes = [about(report.distorted, note) for report in reports for note in report.notes]
    limit = [f"worst frames are shown for the first {_MOST_FILES} files"] * (len(reports) > _MOST_FILES)
    settings = [f"{label}: {metric.extra_repr()}" for label, metric in job.metrics.items()]
    parts = [
        page.table(["distorted", "frames", *labels], rows),
        page.bullets("Warnings", [note for note in notes if note.level == "warning"], errors),
        f"<h2>Each frame</h2>{page.key([each.distorted for each in reports])}",
        f'<div class="grid">{"".join(charts)}</div>',
        f"<h2>Worst frames by {page.text(labels[0])}</h2>",
        '<p class="soft">Brighter is more distorted, or more salient.</p>',
        *[_worst_frames(each, job) for each in reports[:_MOST_FILES]],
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
    pictures, every = _pictures(report, job, worst), job.options["every"]
    return "".join(
        f"<h3>{page.text(f'{report.distorted}, frame {frame * every}: {label} {scores[frame]:.6g}')}</h3>"
        f'<div class="pictures">{"".join(pictures[frame].values())}</div>'
        for frame in worst
    )


def _pictures(report: Report, job: Job, frames: list[int]) -> dict[int, dict[str, str]]:
    """Reads the pair again, and measures only the stretches that end in `frames`."""
    read = sorted({number for frame in frames for number in range(max(frame - _CONTEXT, 0), frame + 1)})
    pictures: dict[int, dict[str, str]] = {frame: {} for frame in frames}
    seen: Counter[str] = Counter()
    size = (1, 1)

    def wanted(series: str, count: int) -> list[tuple[int, int]]:
        seen[series] += count
        return [
            (at, frame)
            for at, frame in enumerate(read[seen[series] - count : seen[series]])
            if frame in pictures
        ]

    def keep_maps(_: str, __: float | None, label: str, maps: dict[str, Tensor]) -> None:
        shown = [
            name for name in _SHOWN_MAPS if name in maps and not (name == "distortion" and "tubes" in maps)
        ]
        for name in shown:
            caption, similarity = f"{label}: {name}", job.metrics[label].higher_is_better
            for at, frame in wanted(caption, maps[name].shape[1]):
                if len(pictures[frame]) < 3 + _MOST_MAPS:
                    pictures[frame][caption] = _figure(
                        caption, resize(heat_map(name, maps[name][0, at], similarity), size, "bilinear")
                    )

    def keep_frames(chunk: Chunk) -> Chunk:
        nonlocal size
        for _, distorted, reference, *_ in chunk.pairs:
            scale = min(1, _PICTURE_SIDE / max(distorted.stored.height, distorted.stored.width))
            size = (
                max(round(distorted.stored.height * scale), 1),
                max(round(distorted.stored.width * scale), 1),
            )
            for at, frame in wanted("", distorted.frames):
                own = distorted.trim(at, at + 1).video(Tensor.cpu)
                theirs = reference.trim(at, at + 1).video(Tensor.cpu) if reference else None
                pictures[frame] |= _frame_figures(own, theirs, size)
        return chunk

    job = replace(job, only=read, maps=keep_maps)
    with closing(open_passes([Pass({0: report.distorted}, report.reference, {})], job)) as opened:
        list(measure(map(keep_frames, map(to_common_format, pair_up(opened))), job))
    return pictures


def _frame_figures(distorted: Video, reference: Video | None, size: tuple[int, int]) -> dict[str, str]:
    clips = {"distorted": Clip(distorted)} | ({"reference": Clip(reference)} if reference else {})
    shown = {name: clip.resized_rgb(size)[0, 0] for name, clip in clips.items()}
    if reference:
        error = (clips["distorted"].luma - clips["reference"].luma).square()[0, 0]
        shown["luma error"] = resize(heat_map("squared_error", error, False), size, "bilinear")
    return {caption: _figure(caption, rgb) for caption, rgb in shown.items()}


def _figure(caption: str, rgb: Tensor) -> str:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray((rgb.clamp(0, 1) * 255).round().to(torch.uint8).permute(1, 2, 0).cpu().numpy()).save(
        file, "JPEG", quality=80
    )
    source = f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"
    name = page.text(caption)
    return f'<figure><img alt="{name}" src="{source}"><figcaption>{name}</figcaption></figure>'
