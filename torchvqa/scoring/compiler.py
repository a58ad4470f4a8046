"""Decides which kernels run compiled, and checks new ones against their eager form."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.scoring import kernel_cache
from torchvqa.scoring.kernel_cache import Compiled, tensors_in
from torchvqa.scoring.short_chunks import lengthened

MODES = ("auto", "always", "never")
# On two cores, compiling a metric takes up to five minutes and saves 15 to 170 ms a 1080p frame.
REPAYING_PIXELS = 2000 * 1920 * 1080
_LEAST_ELEMENTS = 10_000  # a kernel on fewer is quick enough as it is
_CHECKED_CALLS = 4  # one is not enough: a video's first frame has no motion
_TOLERANCE = 1e-3  # of single values, which round far more than their means
_TIPPED_SHARE = 1e-3  # rounding tips a few values over a threshold, in kernels that have one
_LEAST_LINE = 32


class Compiler:
    """A finder for `ops.fusion`. Cached kernels are always used; new ones are built while `building` is set.

    Attributes:
        note: why compiling was given up, if it was.
    """

    def __init__(self, mode: str, announce: Callable[[str], None] | None = None) -> None:
        self.mode = options.one_of("compile mode", mode, MODES)
        self.building = False
        self.note: str | None = None
        self._announce = announce
        self._ready: dict[Hashable, Compiled] = {}
        self._absent: set[Hashable] = set()
        self._missing_frames = 0
        # The last whole chunk's compiled kernels, by name and constants, then by their tensors' shapes.
        self._of_whole_chunk: dict[Hashable, dict[tuple[torch.Size, ...], Compiled]] = {}

    def plan(self, job_pixels: int, recurring: bool, missing_frames: int = 0) -> None:
        """Say how large the job is, and whether the next chunk has a shape that will come again.

        `missing_frames` is how much shorter that chunk is than the one before it, in the same video.
        """
        self.building = recurring and (self.mode == "always" or job_pixels >= REPAYING_PIXELS)
        self._missing_frames = missing_frames
        if not missing_frames:
            self._of_whole_chunk.clear()

    def __call__(self, kernel: Callable[..., Any], args: tuple[Any, ...]) -> Compiled | None:
        if self.mode == "never":
            return None
        call = (kernel.__module__, kernel.__name__, _without_shapes(args))
        shapes = tuple(tensor.shape for tensor in tensors_in(args))
        if self._missing_frames:
            return lengthened(self._of_whole_chunk.get(call, {}), shapes, self._missing_frames)
        signature = (call, shapes)
        if (
            signature not in self._ready
            and not self.note
            and (self.building or signature not in self._absent)
        ):
            self._adopt(signature, kernel, args)
        if compiled := self._ready.get(signature):
            self._of_whole_chunk.setdefault(call, {})[shapes] = compiled
        return compiled

    def _adopt(self, signature: Hashable, kernel: Callable[..., Any], args: tuple[Any, ...]) -> None:
        inputs, path = tensors_in(args), None
        try:
            path = kernel_cache.package_path(kernel, signature, inputs[0].device)
            if path.exists():
                self._ready[signature] = kernel_cache.load(path, inputs[0].device)
            elif self.building and sum(map(torch.numel, inputs)) >= _LEAST_ELEMENTS:
                if self._announce:
                    self._announce(f"compiling {kernel.__name__} for this frame size, once")
                self._ready[signature] = self._built(kernel, args, path)
            else:
                self._absent.add(signature)
        except Exception as error:  # whatever stops the compiler, the eager kernels give the score
            self._give_up(error, path)

    def _built(self, kernel: Callable[..., Any], args: tuple[Any, ...], path: Path) -> Compiled:
        """It is cached once a call agrees with the eager kernel, and removed if a later one does not."""
        with kernel_cache.draft_of(path) as draft:
            kernel_cache.build(kernel, args, draft)
            compiled = kernel_cache.load(draft, tensors_in(args)[0].device)
            _check(kernel, compiled(*args), kernel(*args))
        unchecked, trusted = _CHECKED_CALLS, True

        def call(*args: Any) -> Any:
            nonlocal unchecked, trusted
            if not trusted:
                return kernel(*args)
            results = compiled(*args)
            if unchecked:
                unchecked, expected = unchecked - 1, kernel(*args)
                try:
                    _check(kernel, results, expected)
                except ArithmeticError as error:
                    trusted, results = False, expected
                    self._give_up(error, path)
            return results

        return call

    def _give_up(self, error: Exception, path: Path | None) -> None:
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        self.note = f"scored without compiling, which is slower: {cause[:160]}"
        with suppress(OSError):
            if path:
                path.unlink(missing_ok=True)


def _without_shapes(value: Any) -> Hashable:
    if isinstance(value, Tensor):
        return value.dtype
    return tuple(_without_shapes(item) for item in value) if isinstance(value, list | tuple) else value


def _check(kernel: Callable[..., Any], compiled: Any, eager: Any) -> None:
    if not all(_agree(*pair) for pair in zip(tensors_in(compiled), tensors_in(eager), strict=True)):
        raise ArithmeticError(f"compiled {kernel.__name__} disagrees with its eager form")


def _agree(compiled: Tensor, eager: Tensor) -> bool:
    if (compiled.shape, compiled.dtype) != (eager.shape, eager.dtype):
        return False
    close = torch.isclose(compiled.float(), eager.float(), _TOLERANCE, _TOLERANCE, equal_nan=True)
    wrong = (~close).float()
    # A fault at an edge, or in a vector's tail, spoils few values, but most of a row or a column.
    lines = [wrong.mean(dim).max() for dim, size in enumerate(wrong.shape) if size >= _LEAST_LINE]
    return bool(wrong.sum() <= _TIPPED_SHARE * wrong.numel()) and all(share <= 0.5 for share in lines)
