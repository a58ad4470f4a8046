"""Made-up arguments, to check and to time a kernel. Each operation declares an example that makes its own."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

# It takes a `Draw`, and by name the options that select a build. Samples that it gives as int64 get any type.
Example = Callable[..., Sequence[Any]]
SMALL = 2, 45, 150  # planes, height, width: inner and outer strips each way, and a remainder
TO_UNIT, ABOUT_GREY = (255.0, 0.0), (1.0, -128.0)  # scales for `Draw.pair`


class Draw:
    """Random tensors on the CPU, the same ones each time, for planes of about that `shape`."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape, self._generator = shape, torch.Generator().manual_seed(0)

    def integers(self, low: int, high: int, *size: int) -> Tensor:
        return torch.randint(low, high, size, generator=self._generator, device="cpu")

    def shares(self, *size: int) -> Tensor:
        """Multiples of 1/64 in 0–1, whose sums are exact."""
        return self.integers(0, 65, *size).to(torch.float32) / 64

    def pair(self, least_side: int = 1) -> tuple[Tensor, Tensor]:
        """8-bit codes of distorted planes, and of their reference."""
        self.shape = self.shape[0], max(self.shape[1], least_side), max(self.shape[2], least_side)
        reference = self.integers(20, 236, *self.shape)
        return reference + self.integers(-20, 21, *self.shape), reference

    def grid(self, height: int, width: int) -> tuple[int, int, int]:
        """The shape of a value for each block of that size."""
        return self.shape[0], self.shape[1] // height, self.shape[2] // width

    def vectors(self, height: int, width: int) -> Tensor:
        return self.integers(-9, 10, *self.grid(height, width), 2)


def option_names(example: Example) -> list[str]:
    return list(inspect.signature(example).parameters)[1:]


def made_up(
    example: Example, dtypes: Sequence[torch.dtype], options: Mapping[str, Any], shape: tuple[int, int, int]
) -> list[Any]:
    """Arguments on the CPU. `dtypes` are for the first few, which hold samples."""
    arguments = list(example(Draw(shape), **options))
    for place, dtype in enumerate(dtypes):
        arguments[place] = (
            arguments[place].to(dtype) if arguments[place].dtype == torch.int64 else arguments[place]
        )
    return arguments
