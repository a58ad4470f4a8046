"""The processes of one batch, and how those that torchrun or SLURM started find each other."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

import torch
from torch import distributed

from torchvqa.core.errors import OptionError, OutputError
from torchvqa.scoring.devices import named_device

PATIENCE = timedelta(days=30)  # a worker that is done waits for the slowest
JOINING_TIME = timedelta(minutes=10)  # a task that failed on its way must not hold the others for long
_SHELLS = ("bash", "interactive")  # jobs in which srun starts one of its tasks alone


class Team(NamedTuple):
    """This process's place among `size`. `neighbours` of them, with itself, share its cores."""

    rank: int
    size: int
    neighbours: int
    device: torch.device
    group: Any = None

    def gather(self, value: Any) -> list[Any]:
        """Each process's value, once all have given one."""
        values = [None] * self.size
        try:
            distributed.all_gather_object(values, value, self.group)
        except RuntimeError:
            raise OutputError("a worker died") from None
        return values

    def from_first(self, value: Any = None) -> Any:
        """The first process's value."""
        values = [value]
        try:
            distributed.broadcast_object_list(values, 0, self.group)
        except RuntimeError:
            raise OutputError("a worker died before the batch began; run the command again") from None
        return values[0]


def shared_device(device: Any) -> torch.device:
    """The type of device for several workers. Raises `OptionError`."""
    chosen = named_device(device)
    if chosen.index is not None or chosen.type not in ("cpu", "cuda"):
        raise OptionError(
            f"several workers need the device cpu or cuda, not {chosen}; see CUDA_VISIBLE_DEVICES"
        )
    return chosen


@contextmanager
def cluster(device: Any) -> Iterator[Team | None]:
    """The processes that torchrun or SLURM started, joined; None for a process on its own.

    They part afterwards: a thread of Gloo's that is still at work when Python exits aborts the process.
    """
    was_joined = distributed.is_available() and distributed.is_initialized()
    team = _join(device)
    try:
        yield team
    finally:
        if team:
            distributed.destroy_process_group(team.group if was_joined else None)


def _join(device: Any) -> Team | None:
    environment = os.environ
    if "LOCAL_RANK" in environment and "TORCHELASTIC_RUN_ID" in environment:
        rank, size, local = (int(environment[name]) for name in ("RANK", "WORLD_SIZE", "LOCAL_RANK"))
        meeting = "env://"
    elif "SLURM_STEP_NUM_TASKS" in environment and environment.get("SLURM_JOB_NAME") not in _SHELLS:
        rank, size, local = (
            int(environment.get(f"SLURM_{name}", 0)) for name in ("PROCID", "STEP_NUM_TASKS", "LOCALID")
        )
        meeting = _slurm_meeting() if size > 1 else ""
    else:
        return None
    if size == 1:
        return None
    chosen = shared_device(device)
    if chosen.type == "cuda":  # a task may see all of its node's GPUs, or only its own
        chosen = torch.device("cuda", local % torch.cuda.device_count())
        torch.cuda.set_device(chosen)
    try:
        # Workers pass each other a few objects and no tensor, for which Gloo is enough on any device.
        if not distributed.is_initialized():
            distributed.init_process_group("gloo", meeting, JOINING_TIME, size, rank)
        team = Team(rank, size, 1, chosen, distributed.new_group(timeout=PATIENCE, backend="gloo"))
    except (RuntimeError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise OutputError(f"the {size} tasks could not join; see the others' errors ({cause})") from None
    cores = socket.gethostname(), os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return team._replace(neighbours=team.gather(cores).count(cores))


def _slurm_meeting() -> str:
    """The step's first node, and a port of the step's own, unless MASTER_ADDR and MASTER_PORT say others."""
    from lightning_fabric.plugins.environments.slurm import SLURMEnvironment

    environment = os.environ
    nodes = environment.get("SLURM_STEP_NODELIST") or environment.get("SLURM_NODELIST", "127.0.0.1")
    host = environment.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(nodes)
    step = int(environment.get("SLURM_JOB_ID", 0)) * 101 + int(environment.get("SLURM_STEP_ID", 0))
    return f"tcp://{host}:{environment.get('MASTER_PORT') or 15000 + step % 10000}"
