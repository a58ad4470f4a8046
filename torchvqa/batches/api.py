"""Scores many pairs into a file that a later run can go on with."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from torchvqa.batches import workers
from torchvqa.batches.folders import match_folders
from torchvqa.batches.lines import errors_of
from torchvqa.batches.manifest import Pair, read_manifest
from torchvqa.batches.results_file import ResultsFile
from torchvqa.batches.resume import ADVICE, Task, make_tasks, remaining
from torchvqa.batches.team import cluster
from torchvqa.core import options
from torchvqa.core.errors import OptionError, TorchVQAError
from torchvqa.core.metric import Metric
from torchvqa.core.notes import Note
from torchvqa.media.source import PathLike
from torchvqa.metrics.specs import Metrics, build_metrics
from torchvqa.scoring.devices import named_device
from torchvqa.scoring.identity import code_digest, unknown_code
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import DEFAULT_METRICS, Progress, ScoreOptions

_OF_A_FAILURE = ("format", "version", "distorted", "reference", "error", "columns", "resume")


@dataclass
class BatchSummary:
    """How a batch went.

    Attributes:
        output: the results file.
        scored, skipped: the pairs scored in this run, and those that an earlier run had scored.
        errors: one for each pair that failed, or that a metric could not apply to.
        notes: about the manifest and the results file. Those about a pair are in its line.
        is_main: False in all but one of the processes that torchrun or SLURM started; theirs is empty.
    """

    output: Path
    scored: int = 0
    skipped: int = 0
    errors: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    is_main: bool = True

    def results(self) -> Iterator[dict[str, Any]]:
        """The lines of the file, in the manifest's order. That of a failed pair has no scores here."""
        lines = (line for _, line in ResultsFile(self.output).lines() if line)
        return ({key: line[key] for key in _OF_A_FAILURE} if "error" in line else line for line in lines)


def batch(
    manifest: PathLike,
    output: PathLike,
    metrics: Metrics = DEFAULT_METRICS,
    *,
    reference: PathLike | None = None,
    devices: int = 1,
    overwrite: bool = False,
    **settings: Unpack[ScoreOptions],
) -> BatchSummary:
    """Score the pairs of a manifest into a JSON Lines file. Run again, it scores what is missing or failed.

    That goes for each metric, so one that you add is the only one that is computed.

    Args:
        manifest: a table with the columns `distorted` and `reference`; or a folder of distorted files.
        reference: with a folder, the folder of their references.
        devices: worker processes on this machine, one for each GPU or on the CPU. With more than one,
            call this under `if __name__ == "__main__":`.
        overwrite: discard what `output` holds.
        settings: as in `score`; `progress` counts pairs.

    Raises:
        InputError: the manifest cannot be read.
        OptionError: `output` holds results from other settings, or is no results file.
        OutputError: `output` is in use or cannot be written, or a worker died.
    """
    pairs, notes = pairs_of(manifest, reference)
    summary = score_pairs(pairs, Path(output), build_metrics(metrics), devices, overwrite, settings)
    summary.notes[:0] = notes
    return summary


def pairs_of(manifest: PathLike, reference: PathLike | None) -> tuple[list[Pair], list[Note]]:
    """Of a table, or of two folders."""
    if Path(manifest).is_dir():
        return match_folders(Path(manifest), None if reference is None else Path(reference))
    if reference is not None:
        raise OptionError(f"{manifest}: is not a folder; a manifest names its own references")
    pairs, table = read_manifest(Path(manifest))
    return pairs, table.notes


def score_pairs(
    pairs: Sequence[Pair],
    output: Path,
    built: dict[str, Metric],
    devices: int,
    overwrite: bool,
    settings: ScoreOptions,
    advice: str = ADVICE,
    trusts_code: bool = True,
) -> BatchSummary:
    """`batch`, for pairs in hand. `advice` is for an `output` with results from other settings.

    Unless it `trusts_code`, a metric that is not wholly ours is scored again, however unchanged it looks.
    """
    settings, results = settings.copy(), ResultsFile(output)
    # No GPU is touched before each worker knows its own.
    named_device(settings.get("device"))
    progress, job = settings.pop("progress", None), Job.of(built, settings | {"device": "cpu"})
    if (label := job.needing_reference()) and not any(pair.reference for pair in pairs):
        raise OptionError(
            f"{label} needs references: add a column named reference, or a folder with matching names"
        )
    options.integer("devices", devices)
    codes = {label: code_digest(metric) for label, metric in built.items()}
    codes |= {label: unknown_code() for label, code in codes.items() if code and not trusts_code}
    with ExitStack() as stack:
        team = stack.enter_context(cluster(settings.get("device")))
        if team and team.rank:
            plan: Any = team.from_first()
            if isinstance(plan, TorchVQAError):
                raise plan
            results.token, todo, codes = plan
            workers.work_in(team, workers.Work(todo, built, codes, settings, results, len(pairs)))
            return BatchSummary(output, is_main=False)
        try:
            stack.enter_context(results.owned())
            tasks = make_tasks(pairs, job, output)
            todo, notes = remaining(tasks, job, codes, results, overwrite, advice)
        except TorchVQAError as error:
            if team:
                team.from_first(error)
            raise
        work = workers.Work(todo, built, codes, settings, results, len(pairs))
        with _watching(results.path, len(tasks) - len(todo), len(tasks), progress):
            if team:
                team.from_first((results.token, todo, codes))
                workers.work_in(team, work)
            elif min(devices, len(todo)) > 1:
                workers.spawn(work, min(devices, len(todo)))
            elif todo:
                work.run()
        errors = _put_in_order(tasks, job, results)
    return BatchSummary(output, len(todo) - len(errors), len(tasks) - len(todo), errors, notes)


def _put_in_order(tasks: Sequence[Task], job: Job, results: ResultsFile) -> list[str]:
    """Leave a line for each pair, in the manifest's order and with its columns as they are now.

    Gives each failed pair's errors. A pair that failed keeps its earlier scores beside the error.
    """
    known = {task.resume["pair"]: (index, task.pair.columns) for index, task in enumerate(tasks)}
    scored: dict[str, int] = {}
    failed: dict[str, tuple[int, str]] = {}
    for place, line in results.lines():
        if line and "metrics" in line:
            scored[line["resume"]["pair"]] = place
        elif line:
            failed[line["resume"]["pair"]] = place, line["error"]
    places = {pair: place for pair, (place, _) in failed.items()} | scored
    order = sorted(places, key=lambda pair: (known.get(pair, (len(tasks),))[0], places[pair]))

    errors: list[str] = []

    def amended(line: dict[str, Any]) -> dict[str, Any]:
        pair = line["resume"]["pair"]
        error = {"error": failed[pair][1]} if pair in failed else {}
        if pair in known and (causes := errors_of(line | error, job.metrics)):
            errors.append("; ".join(causes))
        return line | error | {"columns": known.get(pair, (0, line["columns"]))[1]}

    results.rewrite([places[pair] for pair in order], amended)
    return errors


@contextmanager
def _watching(path: Path, done: int, total: int, progress: Progress | None) -> Iterator[None]:
    """Report the lines as they arrive, from whichever process."""
    if progress is None:
        yield
        return
    finished = threading.Event()

    def follow(count: int) -> None:
        while True:
            last = finished.wait(0.2)
            progress(count := count + file.read().count(b"\n"), total)
            if last:
                return

    with path.open("a+b") as file:
        thread = threading.Thread(target=follow, args=(done,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()
