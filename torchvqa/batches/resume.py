"""Works out what a batch has still to score."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

from torchvqa.batches.lines import own_cells, relabelled, settings_digest, stored_labels
from torchvqa.batches.manifest import Pair
from torchvqa.batches.paths import relative_path
from torchvqa.batches.results_file import Line, ResultsFile
from torchvqa.core.digests import digest
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.sequence import file_stamps
from torchvqa.scoring.job import Job
from torchvqa.scoring.model_files import models_digest
from torchvqa.version import __version__

ADVICE = "give -o another name, or pass --overwrite to discard them"


class Task(NamedTuple):
    """A pair, what its line is known by when the batch runs again, and its files' bytes.

    Attributes:
        labels: the metrics to score.
        place: of the line that has the other metrics, if there is one.
    """

    pair: Pair
    resume: dict[str, str]
    size: int
    is_away: bool  # one of its files is not there
    labels: tuple[str, ...]
    place: int | None = None


def make_tasks(pairs: Sequence[Pair], job: Job, output: Path) -> list[Task]:
    """Paths count from the output, so that a folder can be moved with its results."""
    settings = {"settings": settings_digest(job)}
    settings |= {"models": models} if (models := models_digest(job.metrics)) else {}
    seen: Counter[str] = Counter()
    tasks = []
    for pair in pairs:
        try:
            job.with_options(pair.options)
        except OptionError as error:
            raise OptionError(f"{pair.names[0]}: {error}") from None
        identity = digest([relative_path(name, output.parent) for name in pair.files])
        seen[identity] += 1  # a manifest may list a pair twice
        of_files = list(map(file_stamps, pair.files))
        stamps = [stamp for of_file in of_files for stamp in of_file]
        resume = {
            "pair": f"{identity}-{seen[identity]}",
            "inputs": digest([stamps, astuple(pair.raw), *sorted(pair.options.items())]),
        }
        size = sum(size for size, _ in stamps)
        tasks.append(Task(pair, resume | settings, size, not all(of_files), tuple(job.metrics)))
    return tasks


class _Stored(NamedTuple):
    """Of a line with scores. `versions` are those of its cells that are sound, by the job's labels."""

    place: int
    state: str
    versions: dict[str, object]
    changed: list[str]  # the metrics whose code is no longer the same
    others: list[str]  # those that the job does not name


def remaining(
    tasks: Sequence[Task],
    job: Job,
    codes: Mapping[str, str],
    results: ResultsFile,
    overwrite: bool,
    advice: str,
) -> tuple[list[Task], list[Note]]:
    """The tasks with what their lines lack, and notes. A score stays until another replaces it.

    `codes` holds each metric's `code_digest`.
    """
    wanted = {task.resume["pair"]: task for task in tasks}
    models = {label: models_digest({label: metric}) for label, metric in job.metrics.items()}
    stored: dict[str, _Stored] = {}
    total = 0
    for place, line in results.lines():
        total += 1
        if line and "metrics" in line and not overwrite:
            if conflict := _conflict(line, job, tasks[0].resume, models):
                raise OptionError(f"{results.name}: holds results from {conflict}; {advice}")
            pair = line["resume"]["pair"]
            stored[pair] = _stored(line, place, _state(line, wanted.get(pair)), job, codes)
    done = {pair: line for pair, line in stored.items() if line.state in ("same", "away")}

    def as_now(line: Line) -> Line:
        """With no error, if its files are again those that were scored."""
        is_sound = line["resume"]["pair"] in done
        return relabelled({key: value for key, value in line.items() if key != "error" or not is_sound}, job)

    moved = results.rewrite([line.place for line in stored.values()], as_now) if total else []
    places, todo = dict(zip(stored, moved, strict=True)), []
    for pair, task in wanted.items():
        if pair not in done:
            todo.append(task)
        elif lacking := tuple(label for label in job.metrics if label not in done[pair].versions):
            todo.append(task._replace(labels=lacking, place=places[pair]))
    away = [wanted[pair].pair.names[0] for pair, line in done.items() if line.state == "away"]
    return todo, list(_notes(list(stored.values()), todo, away, job, results.name))


def _stored(line: Line, place: int, state: str, job: Job, codes: Mapping[str, str]) -> _Stored:
    found, cells = stored_labels(line, job), own_cells(line)
    scored = {label: cells[there] for label, there in found.items() if "error" not in cells[there]}
    changed = [label for label, cell in scored.items() if cell.get("code", "") != codes[label]]
    versions = {
        label: cell.get("version", line.get("version"))
        for label, cell in scored.items()
        if label not in changed
    }
    return _Stored(place, state, versions, changed, [label for label in cells if label not in found.values()])


def _state(line: Line, task: Task | None) -> str:
    if task is None:
        return "foreign"
    if task.resume["inputs"] == line["resume"]["inputs"]:
        return "same"
    return "away" if task.is_away and "error" not in line else "changed"


def _conflict(line: Line, job: Job, now: Mapping[str, str], models: Mapping[str, str]) -> str:
    """Why the job's scores cannot stand beside the line's, if they cannot."""
    stored, found = line["resume"], stored_labels(line, job)
    if stored["settings"] not in (now["settings"], settings_digest(job, line)):
        return "other metrics or settings"
    if taken := [label for label in job.metrics if label in own_cells(line) and label not in found.values()]:
        return f"other metrics or settings, under the label {taken[0]} (to keep both, name both with -m)"
    needed = {part for label in found for part in models[label].split("-") if part}
    if "models" in stored and not needed <= set(stored["models"].split("-")):
        return "before the file of a model or of weights changed"
    return ""


def _notes(stored: list[_Stored], todo: list[Task], away: list[str], job: Job, name: str) -> Iterator[Note]:
    states = Counter(line.state for line in stored)
    if states["changed"]:
        said = f"{states['changed']} pair(s) changed since they were scored, and are scored again"
        yield remark("inputs-changed", said)
    if away:
        said = f"kept the scores of {len(away)} pair(s) whose files are not there, as {away[0]}"
        yield warning("files-away", said)
    if foreign := states["foreign"]:
        said = f"{name} also holds {foreign} pair(s) that are not in this batch; they stay"
        yield remark("other-pairs-kept", said)
    kept = [line for line in stored if line.state != "changed"]
    if others := dict.fromkeys(label for line in kept for label in line.others):
        yield remark("other-metrics-kept", f"{name} also holds {', '.join(others)}; those scores stay")
    if changed := dict.fromkeys(label for line in kept for label in line.changed):
        said = f"the code or the weights of {', '.join(changed)} may have changed, so it is scored again"
        yield remark("metric-changed", said)
    if added := [task.labels for task in todo if task.place is not None]:
        labels = ", ".join(dict.fromkeys(label for of_task in added for label in of_task))
        yield remark("metrics-added", f"{len(added)} pair(s) keep their other scores, and need only {labels}")
    if older := [line for line in kept if set(map(str, line.versions.values())) - {__version__}]:
        corrected = {
            job.metrics[label].name
            for line in older
            for label, version in line.versions.items()
            if _numbers(version) < _numbers(job.metrics[label].corrected_in)
        }
        kept_from = f"kept {len(older)} line(s) from another version of torchvqa"
        doubt = "whose scores may since have been corrected"
        if corrected:
            names = " and ".join(sorted(corrected))
            doubt = f"from before {names} gave corrected scores, which cannot be compared with theirs"
        yield warning("older-results", f"{kept_from}, {doubt}; --overwrite scores them again")


def _numbers(version: object) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", str(version))]
