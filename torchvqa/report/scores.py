"""The page of `torchvqa score`."""

from collections.abc import Sequence
from importlib.resources import files

from torchvqa.core.notes import about
from torchvqa.media.pipes import has_pipe
from torchvqa.report import page
from torchvqa.report.charts import Band, Point, chart, curve
from torchvqa.report.kept_frames import MOST_FRAMES, KeptFrame, kept_frames
from torchvqa.scoring.job import Job
from torchvqa.scoring.report import Failure, Report, errors_in
from torchvqa.tables.sheets import Sheet

MOST_BYTES = 50_000_000
_MOST_CURVES, _MOST_RUNS = 24, 50
_BYTES_OF_A_MARK = 600  # a kept frame's, on one chart, without its file's name


def score_page(outcomes: Sequence[Report | Failure], job: Job) -> str:
    """The scores, their curves, a viewer of the worst frames, and the notes and settings."""
    reports = [outcome for outcome in outcomes if isinstance(outcome, Report)]
    longest = max([len(page.text(report.distorted).encode()) for report in reports], default=0)
    marks = MOST_FRAMES * (len(job.metrics) + 1) * (_BYTES_OF_A_MARK + 3 * longest)
    room = MOST_BYTES - len(_page(outcomes, reports, job, [], 1).encode()) - marks
    frames, wanted = kept_frames(reports[:_MOST_CURVES], job, room)
    fitting = []
    for frame in frames:
        if (size := len(_frame(frame, reports, False).encode())) <= room:
            room -= size
            fitting.append(frame)
    return _page(outcomes, reports, job, fitting, wanted)


def _page(
    outcomes: Sequence[Report | Failure],
    reports: list[Report],
    job: Job,
    frames: list[KeptFrame],
    wanted: int,
) -> str:
    labels, drawn = list(job.metrics), reports[:_MOST_CURVES]
    rows = [
        [
            report.distorted,
            str(report.frames),
            *["-" if each.error else f"{each.score:.6g}" for each in report.values()],
        ]
        for report in reports
    ]
    shown = sorted(frames, key=lambda frame: (frame.file, frame.at))
    errors = dict.fromkeys(str(error) for outcome in outcomes for error in errors_in(outcome))
    notes = [about(report.distorted, note) for report in reports for note in report.notes]
    limits = [f"curves and frames are shown for the first {_MOST_CURVES} files"] * (len(reports) > len(drawn))
    limits += [
        f"{len(frames)} of {wanted} frames are kept: a page holds {MOST_FRAMES}, and {MOST_BYTES // 10**6} MB"
    ] * (len(frames) < wanted)
    limits += [
        f"{report.distorted}: a pipe cannot be read again for its frames"
        for report in drawn
        if has_pipe(report.distorted, report.reference)
    ]
    parts = [
        page.table(["distorted", "frames", *labels], rows),
        page.bullets("Warnings", [note for note in notes if note.level == "warning"], errors),
        f"<h2>Each frame</h2>{page.key([report.distorted for report in drawn])}",
        f'<div class="grid">{"".join(_chart(label, job, drawn, shown) for label in labels if drawn)}</div>',
        '<p class="soft">A click on a curve shows the nearest kept frame, which is a dot. '
        "A dashed line is a scene cut, and a band is a black or frozen run that the source lacks.</p>",
        f'<section id="viewer">{_viewer("html")}' * bool(shown),
        *[_frame(frame, reports, frame is frames[0]) for frame in shown],
        "</section>" * bool(shown),
        _runs(drawn),
        page.bullets("Notes", [*[note for note in notes if note.level != "warning"], *limits]),
        page.bullets(
            "Settings", [f"{label}: {metric.extra_repr()}" for label, metric in job.metrics.items()]
        ),
    ]
    reference = outcomes[0].reference if outcomes else None
    subtitle = f"Against {reference}" if reference else "With no reference"
    return page.page(
        "Video quality", subtitle, parts, style=_viewer("css"), script=_viewer("js") * bool(shown)
    )


def _viewer(suffix: str) -> str:
    return files(__package__).joinpath(f"viewer.{suffix}").read_text("utf-8")


def _chart(label: str, job: Job, reports: list[Report], frames: list[KeptFrame]) -> str:
    curves = [
        curve(report.frame_numbers, report[label].per_frame, page.colour(at))
        for at, report in enumerate(reports)
    ]
    points = [
        Point(
            report.frame_numbers[at],
            score,
            page.colour(file),
            f"{_place(report, at)}: {score:.6g}",
            frame=index,
        )
        for index, (file, at) in enumerate((frame.file, frame.at) for frame in frames)
        for report in [reports[file]]
        for score in [report[label].per_frame[at]]
    ]
    bands = [
        Band(event["first"], event["last"], page.colour(at), event["kind"])
        for at, report in enumerate(reports)
        for event in report.events
    ]
    better = "higher" if job.metrics[label].higher_is_better else "lower"
    return chart(f"{label} ({better} is better)", "frame", curves, points, bands)


def _place(report: Report, at: int) -> str:
    number, time = report.frame_numbers[at], report.times[at]
    theirs = report.reference_frame_numbers[at] if report.reference_frame_numbers else number
    when = "" if time is None else f" at {time:.3f} s"
    return f"{report.distorted}, frame {number}{when}" + f" (frame {theirs} of the reference)" * (
        theirs != number
    )


def _frame(frame: KeptFrame, reports: list[Report], is_first: bool) -> str:
    """Without a script, it is a list of pictures."""
    report = reports[frame.file]
    scores = ", ".join(
        f"{label} {each.per_frame[frame.at]:.6g}" for label, each in report.items() if not each.error
    )
    figures = "".join(
        f'<figure><img alt="{page.text(name)}" width="{size[0]}" height="{size[1]}" src="{address}">'
        f"<figcaption>{page.text(name)}</figcaption></figure>"
        for name, (address, size) in frame.pictures.items()
    )
    title, facts = page.text(f"{_place(report, frame.at)}: {scores}"), page.text(", ".join(frame.facts))
    body = f'<h3>{title}</h3><p class="soft">{facts}</p><div class="pictures">{figures}</div>'
    return f'<article class="frame{" worst" * is_first}">{body}</article>'


def _runs(reports: list[Report]) -> str:
    rows = [
        [
            report.distorted,
            event["kind"],
            f"{event['first']} to {event['last']}",
            "-" if event["time"] is None else f"{event['time']:.3f}",
        ]
        for report in reports
        for event in report.events
        if event["kind"] != "scene-cut"
    ]
    caption = "Runs that the source lacks" + f": the first {_MOST_RUNS} of {len(rows)}" * (
        len(rows) > _MOST_RUNS
    )
    return (
        page.sheet(Sheet(caption, ["distorted", "run", "frames", "seconds"], rows[:_MOST_RUNS], 2))
        if rows
        else ""
    )
