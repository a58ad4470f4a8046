"""Shares a batch's pairs among processes, on Lightning Fabric."""

from __future__ import annotations

import functools
import logging
import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import torch

from torchvqa.batches.results_file import FORMAT, ResultsFile
from torchvqa.batches.resume import Task
from torchvqa.core.errors import InputError, OptionError, OutputError, TorchVQAError
from torchvqa.core.metric import Metric
from torchvqa.media.raw import RawOptions
from torchvqa.scoring.devices import choose_device, core_count
from torchvqa.scoring.job import Job, ScoreOptions
from torchvqa.scoring.passes import split_passes
from torchvqa.scoring.pipeline import score_passes
from torchvqa.scoring.report import Failure, Report
from torchvqa.version import __version__

if TYPE_CHECKING:
    from lightning_fabric import Fabric

_PATIENCE = timedelta(days=30)  # a worker that is done waits for the slowest


@dataclass
class Work:
    """All that a worker needs."""

    tasks: list[Task]
    metrics: dict[str, Metric]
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
            job = replace(job, cores=max(1, core_count() // neighbours))
            torch.set_num_threads(job.cores or 1)
        passes = []
        for group in shard:
            pair = self.tasks[group[0]].pair
            names = {index: self.tasks[index].pair.distorted for index in group}
            raw = RawOptions(
                *(own or general for own, general in zip(astuple(pair.raw), astuple(job.raw), strict=True))
            )
            if pair.reference is None and (label := job.needing_reference()):
                for index, name in names.items():
                    error = InputError(f"{name}: has no reference, and {label} needs one")
                    self._write(index, Failure(name, None, error))
            else:
                passes += split_passes(names, pair.reference if job.needing_reference() else None, raw, job)
        for index, outcome in score_passes(passes, job):
            self._write(index, outcome)

    def _write(self, index: int, outcome: Report | Failure) -> None:
        pair, resume, _ = self.tasks[index]
        result = replace(
            outcome, distorted=pair.names[0], reference=outcome.reference and pair.names[1]
        ).to_dict()
        self.results.append(
            {"format": FORMAT, "version": __version__, **result, "columns": pair.columns, "resume": resume}
        )


def share_out(tasks: Sequence[Task], workers: int) -> list[list[list[int]]]:
    """For each worker, groups of tasks that share a reference, largest first to the least loaded."""
    by_reference: dict[Any, list[int]] = {}
    for index, task in enumerate(tasks):
        by_reference.setdefault((task.pair.reference, task.pair.raw), []).append(index)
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


def cluster(device: Any) -> Fabric | None:
    """The processes that torchrun or SLURM started, joined; None for a process on its own."""
    environment = os.environ
    if "LOCAL_RANK" in environment and "TORCHELASTIC_RUN_ID" in environment:
        world, local = int(environment["WORLD_SIZE"]), int(environment["LOCAL_WORLD_SIZE"])
    elif "SLURM_PROCID" in environment and environment.get("SLURM_JOB_NAME") not in ("bash", "interactive"):
        world = int(environment.get("SLURM_STEP_NUM_TASKS", 1))  # set by srun alone
        local = world // int(environment.get("SLURM_NNODES", 1))
    else:
        return None
    if world == 1:
        return None
    fabric = _fabric(device, local, world // local, "popen")
    fabric.launch()
    return fabric


def spawn(work: Work, devices: int) -> None:
    """Run `work` in that many new processes on this machine. They end with this one."""
    from torch.multiprocessing.spawn import ProcessException

    fabric = _fabric(work.settings.get("device"), devices, 1, "spawn")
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


def work_in(fabric: Fabric, work: Work) -> None:
    """Run this process's share, wait for the others, and raise what any of them met."""
    problems: list[TorchVQAError | None] = [None] * fabric.world_size
    try:
        work.run(
            fabric.global_rank,
            fabric.world_size,
            len(getattr(fabric.strategy, "parallel_devices", [0])),
            fabric.device,
        )
        problem = None
    except TorchVQAError as error:
        problem = error
    try:
        torch.distributed.all_gather_object(problems, problem)
    except RuntimeError:
        raise OutputError(f"a worker died; {work.results.name} is sound, so run the command again") from None
    if problem := next(filter(None, problems), None):
        raise problem


def _work_and_report(fabric: Fabric, work: Work) -> TorchVQAError | None:
    try:
        work_in(fabric, work)
    except TorchVQAError as error:
        return error
    return None


def _fabric(device: Any, devices: int, nodes: int, start: Any) -> Fabric:
    from lightning_fabric import Fabric
    from lightning_fabric.plugins.environments.lightning import LightningEnvironment
    from lightning_fabric.strategies.ddp import DDPStrategy

    logging.getLogger("lightning_fabric.utilities.distributed").setLevel(logging.WARNING)
    chosen = choose_device(device)
    if chosen.index is not None or chosen.type not in ("cpu", "cuda"):
        raise OptionError(
            f"several workers need the device cpu or cuda, not {chosen}; see CUDA_VISIBLE_DEVICES"
        )
    if chosen.type == "cuda" and devices > torch.cuda.device_count():
        raise OptionError(f"{devices} devices were asked for, and there are {torch.cuda.device_count()} GPUs")
    # Workers pass each other a few objects and no tensor, for which Gloo is enough on any device.
    strategy = DDPStrategy(start_method=start, timeout=_PATIENCE, process_group_backend="gloo")
    plugins: Any = [LightningEnvironment()] if start == "spawn" else None
    return Fabric(
        accelerator=chosen.type, devices=devices, num_nodes=nodes, strategy=strategy, plugins=plugins
    )
