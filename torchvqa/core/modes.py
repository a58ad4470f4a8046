"""Scores come from modules in evaluation mode, whatever mode their owner left them in."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from torch import nn


@contextmanager
def evaluating(owners: Iterable[nn.Module]) -> Iterator[None]:
    """Afterwards each submodule is in its own mode again. An inner use changes nothing."""
    modes = {module: module.training for owner in owners for module in owner.modules()}
    try:
        for module in modes:
            if module.training:
                module.eval()
        yield
    finally:
        for module, was_training in modes.items():  # parents come first, and set their children too
            if module.training != was_training:
                module.train(was_training)
