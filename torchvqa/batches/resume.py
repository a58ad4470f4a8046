"""Works out what a batch has still to score."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.batches.manifest import Pair
from torchvqa.batches.paths import relative_path
from torchvqa.batches.results_file import ResultsFile
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.sequence import frame_files
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import changing_scores
from torchvqa.version import __version__

_OF_0_1 = {"size", "pix_fmt", "fps", "align", "offset", "start", "frames", "crop"}
_OF_0_4 = {"every", "stretch", "film_grain", "range", "stream", "filter"}
_OF_0_4 |= {"reference_range", "reference_stream", "reference_filter"}


class Task(NamedTuple):
    """A pair, what its line is known by when the batch runs again, and its files' bytes."""

    pair: Pair
    resume: dict[str, str]
    size: int


def make_tasks(pairs: Sequence[Pair], job: Job, output: Path) -> list[Task]:
    """Paths count from the output, so that a folder can be moved with its results."""
    settings = _settings_digest(job)
    seen: Counter[str] = Counter()
    tasks = []
    for pair in pairs:
        try:
            job.with_options(pair.options)
        except OptionError as error:
            raise OptionError(f"{pair.names[0]}: {error}") from None
        names = [name for name in (pair.distorted, pair.reference) if name]
        identity = _digest([relative_path(name, output.parent) for name in names])
        seen[identity] += 1  # a manifest may list a pair twice
        stamps = [stamp for name in names for stamp in _stamps(name)]
        resume = {
            "pair": f"{identity}-{seen[identity]}",
            "inputs": _digest([stamps, astuple(pair.raw), *sorted(pair.options.items())]),
            "settings": settings,
        }
        tasks.append(Task(pair, resume, sum(size for size, _ in stamps)))
    return tasks


def _settings_digest(job: Job) -> str:
    """Stored lines hold it. So the released options keep their places, and others count only where used."""
    chosen, used = job.options, changing_scores(job.options)
    parts: list[Any] = [{label: metric.settings for label, metric in job.metrics.items()}, astuple(job.raw)]
    parts += [chosen["align"], chosen["offset"], chosen["start"], chosen["frames"], job.crop]
    if used.keys() & _OF_0_4:
        readings = job.distorted_reading, job.reference_reading
        parts += [chosen["every"], chosen["stretch"], *[astuple(reading)[:4] for reading in readings]]
    return _digest(parts + [(name, used[name]) for name in sorted(used.keys() - _OF_0_1 - _OF_0_4)])


def remaining(
    tasks: Sequence[Task], job: Job, results: ResultsFile, overwrite: bool
) -> tuple[list[Task], list[Note]]:
    """The tasks with no sound line, and notes. Lines that failed, are cut or are out of date are removed."""
    wanted = {task.resume["pair"]: task.resume for task in tasks}
    kept: dict[str, int] = {}
    corrected: set[str] = set()
    total = changed = foreign = older = 0
    for place, line in results.lines():
        total += 1
        if line is None or "error" in line or overwrite:
            continue
        resume = line["resume"]
        if resume["settings"] != tasks[0].resume["settings"]:
            raise OptionError(
                f"{results.name}: holds results from other metrics or settings; "
                "give -o another name, or pass --overwrite to discard them"
            )
        if wanted.get(resume["pair"], resume) == resume:
            kept[resume["pair"]] = place
            older += line.get("version") != __version__
            corrected |= _corrected_since(line.get("version"), job)
            foreign += resume["pair"] not in wanted
        else:
            changed += 1
    if len(kept) < total:
        results.rewrite(kept.values())
    said = f"{changed} pair(s) changed since they were scored, and are scored again"
    notes = [remark("inputs-changed", said)] * bool(changed)
    if foreign:
        said = f"{results.name} also holds {foreign} pair(s) that are not in this batch; they stay"
        notes.append(remark("other-pairs-kept", said))
    if older:
        kept_from = f"kept {older} line(s) from another version of torchvqa"
        doubt = "whose scores may since have been corrected"
        if corrected:
            names = " and ".join(sorted(corrected))
            doubt = f"from before {names} gave corrected scores, which cannot be compared with theirs"
        notes.append(warning("older-results", f"{kept_from}, {doubt}; --overwrite scores them again"))
    return [task for task in tasks if task.resume["pair"] not in kept], notes


def _corrected_since(release: object, job: Job) -> set[str]:
    def numbers(version: object) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d{1,9}", str(version))]

    since = [metric for metric in job.metrics.values() if metric.corrected_in]
    return {metric.name for metric in since if numbers(release) < numbers(metric.corrected_in)}


def _stamps(name: str) -> list[tuple[int, int]]:
    try:
        return [
            (stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, frame_files(name) or [Path(name)])
        ]
    except (OSError, ValueError):
        return []


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
