"""Where a job runs, and in what pieces."""

import functools
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch

from torchvqa.backends.errors import is_out_of_memory
from torchvqa.core.definition import MetricDefinition
from torchvqa.core.errors import OptionError
from torchvqa.parallel.machine import core_count

# Luma pixels in a chunk: a CPU wants them in its cache, a GPU wants few launches.
_CPU_CHUNK_PIXELS, _GPU_CHUNK_PIXELS = 2_100_000, 17_000_000
_MOST_GPU_CHUNK_PIXELS = 68_000_000  # where CUDA says that there is room
_FULL_HD = 1920 * 1088
_BYTES_A_PIXEL = 250  # a guess at the hungriest metric; if memory still runs out, the chunk is halved
_FRAME_BYTES_A_PIXEL = 12  # a pair of 10 bits in 4:2:0, and the next one on its way
_MOST_PASS_PIXELS = 100_000_000  # in one chunk of each file; each has some decoded ahead, and some carried
_MOST_CHUNK_FRAMES = 64
_MOST_DECODER_THREADS = 8  # each holds frames of its own
GPU_WORKERS = 4  # each decodes a span, and has a chunk on the GPU

_threads_lock, _threads_before = threading.Lock(), list[tuple[int, int]]()


def named_device(device: str | torch.device | None) -> torch.device:
    """The named device, or CUDA where there is one. No GPU is started. Raises `OptionError`."""
    if device is None or device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise OptionError(f"unknown device {device!r}; use cpu, cuda or cuda:N") from None
    if chosen.type == "cuda" and (chosen.index or 0) >= torch.cuda.device_count():
        raise _unavailable(chosen)
    return chosen


def choose_device(device: str | torch.device | None) -> torch.device:
    """`named_device`, tried. A GPU gets its index, which other threads would take as 0."""
    chosen = named_device(device)
    try:
        probe = torch.zeros(1, device=chosen)
        probe.item()
    except (RuntimeError, AssertionError, ImportError) as error:
        if is_out_of_memory(error):
            raise OptionError(f"device {str(chosen)!r} has no free memory; use another, or cpu") from None
        raise _unavailable(chosen) from None
    return probe.device


def _unavailable(device: torch.device) -> OptionError:
    return OptionError(f"device {str(device)!r} is not available on this machine; use cpu")


def chunk_length(
    pixels: int, device: torch.device, encodes: int = 1, wanted: int = 1, bytes_a_pixel: int = _BYTES_A_PIXEL
) -> int:
    """Frames in a chunk, for that many encodes with frames of that many pixels.

    The metrics have `wanted` frames at 1080p, and get fewer of larger ones.
    """
    room = max(room_for(pixels, device, bytes_a_pixel), min(wanted * _FULL_HD // pixels, wanted))
    return max(min(room, _MOST_PASS_PIXELS // (pixels * (encodes + 1))), 1)


def gpu_bytes_a_pixel(metrics: Iterable[MetricDefinition], as_budgeted: bool) -> int:
    """About the most that they hold. On kernels and with no maps, that is what their launches are given."""
    given = sum(metric.gpu_budget[1] if metric.gpu_budget else _BYTES_A_PIXEL for metric in metrics)
    return min(_FRAME_BYTES_A_PIXEL + given, _BYTES_A_PIXEL) if as_budgeted else _BYTES_A_PIXEL


def room_for(pixels: int, device: torch.device, bytes_a_pixel: int = _BYTES_A_PIXEL) -> int:
    """How many pieces of that size to take at once."""
    budget = _CPU_CHUNK_PIXELS if device.type == "cpu" else _gpu_budget(device, bytes_a_pixel)
    return max(1, min(budget // pixels, _MOST_CHUNK_FRAMES))


@functools.cache
def _gpu_budget(device: torch.device, bytes_a_pixel: int) -> int:
    """It halves until a chunk for each worker fits."""
    budget = _GPU_CHUNK_PIXELS
    if device.type == "cuda":
        budget, free = _MOST_GPU_CHUNK_PIXELS, torch.cuda.mem_get_info(device)[0]
        while budget > 1 and GPU_WORKERS * budget * bytes_a_pixel > free:
            budget //= 2
    return budget


def default_cores() -> int:
    """All that this process may use, unless torch was told to use far fewer.

    By itself torch takes one thread of each core, and a core may have two.
    """
    cores, threads = core_count(), torch.get_num_threads()
    return threads if 2 * threads < cores else cores


def decoder_threads(sources: int, cores: int) -> int:
    """Threads for each of that many decoders running at once."""
    return max(1, min(cores // sources, _MOST_DECODER_THREADS))


@contextmanager
def one_torch_thread(device: torch.device) -> Iterator[None]:
    """As in a worker: torch's last digits depend on its threads, though our kernels' do not."""
    if device.type != "cpu":
        yield
        return
    with _threads_lock:
        # A call on another thread must not take this one's 1 for the program's choice.
        others = [count for thread, count in _threads_before if thread != threading.get_ident()]
        entry = threading.get_ident(), others[0] if others else torch.get_num_threads()
        _threads_before.append(entry)
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _threads_lock:
            _threads_before.remove(entry)
            torch.set_num_threads(entry[1])
