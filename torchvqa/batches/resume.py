"""Works out what a batch has still to score."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

from torchvqa.batches.manifest import Pair
from torchvqa.batches.paths import relative_path
from torchvqa.batches.results_file import Line, ResultsFile
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.sequence import frame_files
from torchvqa.metrics.specs import earlier_labels, full_labels
from torchvqa.scoring.job import Job
from torchvqa.scoring.model_files import models_digest
from torchvqa.scoring.options import changing_scores
from torchvqa.scoring.report import with_earlier_labels
from torchvqa.version import __version__

_OF_0_1 = {"size", "pix_fmt", "fps", "align", "offset", "start", "frames", "crop"}
_OF_0_4 = {"every", "stretch", "film_grain", "range", "stream", "filter"}
_OF_0_4 |= {"reference_range", "reference_stream", "reference_filter"}


class Task(NamedTuple):
    """A pair, what its line is known by when the batch runs again, and its files' bytes."""

    pair: Pair
    resume: dict[str, str]
    size: int
    is_away: bool = False  # one of its files is not there


def make_tasks(pairs: Sequence[Pair], job: Job, output: Path) -> list[Task]:
    """Paths count from the output, so that a folder can be moved with its results."""
    settings = {"settings": _settings_digest(job)}
    settings |= {"models": models} if (models := models_digest(job.metrics)) else {}
    seen: Counter[str] = Counter()
    tasks = []
    for pair in pairs:
        try:
            job.with_options(pair.options)
        except OptionError as error:
            raise OptionError(f"{pair.names[0]}: {error}") from None
        identity = _digest([relative_path(name, output.parent) for name in pair.files])
        seen[identity] += 1  # a manifest may list a pair twice
        of_files = list(map(_stamps, pair.files))
        stamps = [stamp for of_file in of_files for stamp in of_file]
        resume = {
            "pair": f"{identity}-{seen[identity]}",
            "inputs": _digest([stamps, astuple(pair.raw), *sorted(pair.options.items())]),
        }
        tasks.append(Task(pair, resume | settings, sum(size for size, _ in stamps), not all(of_files)))
    return tasks


def _settings_digest(job: Job) -> str:
    """Stored lines hold it. So the released options keep their places, and others count only where used."""
    chosen, used = job.options, changing_scores(job.options)
    metrics = job.metrics.values()
    settings = {label: metric.settings for label, metric in zip(full_labels(metrics), metrics, strict=True)}
    parts: list[Any] = [settings, astuple(job.raw)]
    parts += [chosen["align"], chosen["offset"], chosen["start"], chosen["frames"], job.crop]
    if used.keys() & _OF_0_4:
        readings = job.distorted_reading, job.reference_reading
        parts += [chosen["every"], chosen["stretch"], *[astuple(reading)[:4] for reading in readings]]
    return _digest(parts + [(name, used[name]) for name in sorted(used.keys() - _OF_0_1 - _OF_0_4)])


def remaining(
    tasks: Sequence[Task], job: Job, results: ResultsFile, overwrite: bool
) -> tuple[list[Task], list[Note]]:
    """The tasks with no sound line, and notes. A line with scores stays until another replaces it."""
    wanted = {task.resume["pair"]: task for task in tasks}
    stored: dict[str, _Stored] = {}
    total = 0
    for place, line in results.lines():
        total += 1
        if line and "metrics" in line and not overwrite:
            _check_settings(line["resume"], tasks[0].resume, results.name)
            pair = line["resume"]["pair"]
            stored[pair] = _Stored(place, line.get("version"), _state(line, wanted.get(pair)))
    done = {pair: line for pair, line in stored.items() if line.state != "changed"}
    if total:
        labels = earlier_labels(job.metrics)
        sound = done.keys() & wanted.keys()
        results.rewrite([line.place for line in stored.values()], lambda line: _as_now(line, labels, sound))
    states = Counter(line.state for line in stored.values())
    said = f"{states['changed']} pair(s) changed since they were scored, and are scored again"
    notes = [remark("inputs-changed", said)] * bool(states["changed"])
    if away := [wanted[pair].pair.names[0] for pair, line in done.items() if line.state == "away"]:
        said = f"kept the scores of {len(away)} pair(s) whose files are not there, as {away[0]}"
        notes.append(warning("files-away", said))
    older = [line.version for line in done.values() if line.version != __version__]
    corrected = {name for version in set(map(str, older)) for name in _corrected_since(version, job)}
    if foreign := states["foreign"]:
        said = f"{results.name} also holds {foreign} pair(s) that are not in this batch; they stay"
        notes.append(remark("other-pairs-kept", said))
    if older:
        kept_from = f"kept {len(older)} line(s) from another version of torchvqa"
        doubt = "whose scores may since have been corrected"
        if corrected:
            names = " and ".join(sorted(corrected))
            doubt = f"from before {names} gave corrected scores, which cannot be compared with theirs"
        notes.append(warning("older-results", f"{kept_from}, {doubt}; --overwrite scores them again"))
    return [task for task in tasks if task.resume["pair"] not in done], notes


class _Stored(NamedTuple):
    place: int
    version: object
    state: str


def _state(line: Line, task: Task | None) -> str:
    if task is None:
        return "foreign"
    if task.resume["inputs"] == line["resume"]["inputs"]:
        return "same"
    return "away" if task.is_away and "error" not in line else "changed"


def _check_settings(stored: dict[str, str], now: dict[str, str], name: str) -> None:
    advice = "give -o another name, or pass --overwrite to discard them"
    if stored["settings"] != now["settings"]:
        raise OptionError(f"{name}: holds results from other metrics or settings; {advice}")
    if "models" in stored and stored["models"] != now.get("models"):
        raise OptionError(
            f"{name}: holds results from before the file of a model or of weights changed; {advice}"
        )


def _as_now(line: Line, labels: dict[str, str], sound: Collection[str]) -> Line:
    """Under today's labels; and with no error, if its files are again those that were scored."""
    metrics = line["metrics"]
    if not metrics.keys() >= set(labels.values()):
        renamed = {labels.get(label, label): result for label, result in metrics.items()}
        metrics = with_earlier_labels(renamed, labels)
    kept = {
        key: value for key, value in line.items() if key != "error" or line["resume"]["pair"] not in sound
    }
    return kept | {"metrics": metrics}


def _corrected_since(release: object, job: Job) -> set[str]:
    def numbers(version: object) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d{1,9}", str(version))]

    since = [metric for metric in job.metrics.values() if metric.corrected_in]
    return {metric.name for metric in since if numbers(release) < numbers(metric.corrected_in)}


def _stamps(name: str) -> list[tuple[int, int]]:
    try:
        files = [Path(name)] if (frames := frame_files(name)) is None else frames
        return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]
    except (OSError, ValueError):
        return []


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
