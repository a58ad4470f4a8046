"""Shares a batch's pairs among processes, and starts those of `--devices` with Lightning Fabric."""

from __future__ import annotations

import functools
import logging
import pickle
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import torch

from torchvqa.batches.lines import with_cells
from torchvqa.batches.results_file import FORMAT, Line, ResultsFile
from torchvqa.batches.resume import Task
from torchvqa.batches.team import PATIENCE, Team, shared_device
from torchvqa.core.errors import OptionError, OutputError, TorchVQAError
from torchvqa.core.metric import Metric
from torchvqa.parallel.machine import core_count
from torchvqa.scoring.cells import score_cells, without_scores
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import ScoreOptions
from torchvqa.scoring.passes import split_passes
from torchvqa.scoring.report import Failure, Report
from torchvqa.version import __version__

if TYPE_CHECKING:
    from lightning_fabric import Fabric


@dataclass
class Work:
    """All that a worker needs."""

    tasks: list[Task]
    metrics: dict[str, Metric]
    codes: dict[str, str]  # each one's `code_digest`
    settings: ScoreOptions
    results: ResultsFile
    total: int  # pairs in the manifest, with those that are done

    def run(
        self, rank: int = 0, workers: int = 1, neighbours: int = 1, device: torch.device | None = None
    ) -> None:
        """Score one worker's share. `neighbours` workers share this machine's cores."""
        shard = share_out(self.tasks, workers)[rank]
        job = Job.of(
            self.metrics, self.settings | ({"device": device} if device else {}), sum(map(len, shard))
        )
        job = replace(job, other_files=self.total - job.files)
        if neighbours > 1:
            job = replace(
                job, cores=max(1, (job.cores if job.insists_on_cores else core_count()) // neighbours)
            )
            torch.set_num_threads(job.cores)
        for labels in dict.fromkeys(self.tasks[group[0]].labels for group in shard):
            passes, part = [], job.with_metrics(labels)
            for group in [group for group in shard if self.tasks[group[0]].labels == labels]:
                task = self.tasks[group[0]]
                names = {index: self.tasks[index].pair.distorted for index in group}
                # An added metric sees the frames that the line's others did.
                is_paired = job.takes_reference or (task.place is not None and self._line(task)["reference"])
                passes += split_passes(
                    names, task.pair.reference if is_paired else None, part, task.pair.settings
                )
            with closing(score_cells(passes, part)) as outcomes:
                for index, outcome in outcomes:
                    self._write(self.tasks[index], outcome, job)

    def _line(self, task: Task) -> Line:
        (line,) = self.results.read([task.place or 0])
        return line

    def _write(self, task: Task, outcome: Report | Failure, job: Job) -> None:
        pair, earlier = task.pair, None if task.place is None else self._line(task)
        if earlier and isinstance(outcome, Failure):
            outcome = without_scores(outcome, earlier["frames"], job.with_metrics(task.labels))
        result = replace(
            outcome, distorted=pair.names[0], reference=outcome.reference and pair.names[1]
        ).to_dict()
        for label in task.labels if "metrics" in result else ():
            result["metrics"][label] |= {"code": self.codes[label]} if self.codes[label] else {}
        new = {
            "format": FORMAT,
            "version": __version__,
            **result,
            "columns": pair.columns,
            "resume": task.resume,
        }
        self.results.append(with_cells(earlier, new, job))


def share_out(tasks: Sequence[Task], workers: int) -> list[list[list[int]]]:
    """For each worker, groups of tasks that share a reference, largest first to the least loaded."""
    by_reference: dict[Any, list[int]] = {}
    for index, task in enumerate(tasks):
        by_reference.setdefault((task.pair.reference, task.labels, *task.pair.settings.items()), []).append(
            index
        )
    fair, groups = sum(task.size + 1 for task in tasks) / workers, []
    for group in by_reference.values():  # one that outweighs a fair share is split
        parts = min(len(group), -int(-sum(tasks[index].size + 1 for index in group) // fair))
        groups += [group[part::parts] for part in range(parts)]
    shards: list[list[list[int]]] = [[] for _ in range(workers)]
    loads = [0] * workers
    for load, group in sorted(
        ((sum(tasks[index].size + 1 for index in group), group) for group in groups), reverse=True
    ):
        lightest = loads.index(min(loads))
        shards[lightest].append(group)
        loads[lightest] += load
    return [sorted(shard) for shard in shards]


def spawn(work: Work, devices: int) -> None:
    """Run `work` in that many new processes on this machine. They end with this one."""
    from torch.multiprocessing.spawn import ProcessException

    for label, metric in work.metrics.items():
        try:
            pickle.dumps(metric)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            advice = "define it at the top of a module, or use one device"
            raise OptionError(f"{label} cannot be sent to workers ({error}); {advice}") from None
    fabric = _fabric(work.settings.get("device"), devices)
    try:
        # Bound, not passed: Fabric would rebuild an argument in search of tensors to move.
        problem = fabric.launch(functools.partial(_work_and_report, work=work))
    except ProcessException as error:
        cause = str(error).strip().splitlines()[-1]
        raise OutputError(
            f"a worker died ({cause}); {work.results.name} is sound, so run the command again"
        ) from None
    if isinstance(problem, TorchVQAError):
        raise problem


def work_in(team: Team, work: Work) -> None:
    """Run this process's share, wait for the others, and raise what any of them met."""
    try:
        work.run(team.rank, team.size, team.neighbours, team.device)
        problem = None
    except TorchVQAError as error:
        problem = error
    try:
        problems = team.gather(problem)
    except OutputError as error:
        raise OutputError(f"{error}; {work.results.name} is sound, so run the command again") from None
    if problem := next(filter(None, problems), None):
        raise problem


def _work_and_report(fabric: Fabric, work: Work) -> TorchVQAError | None:
    try:
        work_in(Team(fabric.global_rank, fabric.world_size, fabric.world_size, fabric.device), work)
    except TorchVQAError as error:
        return error
    return None


def _fabric(device: Any, devices: int) -> Fabric:
    from lightning_fabric import Fabric
    from lightning_fabric.plugins.environments.lightning import LightningEnvironment
    from lightning_fabric.strategies.ddp import DDPStrategy

    logging.getLogger("lightning_fabric.utilities.distributed").setLevel(logging.WARNING)
    chosen = shared_device(device)
    if chosen.type == "cuda" and devices > torch.cuda.device_count():
        raise OptionError(f"{devices} devices were asked for, and there are {torch.cuda.device_count()} GPUs")
    # Workers pass each other a few objects and no tensor, for which Gloo is enough on any device.
    strategy = DDPStrategy(start_method="spawn", timeout=PATIENCE, process_group_backend="gloo")
    plugins: Any = [LightningEnvironment()]
    return Fabric(accelerator=chosen.type, devices=devices, strategy=strategy, plugins=plugins)
