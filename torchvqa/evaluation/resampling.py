"""Items of one content are alike, so a bootstrap or a cross-validation keeps them together."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

LEAST_CONTENTS, _MOST_FOLDS = 3, 10
Groups = NDArray[Any]


def has_contents(contents: Sequence[Any] | None) -> bool:
    """Whether they are enough to resample."""
    return contents is not None and len(set(contents)) >= LEAST_CONTENTS


def groups_of(contents: Sequence[Any] | None, count: int) -> Groups:
    """The contents, or else each of the `count` items on its own."""
    return np.asarray(contents) if has_contents(contents) else np.arange(count)


def folds_of(groups: Groups, seed: int) -> list[NDArray[np.bool_]]:
    """For each fold, which items it holds out."""
    names, index = np.unique(groups, return_inverse=True)
    folds = (np.random.default_rng(seed).permutation(len(names)) % _MOST_FOLDS)[index]
    return [folds == fold for fold in np.unique(folds)]


def draws_of(groups: Groups, resamples: int, seed: int) -> Iterator[NDArray[np.intp]]:
    """The items of groups that are drawn with replacement."""
    _, index, counts = np.unique(groups, return_inverse=True, return_counts=True)
    parts = np.split(np.argsort(index, kind="stable"), np.cumsum(counts)[:-1])
    random = np.random.default_rng(seed)
    for _ in range(resamples):
        yield np.concatenate([parts[at] for at in random.integers(len(parts), size=len(parts))])
