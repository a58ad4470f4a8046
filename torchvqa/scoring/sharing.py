"""What may be given to workers, and to how many."""

import time
from collections.abc import Callable
from typing import Any

from torch import nn

from torchvqa.core.errors import InputError
from torchvqa.core.metric import Metric
from torchvqa.parallel.machine import free_memory
from torchvqa.parallel.workers import Died, can_fork
from torchvqa.scoring.course import Course
from torchvqa.scoring.devices import GPU_WORKERS
from torchvqa.scoring.job import Job

_SECONDS_BETWEEN_REPORTS = 0.5
_MOST_THREADS = 4  # they take turns in Python, so more gain nothing
# Bytes, on the safe side of what was measured at 1080p.
_WORKER_BYTES, _BYTES_A_DECODED_PIXEL, _BYTES_A_MEASURED_PIXEL = 60_000_000, 15, 50


def knows_its_metrics(job: Job) -> bool:
    """Whether they are ours, or say what they need, so that another process can run them."""
    return all(map(_is_known, job.metrics.values()))


def can_be_shared(job: Job) -> bool:
    """Whether workers may run its metrics. Those that fill the memory get torch's threads instead."""
    is_plain = job.maps is None and job.only is None and job.device.type in ("cpu", "cuda")
    return (
        is_plain
        and knows_its_metrics(job)
        and not any(metric.fills_memory for metric in job.metrics.values())
    )


def can_be_cut(job: Job) -> bool:
    """Damage is followed through a whole stream, and NVDEC is one decoder however many ask."""
    reads_streams = job.reads_streams or job.reads_reference_stream
    is_whole = reads_streams or any(metric.remembers_all for metric in job.metrics.values())
    return can_be_shared(job) and not is_whole and job.options["decoder"] == "cpu"


def forks(job: Job) -> bool:
    """Whether its workers are processes."""
    return job.device.type == "cpu" and can_fork()


def worker_count(job: Job, tasks: int, course: Course) -> int:
    """For that many tasks, each of which needs the memory of that course."""
    most = min(job.cores, tasks, GPU_WORKERS if job.device.type == "cuda" else tasks)
    if job.insists_on_cores or most < 2:
        return most
    bytes_a_pixel = (
        _BYTES_A_DECODED_PIXEL * (len(course.plans) + 1) + _BYTES_A_MEASURED_PIXEL * course.slowness
    )
    fitting = free_memory() / (_WORKER_BYTES + course.pixels * course.length * bytes_a_pixel)
    return int(min(most, max(fitting, 1), most if forks(job) else _MOST_THREADS))


def now_and_then(send: Callable[[Any], None]) -> Callable[[Any], None]:
    """For progress, of which a parent needs little."""
    sent = time.monotonic()

    def sometimes(message: Any) -> None:
        nonlocal sent
        if time.monotonic() > sent + _SECONDS_BETWEEN_REPORTS:
            sent = time.monotonic()
            send(message)

    return sometimes


def death_of(name: str, death: Died) -> InputError:
    """The error of a file whose workers died."""
    return InputError(f"{name}: two workers died on it ({death.cause}); if memory ran out, lower --jobs")


def _is_known(metric: nn.Module) -> bool:
    """Code from elsewhere may remember every frame, or keep notes, unless it says what it needs."""
    if foreign := [vars(kind) for kind in type(metric).__mro__ if _is_foreign(kind)]:
        return isinstance(metric, Metric) and any(
            "context" in members or members.get("is_per_frame") for members in foreign
        )
    functions = [member for member in vars(metric).values() if callable(member)]
    is_hooked = bool(metric._forward_hooks or metric._forward_pre_hooks)
    return not (is_hooked or any(map(_is_foreign, functions))) and all(map(_is_known, metric.children()))


def _is_foreign(code: object) -> bool:
    return code is not object and str(getattr(code, "__module__", "")).partition(".")[0] not in (
        "torchvqa",
        "torch",
    )
